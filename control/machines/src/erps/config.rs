//! The settings of one ring instance on one node.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::Mac;
use switchback_wire::erps::{RingPort, Version};

use super::transmitter::REPEAT;

/// A node's part in the ring protection link, with the port that faces it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Owner(RingPort),
    Neighbour(RingPort),
    Plain,
}

impl Role {
    pub fn rpl_port(self) -> Option<RingPort> {
        match self {
            Self::Owner(port) | Self::Neighbour(port) => Some(port),
            Self::Plain => None,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Owner(_) => "RPL owner",
            Self::Neighbour(_) => "RPL neighbour",
            Self::Plain => "plain node",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topology {
    Ring,
    /// An arc whose ends attach to another ring. At those interconnection nodes only port 0 is a link.
    SubRing {
        virtual_channel: bool,
        interconnection: bool,
    },
}

impl Topology {
    pub fn is_interconnection(self) -> bool {
        matches!(self, Self::SubRing { interconnection: true, .. })
    }

    /// Whether R-APS ends at the interconnection nodes, and so never comes round.
    pub fn is_open_arc(self) -> bool {
        matches!(self, Self::SubRing { virtual_channel: false, .. })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    pub node_id: Mac,
    pub role: Role,
    pub topology: Topology,
    /// The MEG level of R-APS.
    pub level: u8,
    /// The lowest version of any node in the ring.
    pub version: Version,
    pub revertive: bool,
    pub guard: Duration,
    pub hold_off: Duration,
    pub wait_to_restore: Duration,
}

impl Config {
    pub const GUARD: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(2);
    pub const HOLD_OFF: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(10);
    pub const WAIT_TO_RESTORE: RangeInclusive<Duration> = Duration::from_mins(1)..=Duration::from_mins(12);

    /// A plain node with the standard's defaults.
    pub fn new(node_id: Mac) -> Self {
        Self {
            node_id,
            role: Role::Plain,
            topology: Topology::Ring,
            level: 7,
            version: Version::V2,
            revertive: true,
            guard: Duration::from_millis(500),
            hold_off: Duration::ZERO,
            wait_to_restore: Duration::from_mins(5),
        }
    }

    /// Long enough to hear any other request repeated (10.1.4).
    pub fn wait_to_block(&self) -> Duration {
        self.guard + REPEAT
    }

    /// How long after its start the owner declares the RPL blocked.
    pub fn wait_at_start(&self) -> Duration {
        self.wait_to_block().min(self.wait_to_restore)
    }

    /// Whether the port is a link that can fail and be blocked.
    pub fn has_port(&self, port: RingPort) -> bool {
        port == RingPort::Port0 || !self.topology.is_interconnection()
    }
}
