//! When messages leave (10.1.3): three in a burst, then one every five seconds.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::erps::Raps;

use crate::Time;

pub const REPEAT: Duration = Duration::from_secs(5);
const BURST: u8 = 3;
/// Just under the limit of 3.33 ms. The message that unblocks a port isn't itself forwarded, so the
/// gap must let the next one through.
const BURST_GAP: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Schedule {
    message: Raps,
    due: Time,
    burst_left: u8,
}

impl Schedule {
    fn new(now: Time, message: Raps) -> Self {
        Self { message, due: now, burst_left: BURST }
    }

    fn poll(&mut self, now: Time) -> Option<Raps> {
        (self.due <= now).then(|| {
            self.burst_left = self.burst_left.saturating_sub(1);
            self.due = now + if self.burst_left > 0 { BURST_GAP } else { REPEAT };
            self.message
        })
    }
}

/// The repeated message and the flush event, neither of which disturbs the other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Transmitter {
    repeated: Option<Schedule>,
    event: Option<Schedule>,
}

impl Transmitter {
    pub fn repeat(&mut self, now: Time, message: Raps) {
        if self.repeating() != Some(message) {
            self.repeated = Some(Schedule::new(now, message));
        }
    }

    /// Sends the repeated message in a new burst, unless one is under way.
    pub fn restart_burst(&mut self, now: Time) {
        if let Some(schedule) = self.repeated.as_mut().filter(|schedule| schedule.burst_left == 0) {
            *schedule = Schedule::new(now, schedule.message);
        }
    }

    pub fn stop(&mut self) {
        self.repeated = None;
    }

    pub fn start_event(&mut self, now: Time, message: Raps) {
        self.event = Some(Schedule::new(now, message));
    }

    pub fn repeating(&self) -> Option<Raps> {
        self.repeated.map(|schedule| schedule.message)
    }

    pub fn due(&self) -> Option<Time> {
        self.repeated.iter().chain(&self.event).map(|schedule| schedule.due).min()
    }

    pub fn poll(&mut self, now: Time) -> Option<Raps> {
        let message = self.repeated.iter_mut().chain(&mut self.event).find_map(|schedule| schedule.poll(now));
        self.event.take_if(|event| event.burst_left == 0);
        message
    }
}
