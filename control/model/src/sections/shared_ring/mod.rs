//! `[[shared_ring]]`: an MPLS-TP shared ring, and the keys by which an LSP crosses one.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::time::Duration;

use switchback_machines::rps::{Config, Direction, Mode, NodeId, Ring, Sides, Tunnel};
use switchback_wire::Label;

use super::Draft;
use crate::reader::{Name, Names, Table};
use crate::timers::Timers;
use crate::{Carrier, Crossing, Egress, PortId, SharedRing, SharedRingId, Side};

const DEFAULT_FIRST_LABEL: u32 = 800_000;
/// A derived label is `first_label + 1000 * node + 200 * tunnel + egress`, so that it can be read in a capture.
const LABELS_PER_NODE: u32 = 1000;
const LABELS_PER_TUNNEL: u32 = 200;
/// Interconnection groups are numbered after the highest node ID.
const FIRST_GROUP: u32 = NodeId::MAX.value() as u32 + 1;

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

pub fn read_direction(table: &Table) -> Option<Direction> {
    let [clockwise, anticlockwise] = Direction::BOTH;
    table.choice(
        "direction",
        &[("clockwise", clockwise), ("anticlockwise", anticlockwise), ("counterclockwise", anticlockwise)],
    )
}

/// Reads the names of a ring's nodes.
pub fn read_nodes(table: &Table) -> Option<Vec<String>> {
    table.get_with(table.required("nodes", "[\"a\", \"b\", \"c\"]"), |names: Vec<Name>| {
        let names: Vec<String> = names.into_iter().map(|Name(name)| name).collect();
        if !(3..=NodeId::MAX.value().into()).contains(&names.len()) {
            return Err(format!("has {} nodes; list 3 to {}, clockwise", names.len(), NodeId::MAX));
        }
        match repeated(&names) {
            Some(name) => {
                Err(format!("lists {name} twice; list each node once, and the last joins the first"))
            }
            None => Ok(names),
        }
    })
}

/// Reads `ids`, which is optional, for a ring of `count` nodes.
pub fn read_ids(table: &Table, count: Option<usize>) -> Option<Vec<NodeId>> {
    table.get_with("ids", |ids: Vec<u8>| match (count.filter(|count| *count != ids.len()), repeated(&ids)) {
        (Some(count), _) => {
            Err(format!("has {} IDs for {count} nodes; give one for each, in their order", ids.len()))
        }
        (_, Some(id)) => Err(format!("lists {id} twice; give each node its own")),
        _ => ids.into_iter().map(NodeId::try_from).collect(),
    })
}

pub fn read_first_label(table: &Table) -> Option<u32> {
    table.number("first_label", 0..=Label::MAX.value() + 1 - FIRST_GROUP * LABELS_PER_NODE)
}

/// An entry of `labels`: the label that `node` assigns to a tunnel, in place of the derived one.
pub struct SetLabel {
    pub tunnel: Tunnel,
    pub egress: String,
    pub node: String,
    pub label: Label,
}

impl SetLabel {
    pub fn read(table: &Table) -> Option<Self> {
        let tunnel = table.get_with(table.required("tunnel", "\"RcW_d\""), |text: String| {
            let (kind, egress) = text.split_once('_').unwrap_or_default();
            let tunnel = Tunnel::ALL.into_iter().find(|tunnel| tunnel.to_string().eq_ignore_ascii_case(kind));
            tunnel.map(|tunnel| (tunnel, egress.to_owned())).ok_or_else(|| {
                format!("{text:?} is not a ring tunnel; write RcW, RaP, RaW or RcP, then `_` and the egress")
            })
        });
        let node = table.get(table.required("node", "\"b\""));
        let range = Label::FIRST_UNRESERVED.value()..=Label::MAX.value();
        let label = table.number(table.required("label", "1001"), range).and_then(Label::new);
        let (tunnel, egress) = tunnel?;
        Some(Self { tunnel, egress, node: node?, label: label? })
    }
}

