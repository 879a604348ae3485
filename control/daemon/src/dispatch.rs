//! What the control thread sends, and when, once it has flipped all that it knows of.
//!
//! A failure of thousands of groups leaves far more to say than to flip. First messages go at once, a few between two
//! looks at the sockets. The rest is no help to the customer, so in such a rush it is rationed: repeated messages,
//! OAM's new state and reports would otherwise keep the real-time threads on the CPUs that forwarding needs.

use std::collections::VecDeque;
use std::time::Duration;

use switchback_engine::{OamTx, Sender};
use switchback_machines::Time;
use switchback_node::Node;
use switchback_tables::Outgoing;

/// The most frames sent between two looks at the sockets, unless more than `MOST_WAITING` wait.
const FRAMES_AT_ONCE: usize = 64;
const MOST_WAITING: usize = 1 << 16;

/// So many switches, with no `LULL` between them, are a rush.
const RUSH_SWITCHES: usize = 64;
const LULL: Duration = Duration::from_millis(40);
/// Rationing ends after this long, done or not.
const LONGEST_RUSH: Duration = Duration::from_secs(3);
/// How many of each kind go in each period: while groups are switching, and afterwards.
const RATIONS: [usize; 2] = [4, 16];
/// A report costs a fraction of what a frame does.
const REPORTS_PER_FRAME: usize = 3;
const RATION_PERIOD: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Rush {
    switches: usize,
    lull_at: Option<Time>,
    /// When the next ration is due, and when rationing ends.
    rationing: Option<(Time, Time)>,
}

impl Rush {
    /// Takes the number of switches since the last call, and says how many of each kind of thing may go now.
    fn ration(&mut self, now: Time, switches: usize, is_behind: bool) -> usize {
        if self.lull_at.take_if(|at| *at <= now).is_some() {
            self.switches = 0;
        }
        if switches != 0 {
            (self.switches, self.lull_at) = (self.switches + switches, Some(now + LULL));
            if self.switches >= RUSH_SWITCHES {
                self.rationing.get_or_insert((now + RATION_PERIOD, now + LONGEST_RUSH));
            }
        }
        let is_over = self.lull_at.is_none();
        if self.rationing.take_if(|(_, end)| *end <= now || is_over && !is_behind).is_some() {
            self.switches = 0;
        }
        match &mut self.rationing {
            None => usize::MAX,
            Some((due, _)) if now < *due => 0,
            Some((due, _)) => {
                *due = now + RATION_PERIOD;
                RATIONS[usize::from(is_over)]
            }
        }
    }
}

#[derive(Default)]
pub struct Dispatch {
    frames: VecDeque<Outgoing>,
    rush: Rush,
}

impl Dispatch {
    /// Sends some or all of what the node has to send, and says how many reports may follow. `is_behind` says that
    /// the last call left some of either.
    pub fn send(
        &mut self,
        now: Time,
        node: &mut Node,
        is_behind: bool,
        (sender, beacon): (&Sender, &OamTx),
    ) -> usize {
        let ration = self.rush.ration(now, std::mem::take(&mut node.outbox.switches), is_behind);
        node.outbox.defers_repeats = self.rush.rationing.is_some();
        node.send_deferred_repeats(ration);
        self.frames.extend(node.outbox.frames.drain(..));
        let count = self.frames.len().saturating_sub(MOST_WAITING).max(FRAMES_AT_ONCE).min(self.frames.len());
        sender.send(self.frames.range(..count));
        self.frames.drain(..count);

        let orders = &mut node.outbox.oam_tx;
        if ration >= orders.len() {
            beacon.submit(orders);
        } else {
            let mut first: VecDeque<_> = orders.drain(..ration).collect();
            beacon.submit(&mut first);
            first.into_iter().rev().for_each(|refused| orders.push_front(refused));
        }
        ration.saturating_mul(REPORTS_PER_FRAME)
    }

    /// Sends the first messages that still wait, however many.
    pub fn finish(self, node: &mut Node, sender: &Sender) {
        sender.send(self.frames.iter().chain(&std::mem::take(&mut node.outbox.frames)));
    }

    /// Whether frames wait that should go at once.
    pub fn is_urgent(&self) -> bool {
        !self.frames.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Time {
        Time(micros * 1000)
    }

    #[test]
    fn switches_that_are_few_or_far_apart_ration_nothing() {
        let mut rush = Rush::default();
        for turn in 0..100 {
            assert_eq!(rush.ration(at(turn * 50_000), RUSH_SWITCHES - 1, true), usize::MAX);
        }
    }

    #[test]
    fn a_rush_is_rationed_until_the_node_has_caught_up() {
        let mut rush = Rush::default();
        let turns = [(0, 40, false), (100, 40, false), (1100, 0, true), (1600, 0, true), (50_000, 0, true)];
        let rations = turns.map(|(time, switches, is_behind)| rush.ration(at(time), switches, is_behind));
        assert_eq!(rations, [usize::MAX, 0, RATIONS[0], 0, RATIONS[1]]);
        assert_eq!(rush.ration(at(50_100), 0, false), usize::MAX);
    }

    #[test]
    fn a_node_that_never_catches_up_is_not_rationed_for_ever() {
        let mut rush = Rush::default();
        assert_eq!(rush.ration(at(0), 1000, true), 0);
        assert_eq!(rush.ration(at(0) + LONGEST_RUSH, 1, true), usize::MAX);
    }
}
