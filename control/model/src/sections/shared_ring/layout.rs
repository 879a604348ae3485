//! A ring's nodes, its interconnection groups, and the labels of their tunnels. A lab file has these keys too.

use std::collections::HashMap;

use switchback_machines::rps::{NodeId, Ring, Tunnel};
use switchback_wire::Label;

use crate::reader::{Name, Table};
use crate::{Egress, SharedRing};

const DEFAULT_FIRST_LABEL: u32 = 800_000;
/// A derived label is `first_label + 1000 * node + 200 * tunnel + egress`, so that it can be read in a capture.
const LABELS_PER_NODE: u32 = 1000;
const LABELS_PER_TUNNEL: u32 = 200;
/// Interconnection groups are numbered after the highest node ID.
const FIRST_GROUP: u32 = NodeId::MAX.value() as u32 + 1;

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
    pub(super) fn read(table: &Table) -> Option<Self> {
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

    pub(super) fn node(&self, name: &str) -> Result<NodeId, String> {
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

    pub(super) fn egresses(&self, ring: &Ring) -> Vec<Egress> {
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

pub(super) fn find(names: &[String], wanted: &str) -> Result<usize, String> {
    let position = names.iter().position(|name| name == wanted);
    position.ok_or_else(|| format!("{wanted:?} is not on this ring; use one of {}", names.join(", ")))
}
