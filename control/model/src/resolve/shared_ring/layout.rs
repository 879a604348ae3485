//! A ring's nodes, its interconnection groups, and the labels of their tunnels.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use switchback_config::file::Table;
use switchback_config::node::{self, Interconnection, RingNodeId, TunnelLabel};
use switchback_config::value::{Given, List, Name, RingTunnel};
use switchback_machines::rps::{NodeId, Ring, Tunnel};
use switchback_wire::Label;

use crate::{Egress, SharedRing};

pub const DEFAULT_FIRST_LABEL: u32 = 800_000;
const LABELS_PER_NODE: u32 = 1000;
pub const LABELS_PER_TUNNEL: u32 = 200;
/// The egress numbers of interconnection groups, which follow the highest node ID in the order of the file.
pub const INTERCONNECTIONS: RangeInclusive<u32> = NodeId::MAX.value() as u32 + 1..=LABELS_PER_TUNNEL - 1;

/// The label that a node assigns to a tunnel. It is laid out in decimal, so that it can be read in a capture.
pub fn derived_label(first_label: u32, node: u32, tunnel: Tunnel, egress: u32) -> u32 {
    first_label + LABELS_PER_NODE * node + LABELS_PER_TUNNEL * tunnel.index() as u32 + egress
}

pub fn check_nodes(List(names): &List<Name>) -> Result<(), String> {
    if !(3..=NodeId::MAX.value().into()).contains(&names.len()) {
        return Err(format!("has {} nodes; list 3 to {}, clockwise", names.len(), NodeId::MAX));
    }
    repeated(names).map_or(Ok(()), |name| {
        Err(format!("lists {name} twice; list each node once, and the last joins the first"))
    })
}

/// The `ids` of a ring of `count` nodes.
pub fn node_ids(List(ids): &List<RingNodeId>, count: usize) -> Result<Vec<NodeId>, String> {
    if ids.len() != count {
        return Err(format!("has {} IDs for {count} nodes; give one for each, in their order", ids.len()));
    }
    match repeated(ids) {
        Some(id) => Err(format!("lists {} twice; give each node its own", id.0)),
        None => ids.iter().map(|id| NodeId::try_from(id.0)).collect(),
    }
}

fn repeated<T: PartialEq>(items: &[T]) -> Option<&T> {
    items.iter().enumerate().find(|(at, item)| items[..*at].contains(item)).map(|(_, item)| item)
}

/// What every node of a ring is told alike.
pub(super) struct Layout {
    /// The names of the nodes, then of the groups.
    names: Vec<String>,
    pub ids: Vec<NodeId>,
    groups: Vec<Vec<NodeId>>,
    first_label: u32,
    set_labels: HashMap<(NodeId, Tunnel, usize), Label>,
}

impl Layout {
    pub fn of(table: Table, keys: &node::SharedRing) -> Option<Self> {
        table.check("nodes", check_nodes(&keys.nodes))?;
        let names: Vec<_> = keys.nodes.0.iter().map(Name::to_string).collect();
        let ids = keys.ids.as_ref().and_then(|ids| table.check("ids", node_ids(ids, names.len())));
        let mut layout = Self {
            ids: ids.unwrap_or_else(|| (1..).map_while(NodeId::new).take(names.len()).collect()),
            names,
            groups: Vec::new(),
            first_label: keys.settings.first_label.get().unwrap_or(DEFAULT_FIRST_LABEL),
            set_labels: HashMap::new(),
        };
        for (table, group) in table.entries("interconnection", &keys.interconnection) {
            layout.add_group(table, group);
        }
        for (table, label) in table.entries("labels", &keys.settings.labels) {
            layout.set_label(table, label);
        }
        Some(layout)
    }

    fn add_group(&mut self, table: Table, Interconnection { name, nodes }: &Interconnection) -> Option<()> {
        let members: Vec<_> = table.check("nodes", nodes.0.iter().map(|name| self.node(name)).collect())?;
        let name = name.to_string();
        if members.len() != 2 || members[0] == members[1] {
            table.error("nodes", "a group has the two nodes that join this ring to another; list those");
        } else if self.names.contains(&name) {
            table.error("name", format!("{name:?} already names a node or a group of this ring; rename it"));
        } else if self.groups.len() == SharedRing::MAX_INTERCONNECTIONS {
            table.error("name", format!("a ring has at most {} groups; split the ring", self.groups.len()));
        } else {
            self.names.push(name);
            self.groups.push(members);
        }
        Some(())
    }

    fn set_label(&mut self, table: Table, keys: &TunnelLabel) -> Option<()> {
        let RingTunnel(tunnel, egress) = &keys.tunnel;
        let node = table.check("node", self.node(&keys.node))?;
        let egress = table.check("tunnel", find(self.names.iter().map(String::as_str), egress))?;
        if self.set_labels.insert((node, *tunnel, egress), keys.label.label()).is_some() {
            table.error("tunnel", format!("already has a label at {}; remove one of them", keys.node));
        }
        Some(())
    }

    pub fn node(&self, name: &str) -> Result<NodeId, String> {
        find(self.names[..self.ids.len()].iter().map(String::as_str), name).map(|at| self.ids[at])
    }

    /// The label that `node` assigns to a tunnel to the egress at that index.
    fn label(&self, node: NodeId, tunnel: Tunnel, egress: usize) -> Label {
        let number = match self.ids.get(egress) {
            Some(id) => id.value().into(),
            None => INTERCONNECTIONS.start() + (egress - self.ids.len()) as u32,
        };
        let derived = Label::new(derived_label(self.first_label, node.value().into(), tunnel, number));
        let set = self.set_labels.get(&(node, tunnel, egress)).copied();
        set.or(derived).expect("`first_label` leaves room for every node")
    }

    pub fn egresses(&self, ring: &Ring) -> Vec<Egress> {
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

pub(super) fn find<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Result<usize, String> {
    let position = names.clone().position(|name| name == wanted);
    position.ok_or_else(|| {
        format!("{wanted:?} is not on this ring; use one of {}", names.collect::<Vec<_>>().join(", "))
    })
}
