//! Paces what the control thread sends, once it has moved all the traffic that it knows must move.
//!
//! When thousands of groups fail together, sending their messages costs far more than switching them. The first message
//! of each goes at once, a few between two reads of the sockets. The rest doesn't restore traffic, so in such a burst it
//! is rate-limited: repeated messages, updates of the OAM transmitter and reports would otherwise keep the real-time
//! threads on the CPUs that forwarding needs.

use std::collections::VecDeque;
use std::time::Duration;

use switchback_engine::{OamTx, Sender};
use switchback_machines::Time;
use switchback_node::Node;
use switchback_tables::Outgoing;

/// The most frames sent between two reads of the sockets, unless more than `MOST_WAITING` wait.
const FRAMES_AT_ONCE: usize = 64;
const MOST_WAITING: usize = 1 << 16;

/// So many switches, with no `QUIET_TIME` between them, are a burst.
const BURST_SWITCHES: usize = 64;
const QUIET_TIME: Duration = Duration::from_millis(40);
/// Rate limiting ends after this long, done or not.
const LONGEST_BURST: Duration = Duration::from_secs(3);
/// How many of each kind go in each period: while groups are switching, and afterwards.
const BUDGETS: [usize; 2] = [4, 16];
/// A report costs a fraction of what a frame does.
const REPORTS_PER_FRAME: usize = 3;
const BUDGET_PERIOD: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Burst {
    switches: usize,
    quiet_at: Option<Time>,
    /// When the next budget is due, and when rate limiting ends.
    limiting: Option<(Time, Time)>,
}

impl Burst {
    /// Takes the number of switches since the last call, and says how many of each kind of thing may go now.
    fn budget(&mut self, now: Time, switches: usize, is_behind: bool) -> usize {
        if self.quiet_at.take_if(|at| *at <= now).is_some() {
            self.switches = 0;
        }
        if switches != 0 {
            (self.switches, self.quiet_at) = (self.switches + switches, Some(now + QUIET_TIME));
            if self.switches >= BURST_SWITCHES {
                self.limiting.get_or_insert((now + BUDGET_PERIOD, now + LONGEST_BURST));
            }
        }
        let is_over = self.quiet_at.is_none();
        if self.limiting.take_if(|(_, end)| *end <= now || is_over && !is_behind).is_some() {
            self.switches = 0;
        }
        match &mut self.limiting {
            None => usize::MAX,
            Some((due, _)) if now < *due => 0,
            Some((due, _)) => {
                *due = now + BUDGET_PERIOD;
                BUDGETS[usize::from(is_over)]
            }
        }
    }
}

#[derive(Default)]
pub struct Pacer {
    frames: VecDeque<Outgoing>,
    burst: Burst,
}

impl Pacer {
    /// Sends some or all of what the node has to send, and says how many reports may follow. `is_behind` says that
    /// the last call left some of either.
    pub fn send(
        &mut self,
        now: Time,
        node: &mut Node,
        is_behind: bool,
        sender: &Sender,
        oam_tx: &OamTx,
    ) -> usize {
        let budget = self.burst.budget(now, std::mem::take(&mut node.outbox.switches), is_behind);
        node.outbox.defers_repeats = self.burst.limiting.is_some();
        node.send_deferred_repeats(budget);
        self.frames.extend(node.outbox.frames.drain(..));
        let count = self.frames.len().saturating_sub(MOST_WAITING).max(FRAMES_AT_ONCE).min(self.frames.len());
        sender.send(self.frames.range(..count));
        self.frames.drain(..count);

        let requests = &mut node.outbox.oam_tx;
        if budget >= requests.len() {
            oam_tx.submit(requests);
        } else {
            let mut first: VecDeque<_> = requests.drain(..budget).collect();
            oam_tx.submit(&mut first);
            for refused in first.into_iter().rev() {
                requests.push_front(refused);
            }
        }
        budget.saturating_mul(REPORTS_PER_FRAME)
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
    fn switches_that_are_few_or_far_apart_are_not_limited() {
        let mut burst = Burst::default();
        for pass in 0..100 {
            assert_eq!(burst.budget(at(pass * 50_000), BURST_SWITCHES - 1, true), usize::MAX);
        }
    }

    #[test]
    fn a_burst_is_limited_until_the_node_has_caught_up() {
        let mut burst = Burst::default();
        let passes = [(0, 40, false), (100, 40, false), (1100, 0, true), (1600, 0, true), (50_000, 0, true)];
        let budgets = passes.map(|(time, switches, is_behind)| burst.budget(at(time), switches, is_behind));
        assert_eq!(budgets, [usize::MAX, 0, BUDGETS[0], 0, BUDGETS[1]]);
        assert_eq!(burst.budget(at(50_100), 0, false), usize::MAX);
    }

    #[test]
    fn a_node_that_never_catches_up_is_not_limited_for_ever() {
        let mut burst = Burst::default();
        assert_eq!(burst.budget(at(0), 1000, true), 0);
        assert_eq!(burst.budget(at(0) + LONGEST_BURST, 1, true), usize::MAX);
    }
}