fn repeated<T: PartialEq>(items: &[T]) -> Option<&T> {
    items.iter().enumerate().find(|(at, item)| items[..*at].contains(item)).map(|(_, item)| item)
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
        table.get_with(table.required(key, example), |name: String| ring_port(draft, &name))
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

fn ring_port(draft: &Draft, name: &str) -> Result<PortId, String> {
    let id = draft.ports.find(name)?;
    match draft.model.ports.iter().find(|port| port.name == name) {
        Some(port) if port.oam.is_none() => {
            Err(format!("port {name:?} has no section OAM; add `[port.oam]` to it"))
        }
        _ => Ok(id),
    }
}

/// What every node of a ring is told alike.
struct Layout {
    /// The names of the nodes, then of the groups.
    names: Vec<String>,
    ids: Vec<NodeId>,
    groups: Vec<Vec<NodeId>>,
    first_label: u32,
    set_labels: HashMap<(NodeId, Tunnel, usize), Label>,
}

impl Layout {
    fn read(table: &Table) -> Option<Self> {
        let names = read_nodes(table);
        let count = names.as_ref().map(Vec::len);
        let ids = read_ids(table, count)
            .unwrap_or_else(|| (1..).map_while(NodeId::new).take(count.unwrap_or(0)).collect());
        let first_label = read_first_label(table).unwrap_or(DEFAULT_FIRST_LABEL);
        let mut layout = names.map(|names| Self {
            names,
            ids,
            groups: Vec::new(),
            first_label,
            set_labels: HashMap::new(),
        });
        table.each("interconnection", |table| _ = Self::read_group(table, layout.as_mut()));
        table.each("labels", |table| {
            if let (Some(set), Some(layout)) = (SetLabel::read(table), &mut layout) {
                layout.set_label(table, &set);
            }
        });
        layout
    }

    fn read_group(table: &Table, layout: Option<&mut Self>) -> Option<()> {
        let name = table.get(table.required("name", "\"gateways\""));
        let nodes = table.get::<Vec<String>>(table.required("nodes", "[\"a\", \"f\"]"));
        let (layout, Name(name), nodes) = (layout?, name?, nodes?);
        let members: Result<Vec<_>, _> = nodes.iter().map(|name| layout.node(name)).collect();
        let members = members.map_err(|why| table.error("nodes", why)).ok()?;
        if members.len() != 2 || members[0] == members[1] {
            table.error("nodes", "a group has the two nodes that join this ring to another; list those");
        } else if layout.names.contains(&name) {
            table.error("name", format!("{name:?} already names a node or a group of this ring; rename it"));
        } else if layout.groups.len() == SharedRing::MAX_INTERCONNECTIONS {
            table.error("name", format!("a ring has at most {} groups; split the ring", layout.groups.len()));
        } else {
            layout.names.push(name);
            layout.groups.push(members);
        }
        Some(())
    }

    fn set_label(&mut self, table: &Table, set: &SetLabel) -> Option<()> {
        let node = self.node(&set.node).map_err(|why| table.error("node", why)).ok()?;
        let egress = find(&self.names, &set.egress).map_err(|why| table.error("tunnel", why)).ok()?;
        if self.set_labels.insert((node, set.tunnel, egress), set.label).is_some() {
            table.error("tunnel", format!("already has a label at {}; remove one of them", set.node));
        }
        Some(())
    }

    fn node(&self, name: &str) -> Result<NodeId, String> {
        find(&self.names[..self.ids.len()], name).map(|at| self.ids[at])
    }

    /// The label that `node` assigns to a tunnel to the egress at that index.
    fn label(&self, node: NodeId, tunnel: Tunnel, egress: usize) -> Label {
        let number = match self.ids.get(egress) {
            Some(id) => id.value().into(),
            None => FIRST_GROUP + (egress - self.ids.len()) as u32,
        };
        let offset =
            LABELS_PER_NODE * u32::from(node.value()) + LABELS_PER_TUNNEL * tunnel.index() as u32 + number;
        let derived =
            Label::new(self.first_label + offset).expect("`first_label` leaves room for every node");
        self.set_labels.get(&(node, tunnel, egress)).copied().unwrap_or(derived)
    }

    fn egresses(&self, ring: &Ring) -> Vec<Egress> {
        let members = self.ids.iter().map(|id| vec![*id]).chain(self.groups.iter().cloned());
        let egress = |(at, (name, nodes)): (usize, (&String, _))| Egress {
            name: name.clone(),
            nodes,
            in_labels: Tunnel::ALL.map(|tunnel| self.label(ring.this(), tunnel, at)),
            out_labels: Tunnel::ALL.map(|tunnel| self.label(ring.neighbour(tunnel.direction()), tunnel, at)),
        };
        self.names.iter().zip(members).enumerate().map(egress).collect()
    }
}

fn find(names: &[String], wanted: &str) -> Result<usize, String> {
    let position = names.iter().position(|name| name == wanted);
    position.ok_or_else(|| format!("{wanted:?} is not on this ring; use one of {}", names.join(", ")))
}

/// Reads the `ring` of an LSP or of one side of a transit LSP, and the keys that go with it.
pub(super) fn read_crossing(table: &Table, draft: &Draft) -> Option<Crossing> {
    let id = table.get_with("ring", |name: String| draft.shared_rings.find(&name)).flatten();
    let egress = table.get::<String>(table.required("egress", "\"d\""));
    let (direction, group) = (read_direction(table), table.get::<String>("interconnection"));

    let ring = &draft.model[id?];
    let names: Vec<String> = ring.egresses.iter().map(|egress| egress.name.clone()).collect();
    let has_this_node = |at: usize| ring.egresses[at].nodes.contains(&ring.config.ring.this());
    let egress = find(&names, &egress?).map_err(|why| table.error("egress", why)).ok()?;
    if has_this_node(egress) {
        table.error("egress", "is this node; name the node where the LSP's frames leave the ring");
        return None;
    }
    let interconnection = group.and_then(|name| {
        let at = find(&names, &name).ok().filter(|at| *at >= ring.node_count() && has_this_node(*at));
        if at.is_none() {
            let remedy = "add it as a `[[shared_ring.interconnection]]` that lists this node";
            table.error(
                "interconnection",
                format!("{name:?} is not a group of this node on the ring; {remedy}"),
            );
        }
        Some(at? as u8)
    });
    let direction = direction.unwrap_or_else(|| ring.shorter_way(&ring.egresses[egress]));
    Some(Crossing { ring: id?, egress: egress as u8, direction, interconnection })
}

/// Checks that a transit LSP names its interconnection group on both rings, or on neither.
pub(super) fn check_stitch(table: &Table, sides: [Option<&Side>; 2]) {
    let in_group =
        |side: &Side| matches!(side.over, Carrier::Ring(Crossing { interconnection: Some(_), .. }));
    if let [Some(west), Some(east)] = sides
        && in_group(west) != in_group(east)
    {
        let key = if in_group(west) { "east" } else { "west" };
        table.error(key, "names no `interconnection`, but the other side does; name the group of each ring");
    }
}
