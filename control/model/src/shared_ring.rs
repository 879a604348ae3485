//! An MPLS-TP shared ring (RFC 8227) as one of its nodes is set up for it.

use switchback_machines::rps::{self, Direction, NodeId, Sides, Tunnel};
use switchback_wire::Label;

use crate::{PortId, SharedRingId};

/// Both ports have section OAM. Rings that share a port have no node ID in common.
#[derive(Clone, Debug, PartialEq)]
pub struct SharedRing {
    pub name: String,
    pub config: rps::Config,
    pub ports: Sides<PortId>,
    /// Each node, clockwise from the first that the file lists, then each interconnection group.
    pub egresses: Vec<Egress>,
}

/// Where four ring tunnels end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Egress {
    pub name: String,
    /// One node, or those of a virtual interconnection group (section 4.4.2).
    pub nodes: Vec<NodeId>,
    /// The labels that this node assigns, in the order of [`Tunnel::ALL`].
    pub in_labels: [Label; 4],
    /// The labels that the next node of each tunnel assigns.
    pub out_labels: [Label; 4],
}

/// An LSP's way across a ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Crossing {
    pub ring: SharedRingId,
    /// An index into [`SharedRing::egresses`], which doesn't include this node.
    pub egress: u8,
    /// That of the working tunnel.
    pub direction: Direction,
    /// The index of this node's interconnection group, all of whose nodes stitch the LSP alike.
    pub interconnection: Option<u8>,
}

impl SharedRing {
    /// The most interconnection groups on one ring.
    pub const MAX_INTERCONNECTIONS: usize = 12;

    pub fn node_count(&self) -> usize {
        self.config.ring.nodes().len()
    }

    pub fn name_of(&self, node: NodeId) -> &str {
        self.egresses.iter().find(|egress| egress.nodes == [node]).map_or("?", |egress| &egress.name)
    }

    /// Enough for any wrap, and an end to a frame whose egress is gone (section 4.3.1.2).
    pub fn ttl(&self) -> u8 {
        u8::try_from(2 * self.node_count()).unwrap_or(u8::MAX)
    }

    /// The direction with fewer hops to an egress. In a tie the two ends choose the same side of the ring.
    pub fn shorter_way(&self, egress: &Egress) -> Direction {
        let ring = &self.config.ring;
        let hops = |direction| {
            egress.nodes.iter().filter_map(|node| ring.hops(direction, *node)).filter(|hops| *hops > 0).min()
        };
        match (hops(Direction::Clockwise), ring.this()) < (hops(Direction::Anticlockwise), egress.nodes[0]) {
            true => Direction::Clockwise,
            false => Direction::Anticlockwise,
        }
    }
}

impl Egress {
    pub fn in_label(&self, tunnel: Tunnel) -> Label {
        self.in_labels[tunnel.index()]
    }

    pub fn out_label(&self, tunnel: Tunnel) -> Label {
        self.out_labels[tunnel.index()]
    }
}
