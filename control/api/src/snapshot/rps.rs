//! MPLS-TP shared rings.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::rps::{self, Sides};

use super::Count;

/// This node's view of an MPLS-TP shared ring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedRing {
    pub name: String,
    /// Clockwise from this node, as `spans` is.
    pub nodes: Vec<RingNode>,
    pub ports: Sides<String>,
    /// What is left of this node's wait to restore.
    pub restores_in: Option<Duration>,
    pub received_on_working: Count,
    pub received_on_protection: Count,
    #[serde(flatten)]
    pub status: rps::Status,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RingNode {
    pub name: String,
    pub id: rps::NodeId,
}

/// An LSP's way across a ring from this node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crossing {
    /// One node, or those of an interconnection group.
    pub egress: Vec<String>,
    /// That of the working tunnel.
    pub direction: rps::Direction,
}
