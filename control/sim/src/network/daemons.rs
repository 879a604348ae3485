//! Daemons that die and come back, while their nodes go on forwarding.

use super::{Network, NodeId};
use crate::station::Sent;

impl Network {
    /// Kills a node's daemon. Its tables go on forwarding, and its continuity frames go on.
    pub fn kill_daemon(&mut self, node: NodeId) {
        self.machines[node.0].station.iter_mut().for_each(|station| station.kill_daemon());
    }

    /// What a node has saved for its next daemon.
    pub fn records(&self, node: NodeId) -> Vec<Vec<u8>> {
        self.machines[node.0].station.iter().flat_map(|station| station.node.records()).collect()
    }

    /// Stops the continuity frames of a node that has no daemon.
    pub fn end_grace(&mut self, node: NodeId) {
        if let Some(station) = &mut self.machines[node.0].station
            && !station.has_daemon()
        {
            station.repetitions.clear();
        }
    }

    /// Makes a warm restart if the node has no daemon: with the old tables if it is to `adopt` them.
    pub fn start_daemon(&mut self, node: NodeId, adopt: bool) {
        let down = self.without_carrier(node);
        let machine = &mut self.machines[node.0];
        if let Some(station) = &mut machine.station {
            station.resume(self.now, &machine.ports, &down, adopt);
        }
        self.settle(node, Sent::new());
    }
}
