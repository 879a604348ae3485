//! The nodes of a shared ring.

use switchback_machines::rps::{Direction, NodeId};

use crate::network::Network;

pub(crate) struct Ring {
    pub name: String,
    /// Clockwise.
    pub nodes: Vec<usize>,
    pub ids: Vec<NodeId>,
}

impl Ring {
    /// The nodes that it has in common with another ring, in the order in which the lab got them.
    pub fn shared_with(&self, network: &Network, other: &Self) -> Vec<usize> {
        let mut shared: Vec<_> =
            self.nodes.iter().copied().filter(|node| other.nodes.contains(node)).collect();
        shared.sort_by_key(|&node| network.nodes[node].mac_number);
        shared
    }

    /// Every other node, going round from `start`.
    pub fn round_from(&self, start: usize, direction: Direction) -> Vec<usize> {
        let mut nodes = self.nodes.clone();
        if direction == Direction::Anticlockwise {
            nodes.reverse();
        }
        let at = nodes.iter().position(|node| *node == start).unwrap_or_default();
        nodes.rotate_left(at);
        nodes.split_off(1)
    }
}
