//! `[[shared_ring]]`: this node's place on an MPLS-TP shared ring.

mod crossing;
mod layout;

use std::time::Duration;

pub use crossing::read_direction;
pub(super) use crossing::{check_stitch, read_crossing};
use layout::Layout;
pub use layout::{SetLabel, read_first_label, read_ids, read_nodes};
use switchback_machines::rps::{Config, Mode, Ring, Sides};

use super::Draft;
use crate::reader::{Name, Names, Table};
use crate::timers::Timers;
use crate::{SharedRing, SharedRingId};

/// Reads `mode` and the timers, which a lab file has too.
pub fn read_behaviour(table: &Table, timers: Timers) -> impl FnOnce(Ring) -> Config + use<> {
    let modes =
        [("wrapping", Mode::Wrapping), ("short-wrapping", Mode::ShortWrapping), ("steering", Mode::Steering)];
    let mode = table.choice("mode", &modes).unwrap_or_default();
    let wait_to_restore = timers
        .read(table, "wait_to_restore", "RFC 8227's", Config::WAIT_TO_RESTORE, Duration::from_secs(60))
        .unwrap_or(Config::DEFAULT_WAIT_TO_RESTORE);
    let hold_off = timers
        .read(table, "hold_off", "G.8152.2's", Config::HOLD_OFF, Duration::from_millis(100))
        .unwrap_or_default();
    move |ring| Config { ring, mode, wait_to_restore, hold_off }
}

/// The rings' names. One that has errors stands for `None`.
pub(super) type RingNames = Names<Option<SharedRingId>>;

pub(super) fn read(table: &Table, draft: &mut Draft) {
    let name = table.get(table.required("name", "\"metro\"")).map(|Name(name)| name);
    let ring = read_ring(table, draft, name.clone().unwrap_or_default());
    let id = ring.is_some().then_some(SharedRingId(draft.model.shared_rings.len() as u32));
    draft.model.shared_rings.extend(ring);
    if let Some(name) = name {
        if draft.paths.get(&name).is_some() {
            table.error("name", "is also that of an LSP or a group; rename one, so that commands find it");
        }
        draft.shared_rings.declare(table, "name", &name, id);
    }
}

fn read_ring(table: &Table, draft: &mut Draft, name: String) -> Option<SharedRing> {
    let configure = read_behaviour(table, draft.timers);
    let layout = Layout::read(table);
    let this = table.get("node").unwrap_or_else(|| draft.model.settings.name.clone());
    let ports = [("clockwise_port", "\"to-b\""), ("anticlockwise_port", "\"to-f\"")].map(|(key, example)| {
        table.get_with(table.required(key, example), |name: String| draft.ports.find(&name))
    });

    let (layout, ports) = (layout?, Sides { clockwise: ports[0]?, anticlockwise: ports[1]? });
    if ports.clockwise == ports.anticlockwise {
        table.error("anticlockwise_port", "is the clockwise port too; name the port to the other neighbour");
        return None;
    }
    let Ok(this) = layout.node(&this) else {
        let key = if table.has("node") { "node" } else { "nodes" };
        table.error(
            key,
            format!("this node, {this:?}, is not among `nodes`; add it, or give its name there as `node`"),
        );
        return None;
    };
    let ring =
        Ring::new(layout.ids.clone(), this).map_err(|why| table.error("nodes", why.to_string())).ok()?;
    for other in draft
        .model
        .shared_rings
        .iter()
        .filter(|other| other.ports.iter().any(|a| ports.iter().any(|b| a == b)))
    {
        if let Some(id) = other.config.ring.nodes().iter().find(|id| ring.nodes().contains(id)) {
            let why =
                format!("ring {:?} shares a port with this one, and has a node ID {id} too", other.name);
            table.error("ids", format!("{why}; RPS messages name no ring, so give the two different `ids`"));
        }
    }

    let egresses = layout.egresses(&ring);
    let key = if table.has("labels") { "labels" } else { "first_label" };
    draft.claims.labels(table, key, egresses.iter().flat_map(|egress| egress.in_labels))?;
    Some(SharedRing { name, config: configure(ring), ports, egresses })
}
