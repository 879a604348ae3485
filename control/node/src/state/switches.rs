//! Each switch's timeline in the log, and how long switches have taken.

use switchback_api::snapshot::Timeline;
use switchback_machines::Time;
use switchback_model::GroupId;

use super::State;
use crate::report::SwitchTimestamps;

impl State {
    fn microseconds(&self, at: Time) -> u64 {
        at.since(self.started).as_micros() as u64
    }

    /// Gives the newest event the timeline of its switch.
    pub(super) fn time_switch(&mut self, timestamps: SwitchTimestamps) {
        self.switch_times.add(timestamps.flipped.since(timestamps.detected));
        let timeline = self.timeline(timestamps, None);
        self.events.back_mut().into_iter().for_each(|event| event.timeline = Some(timeline));
    }

    /// Completes the timeline of a group's switch, in the newest event and in the switch's own.
    pub(super) fn confirm_switch(&mut self, group: GroupId, timestamps: SwitchTimestamps, at: Time) {
        let (open, closed) = (self.timeline(timestamps, None), self.timeline(timestamps, Some(at)));
        self.events.back_mut().into_iter().for_each(|event| event.timeline = Some(closed));
        let find = |number| self.events.binary_search_by_key(number, |event| event.number).ok();
        if let Some(switch) = self.last_switches.get(&group).and_then(find)
            && self.events[switch].timeline == Some(open)
        {
            self.events[switch].timeline = Some(closed);
        }
    }

    fn timeline(
        &self,
        SwitchTimestamps { detected, decided, flipped }: SwitchTimestamps,
        confirmed: Option<Time>,
    ) -> Timeline {
        Timeline {
            detected_us: self.microseconds(detected),
            decided_us: self.microseconds(decided),
            flipped_us: self.microseconds(flipped),
            confirmed_us: confirmed.map(|at| self.microseconds(at)),
        }
    }
}
