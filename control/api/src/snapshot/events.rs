//! Events, and the timing of switches.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// Counts from 1.
    pub number: u64,
    /// The node's uptime when it happened.
    pub uptime: Duration,
    /// `group`, `port`, `lsp` and so on.
    pub kind: String,
    pub name: String,
    pub text: String,
    /// For a switch, and for its confirmation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeline: Option<Timeline>,
    /// For an event that stands in for so many others, which the reader will never get.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missed: Option<u64>,
}

/// The steps of one switch, in microseconds of the node's uptime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timeline {
    /// The node learned of the defect, message, command or timer that caused it.
    pub detected_us: u64,
    /// The machine asked for it.
    pub decided_us: u64,
    /// Its word was stored.
    pub flipped_us: u64,
    /// The far end's message named the same path. Only bidirectional linear protection confirms.
    pub confirmed_us: Option<u64>,
}

/// A histogram of the time from detected to flipped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SwitchTimes {
    pub count: u64,
    pub total: Duration,
    /// How many took no longer than each of [`Self::BOUNDS`].
    pub within: [u64; 8],
}

impl SwitchTimes {
    pub const BOUNDS: [Duration; 8] = {
        const fn us(count: u64) -> Duration {
            Duration::from_micros(count)
        }
        [us(10), us(30), us(100), us(300), us(1000), us(3000), us(10_000), us(50_000)]
    };

    pub fn add(&mut self, time: Duration) {
        self.count += 1;
        self.total += time;
        self.within
            .iter_mut()
            .zip(Self::BOUNDS)
            .for_each(|(count, bound)| *count += u64::from(time <= bound));
    }
}
