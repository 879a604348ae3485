//! Each switch's timeline in the log, and how long switches have taken.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::Time;
use switchback_model::GroupId;

use super::State;
use crate::report::Moments;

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

    fn add(&mut self, time: Duration) {
        self.count += 1;
        self.total += time;
        self.within
            .iter_mut()
            .zip(Self::BOUNDS)
            .for_each(|(count, bound)| *count += u64::from(time <= bound));
    }
}

impl State {
    fn microseconds(&self, at: Time) -> u64 {
        at.since(self.started).as_micros() as u64
    }

    /// Gives the newest event the timeline of its switch.
    pub(super) fn time_switch(&mut self, moments: Moments) {
        self.switch_times.add(moments.flipped.since(moments.detected));
        let timeline = self.timeline(moments, None);
        self.events.back_mut().into_iter().for_each(|event| event.timeline = Some(timeline));
    }

    /// Completes the timeline of a group's switch, in the newest event and in the switch's own.
    pub(super) fn confirm_switch(&mut self, group: GroupId, moments: Moments, at: Time) {
        let (open, closed) = (self.timeline(moments, None), self.timeline(moments, Some(at)));
        self.events.back_mut().into_iter().for_each(|event| event.timeline = Some(closed));
        let find = |number| self.events.binary_search_by_key(number, |event| event.number).ok();
        if let Some(switch) = self.last_switches.get(&group).and_then(find)
            && self.events[switch].timeline == Some(open)
        {
            self.events[switch].timeline = Some(closed);
        }
    }

    fn timeline(&self, Moments { detected, decided, flipped }: Moments, confirmed: Option<Time>) -> Timeline {
        Timeline {
            detected_us: self.microseconds(detected),
            decided_us: self.microseconds(decided),
            flipped_us: self.microseconds(flipped),
            confirmed_us: confirmed.map(|at| self.microseconds(at)),
        }
    }
}
