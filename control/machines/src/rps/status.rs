//! What a ring node tells its forwarding plane and its operator.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Direction, Message, Mode, NodeId, Request, Sides};
use crate::Time;

/// States A to I of RFC 8227 section 5.3.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Idle,
    PassThrough,
    LockoutOfProtection,
    LockoutOfWorking,
    ForcedSwitch,
    SignalFail,
    ManualSwitch,
    WaitToRestore,
    Exercise,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "idle",
            Self::PassThrough => "pass-through",
            Self::LockoutOfProtection => "switching (lockout of protection)",
            Self::LockoutOfWorking => "idle (lockout of working)",
            Self::ForcedSwitch => "switching (forced switch)",
            Self::SignalFail => "switching (signal fail)",
            Self::ManualSwitch => "switching (manual switch)",
            Self::WaitToRestore => "switching (wait-to-restore)",
            Self::Exercise => "switching (exercise)",
        })
    }
}

/// All that forwarding needs to know, whatever the number of LSPs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Switches {
    /// Whether the protection tunnels carry traffic through and out of this node (section 5.2.3).
    pub protection_open: bool,
    /// How many hops traffic can go each way before it meets a switched span.
    pub reach: Sides<usize>,
}

impl Switches {
    /// Whether this node's own span on `side` is switched.
    pub fn switched(&self, side: Direction) -> bool {
        self.reach[side] == 0
    }
}

/// A span in the ring map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SpanState {
    Intact,
    Severed,
    /// Not known to have failed, but avoided because of a command or wait-to-restore.
    Switched,
}

impl fmt::Display for SpanState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Intact => "intact",
            Self::Severed => "severed",
            Self::Switched => "switched",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SideStatus {
    pub neighbour: NodeId,
    pub signal_fail: bool,
    pub switched: bool,
    pub command: Option<Request>,
    pub lockout_of_working: bool,
    pub wtr_expires_at: Option<Time>,
    /// The neighbour's mode, if it isn't ours: a failure of protocol (section 4.3).
    pub mode_mismatch: Option<Mode>,
    pub sent: Option<Message>,
    pub received: Option<Message>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub node: NodeId,
    pub mode: Mode,
    pub state: State,
    pub sides: Sides<SideStatus>,
    /// Clockwise from this node. Switching nodes end messages, so of several failures a node knows
    /// the nearest in each direction.
    pub spans: Vec<SpanState>,
    /// How often the set of switched spans has changed.
    pub switches: u64,
}

/// Something for the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Entered(State),
    /// The nearest switched span each way, by its two nodes in clockwise order.
    Switched(Sides<Option<[NodeId; 2]>>),
    /// The neighbour on `side` has begun to signal another mode, or has stopped.
    ModeMismatch {
        side: Direction,
        mode: Option<Mode>,
    },
}
