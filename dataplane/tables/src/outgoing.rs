//! The frames that a node originates, and its requests to the OAM transmitter.

use std::time::Duration;

use switchback_core::interface::InterfaceId;
use switchback_core::{Id, mpls};

/// A frame of the node's own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub exit: Exit,
    pub bytes: Vec<u8>,
}

impl Outgoing {
    /// The frame that puts `message` behind these bytes.
    pub fn followed_by(&self, message: &[u8]) -> Self {
        Self { exit: self.exit, bytes: [&self.bytes, message].concat() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The bytes are a whole frame.
    Interface(InterfaceId),
    /// The bytes start with a label, and go wherever the route sends data at the moment of sending.
    Route(Id<mpls::Route>),
}

/// A frame to send at once and then periodically.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeriodicFrame {
    pub frame: Outgoing,
    /// Each gap is drawn from this range.
    pub gaps: std::ops::RangeInclusive<Duration>,
}

/// A request to the OAM transmitter. Requests are carried out in the order given, so that a stale periodic frame
/// never follows a newer message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OamTxRequest {
    /// Replaces what the slot repeats. Slots count from 0, and should be dense.
    Repeat {
        slot: u32,
        repetition: Option<PeriodicFrame>,
    },
    Send(Outgoing),
}
