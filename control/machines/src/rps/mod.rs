//! MPLS-TP shared-ring protection (RFC 8227): one node's instance of the RPS protocol.
//!
//! The tables of section 5.3 all follow from one rule, and [`Rps`] applies that rule after every
//! input. Each of the node's two spans has a request, its own or its neighbour's. The highest
//! request known anywhere on the ring preempts those that may not coexist with it. A node that is
//! left with a request is switching; one that only hears others' requests passes them through.
//! `tests/tables.rs` holds the tables entry by entry.

mod command;
mod machine;
mod ring;
mod span;
mod status;
mod transmitter;
mod tunnel;

#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::time::Duration;

pub use command::{Command, Rejected};
pub use machine::Rps;
pub use ring::{BadRing, Direction, Ring, Sides};
pub use status::{Event, SideStatus, SpanState, State, Status, Switches};
pub use switchback_wire::rps::{Message, Mode, NodeId, Request};
pub use tunnel::Tunnel;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    pub ring: Ring,
    pub mode: Mode,
    pub wait_to_restore: Duration,
    pub hold_off: Duration,
}

impl Config {
    /// RFC 8227 section 5.3.1.2.
    pub const WAIT_TO_RESTORE: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(12 * 60);
    pub const DEFAULT_WAIT_TO_RESTORE: Duration = Duration::from_secs(5 * 60);
    /// The `hold-off-time` of G.8152.2.
    pub const HOLD_OFF: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(10);

    pub fn new(ring: Ring, mode: Mode) -> Self {
        Self { ring, mode, wait_to_restore: Self::DEFAULT_WAIT_TO_RESTORE, hold_off: Duration::ZERO }
    }
}

use serde::{Deserialize, Serialize};

/// A `side` is the span that leaves this node in that direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// The verdict of the span's section OAM. A span that has never been reported sound doesn't
    /// wait to restore when it first comes up.
    SignalFail {
        side: Direction,
        failed: bool,
    },
    Received {
        side: Direction,
        message: Message,
    },
    Command(Command),
    /// The time given by `poll_timeout` has come.
    Timeout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// [`Rps::switches`] has changed. This comes before the messages that announce it.
    Switch,
    Event(Event),
    Send {
        side: Direction,
        message: Message,
    },
}
