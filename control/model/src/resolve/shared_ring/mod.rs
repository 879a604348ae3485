//! `[[shared_ring]]`: this node's place on an MPLS-TP shared ring.

mod crossing;
mod layout;

use std::time::Duration;

pub(super) use crossing::{check_stitch, crossing};
use layout::Layout;
pub use layout::{
    DEFAULT_FIRST_LABEL, INTERCONNECTIONS, LABELS_PER_TUNNEL, check_nodes, derived_label, node_ids,
};
use switchback_config::file::Table;
use switchback_config::node::{self, RingMode, SharedRingSettings};
use switchback_machines::rps::{Config, Mode, Ring, Sides};

use super::resolver::Resolver;
use super::timers::{Timer, Timers};
use crate::{SharedRing, SharedRingId};

/// Checks the mode and the timers. The result makes a ring's configuration of them.
pub fn configure(
    table: Table,
    keys: &SharedRingSettings,
    timers: Timers,
) -> impl FnOnce(Ring) -> Config + use<> {
    let mode = match keys.mode.unwrap_or_default() {
        RingMode::Wrapping => Mode::Wrapping,
        RingMode::ShortWrapping => Mode::ShortWrapping,
        RingMode::Steering => Mode::Steering,
    };
    let wait = Timer {
        key: "wait_to_restore",
        standard: "RFC 8227's",
        range: Config::WAIT_TO_RESTORE,
        step: Duration::from_mins(1),
    };
    let hold = Timer {
        key: "hold_off",
        standard: "G.8152.2's",
        range: Config::HOLD_OFF,
        step: Duration::from_millis(100),
    };
    let wait_to_restore =
        timers.check(table, wait, keys.wait_to_restore).unwrap_or(Config::DEFAULT_WAIT_TO_RESTORE);
    let hold_off = timers.check(table, hold, keys.hold_off).unwrap_or_default();
    move |ring| Config { ring, mode, wait_to_restore, hold_off }
}

pub(super) fn add(table: Table, keys: &node::SharedRing, resolver: &mut Resolver) -> Option<()> {
    let ring = ring(table, keys, resolver);
    let id = ring.is_some().then_some(SharedRingId(resolver.model.shared_rings.len() as u32));
    resolver.model.shared_rings.extend(ring);
    if resolver.paths.get(&keys.name).is_some() {
        table.error("name", "is also that of an LSP or a group; rename one, so that commands find it");
    }
    resolver.shared_rings.declare(table, "name", &keys.name, id)
}

fn ring(table: Table, keys: &node::SharedRing, resolver: &mut Resolver) -> Option<SharedRing> {
    let configure = configure(table, &keys.settings, resolver.timers);
    let layout = Layout::of(table, keys);
    let this = keys.node.as_deref().unwrap_or(&resolver.model.settings.name);
    let clockwise = table.check("clockwise_port", resolver.ports.find(&keys.clockwise_port));
    let anticlockwise = table.check("anticlockwise_port", resolver.ports.find(&keys.anticlockwise_port));

    let (layout, ports) = (layout?, Sides { clockwise: clockwise?, anticlockwise: anticlockwise? });
    if ports.clockwise == ports.anticlockwise {
        table.error("anticlockwise_port", "is the clockwise port too; name the port to the other neighbour");
        return None;
    }
    let Ok(this) = layout.node(this) else {
        let key = if keys.node.is_some() { "node" } else { "nodes" };
        table.error(
            key,
            format!("this node, {this:?}, is not among `nodes`; add it, or give its name there as `node`"),
        );
        return None;
    };
    let ring = table.check("nodes", Ring::new(layout.ids.clone(), this).map_err(|why| why.to_string()))?;
    for other in resolver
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
    let key = if keys.settings.labels.is_empty() { "first_label" } else { "labels" };
    for label in egresses.iter().flat_map(|egress| egress.in_labels) {
        resolver.claims.in_label(table, key, label)?;
    }
    Some(SharedRing { name: keys.name.to_string(), config: configure(ring), ports, egresses })
}
