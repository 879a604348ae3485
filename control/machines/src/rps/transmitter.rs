//! When the message for one side is sent (RFC 8227 section 5.2.1).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Message;
use crate::Time;

const BURST: u8 = 3;
const BURST_INTERVAL: Duration = Duration::from_micros(3300);
const INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Transmitter {
    message: Option<Message>,
    /// Another node's message, which that node repeats.
    relayed: bool,
    burst_left: u8,
    due: Option<Time>,
}

impl Transmitter {
    pub fn message(&self) -> Option<Message> {
        self.message
    }

    pub fn due(&self) -> Option<Time> {
        self.due
    }

    /// Starts a burst if the message is new.
    pub fn set(&mut self, now: Time, message: Message, relayed: bool) {
        if self.message != Some(message) {
            (self.message, self.relayed) = (Some(message), relayed);
            self.repeat(now);
        }
    }

    /// Passes on one copy of a message that has just arrived.
    pub fn relay(&mut self, now: Time, message: Message) {
        *self = Self { message: Some(message), relayed: true, burst_left: 1, due: Some(now) };
    }

    /// Starts a burst for a neighbour that may have missed the message.
    pub fn repeat(&mut self, now: Time) {
        (self.burst_left, self.due) = (BURST, Some(now));
    }

    /// Starts a burst, unless the message is another node's.
    pub fn repeat_own(&mut self, now: Time) {
        if !self.relayed {
            self.repeat(now);
        }
    }

    pub fn poll(&mut self, now: Time) -> Option<Message> {
        self.due.filter(|due| *due <= now)?;
        self.burst_left = self.burst_left.saturating_sub(1);
        self.due = match self.burst_left {
            0 if self.relayed => None,
            0 => Some(now + INTERVAL),
            _ => Some(now + BURST_INTERVAL),
        };
        self.message
    }
}
