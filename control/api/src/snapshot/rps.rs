//! MPLS-TP shared rings.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::Time;
use switchback_machines::rps::{Message, Mode, NodeId, Request, Sides, SpanState, State};

use super::traffic::Count;

/// This node's view of an MPLS-TP shared ring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedRing<D = Duration> {
    pub name: String,
    /// Clockwise from this node, as `spans` is.
    pub nodes: Vec<RingNode>,
    pub ports: Sides<String>,
    /// What is left of this node's wait-to-restore.
    pub restores_in: Option<D>,
    pub received_on_working: Count,
    pub received_on_protection: Count,
    #[serde(flatten)]
    pub status: SharedRingStatus,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RingNode {
    pub name: String,
    pub id: NodeId,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedRingStatus {
    pub node: NodeId,
    pub mode: Mode,
    pub state: State,
    pub sides: Sides<SideStatus>,
    /// Clockwise from this node. Of several failures, a node knows only the nearest in each direction.
    pub spans: Vec<SpanState>,
    /// How often the set of switched spans has changed.
    pub switches: u64,
}

/// One of this node's two spans.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SideStatus {
    pub neighbour: NodeId,
    pub signal_fail: bool,
    pub switched: bool,
    pub command: Option<Request>,
    pub lockout_of_working: bool,
    pub restores_at: Option<Time>,
    /// The neighbour's mode, if it differs: a failure of protocol (RFC 8227 section 4.3).
    pub mode_mismatch: Option<Mode>,
    pub sent: Option<Message>,
    pub received: Option<Message>,
}

impl SharedRing {
    /// A node's name, or its ID if the ring has no such node.
    pub fn name_of(&self, id: NodeId) -> String {
        self.nodes.iter().find(|node| node.id == id).map_or_else(|| id.to_string(), |node| node.name.clone())
    }
}

impl SharedRingStatus {
    /// Idle, with no fault on either span and both neighbours heard.
    pub fn is_ready(&self) -> bool {
        let is_up =
            |side: &SideStatus| !side.signal_fail && side.received.is_some() && side.mode_mismatch.is_none();
        matches!(self.state, State::Idle | State::LockoutOfWorking) && self.sides.iter().all(is_up)
    }
}
