//! When each periodic frame is next sent.
//!
//! Waking costs several times as much as sending a frame. So due times are rounded to a grid, and frames that are due
//! together are sent in one batch.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use switchback_tables::{Outgoing, PeriodicFrame};

use super::TxJitter;

/// How soon a frame that a full queue refused is tried again, and how often.
const RETRY_AFTER_NS: u64 = 250_000;
const RETRIES: u8 = 24;
/// A port without carrier refuses every frame, so retries are limited. The first limit is for fast checks that have
/// been sent before, and the second for all other frames.
const MOST_URGENT_RETRIES: usize = 64;
const MOST_OTHER_RETRIES: usize = 4;
const FAST: Duration = Duration::from_millis(100);
/// The coarsest grid, so that thousands of slow repetitions make no burst.
const LONGEST_STEP_NS: u64 = 1 << 20;
/// Up to this many slots that are sent together get the same random gap, and so stay together. A small node then
/// wakes once for all.
const BATCH_SLOTS: u8 = 4;
/// The due time of a slot while it is being sent.
const TAKEN: u64 = u64::MAX;

struct Slot {
    repetition: PeriodicFrame,
    due: u64,
    last_tried: Option<u64>,
    has_gone: bool,
    retries: u8,
}

impl Slot {
    /// The next time, after being sent `now` for the time `due`.
    fn next(&self, now: u64, due: u64, random: &mut fastrand::Rng) -> u64 {
        let gaps = &self.repetition.gaps;
        let (shortest, longest) = (gaps.start().as_nanos() as u64, gaps.end().as_nanos() as u64);
        if shortest == longest {
            // Without jitter the rate is exact, so lateness mustn't add up. Only the phase is on a grid.
            let next = if due + longest > now { due + longest } else { now + longest };
            return next - next % longest % (longest / 8).clamp(1, LONGEST_STEP_NS);
        }
        // Powers of two, so that the grids of different intervals meet.
        let step = 1 << ((longest - shortest) / 4).clamp(1, LONGEST_STEP_NS).ilog2();
        step * random.u64((now + shortest).div_ceil(step)..=(now + longest) / step)
    }
}

/// Sends frames in order, and tells for each whether it went.
pub trait Port: Fn(&mut dyn Iterator<Item = &Outgoing>) -> Vec<bool> {}

impl<T: Fn(&mut dyn Iterator<Item = &Outgoing>) -> Vec<bool>> Port for T {}

pub struct Schedule {
    jitter: Arc<TxJitter>,
    slots: Vec<Option<Slot>>,
    /// The slots by due time. A slot that is rescheduled keeps its old entry, which is skipped.
    due: BTreeMap<u64, Vec<u32>>,
    /// The shortest interval that was ever requested.
    fastest: Duration,
    random: fastrand::Rng,
}

impl Schedule {
    pub fn new(jitter: Arc<TxJitter>) -> Self {
        let random = fastrand::Rng::new();
        Self { jitter, slots: Vec::new(), due: BTreeMap::new(), fastest: Duration::MAX, random }
    }

    pub fn next(&self) -> Option<u64> {
        self.due.first_key_value().map(|(due, _)| *due)
    }

    /// Replaces what a slot repeats. The new frame is due `now`, after whatever was requested before it.
    pub fn replace(&mut self, now: u64, number: u32, repetition: Option<PeriodicFrame>, port: impl Port) {
        let index = number as usize;
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, || None);
        }
        if self.slots[index].as_ref().is_some_and(|old| old.last_tried.is_none()) {
            self.send_due(now, port);
        }
        self.slots[index] = None;
        let Some(repetition) = repetition else { return };
        if *repetition.gaps.end() < self.fastest {
            self.fastest = *repetition.gaps.end();
            self.jitter.longest_gap.store(0, Relaxed);
        }
        self.slots[index] =
            Some(Slot { repetition, due: now, last_tried: None, has_gone: false, retries: 0 });
        self.due.entry(now).or_default().push(number);
    }

    pub fn send_due(&mut self, now: u64, port: impl Port) {
        while let Some(first) = self.due.first_entry().filter(|first| *first.key() <= now) {
            let (due, mut numbers) = first.remove_entry();
            numbers.retain(|number| {
                let slot = self.slots[*number as usize].as_mut().filter(|slot| slot.due == due);
                slot.map(|slot| slot.due = TAKEN).is_some()
            });
            if !numbers.is_empty() {
                self.jitter.max_delay.fetch_max(now - due, Relaxed);
                self.send(now, due, &numbers, &port);
            }
        }
    }

    /// Sends the frames of `numbers`, and gives each its next time.
    fn send(&mut self, now: u64, due: u64, numbers: &[u32], port: &impl Port) {
        let slots = numbers.iter().filter_map(|number| self.slots[*number as usize].as_ref());
        let went = port(&mut slots.map(|slot| &slot.repetition.frame));
        let (retry_at, mut longest_gap) = ((now + RETRY_AFTER_NS / 2).next_multiple_of(RETRY_AFTER_NS), 0);
        let mut drawn: Option<(RangeInclusive<Duration>, u64, u8)> = None;
        for (number, went) in numbers.iter().zip(went) {
            let Some(slot) = &mut self.slots[*number as usize] else { continue };
            if let Some(last) = slot.last_tried.replace(now)
                && *slot.repetition.gaps.end() == self.fastest
            {
                longest_gap = longest_gap.max(now - last);
            }
            // A port that keeps refusing, as without carrier, is tried once in each interval.
            slot.has_gone |= went;
            let is_urgent = slot.has_gone && *slot.repetition.gaps.end() <= FAST;
            let most = if is_urgent { MOST_URGENT_RETRIES } else { MOST_OTHER_RETRIES };
            slot.retries = match went {
                true => 0,
                false if self.due.get(&retry_at).map_or(0, Vec::len) < most => slot.retries.saturating_add(1),
                false => u8::MAX,
            };
            slot.due = match &mut drawn {
                _ if (1..=RETRIES).contains(&slot.retries) => retry_at,
                Some((gaps, next, batched)) if *gaps == slot.repetition.gaps && *batched < BATCH_SLOTS => {
                    *batched += 1;
                    *next
                }
                _ => drawn.insert((slot.repetition.gaps.clone(), slot.next(now, due, &mut self.random), 1)).1,
            };
            self.due.entry(slot.due).or_default().push(*number);
        }
        self.jitter.longest_gap.fetch_max(longest_gap, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use switchback_core::interface::InterfaceId;
    use switchback_tables::Exit;

    use super::*;

    const SECOND: u64 = 1_000_000_000;

    /// Runs 250 slots for a second. Gives the times at which each was tried, and how often
    /// the thread woke.
    fn run(gaps_us: RangeInclusive<u64>, port_is_up: bool) -> (Vec<Vec<u64>>, usize) {
        let mut schedule = Schedule { random: fastrand::Rng::with_seed(1), ..Schedule::new(Arc::default()) };
        let times = &RefCell::new(vec![Vec::new(); 250]);
        let port_at = |now| {
            move |frames: &mut dyn Iterator<Item = &Outgoing>| {
                let save = |frame: &Outgoing| times.borrow_mut()[usize::from(frame.bytes[0])].push(now);
                frames.map(save).map(|()| port_is_up).collect()
            }
        };
        for number in 0..250 {
            let frame = Outgoing { exit: Exit::Interface(InterfaceId(0)), bytes: vec![number] };
            let gaps = Duration::from_micros(*gaps_us.start())..=Duration::from_micros(*gaps_us.end());
            let now = SECOND + u64::from(number / 32) * 1000;
            schedule.replace(now, number.into(), Some(PeriodicFrame { frame, gaps }), port_at(now));
        }
        let mut wakes = 0;
        while let Some(now) = schedule.next().filter(|due| *due < 2 * SECOND) {
            schedule.send_due(now, port_at(now));
            wakes += 1;
        }
        (times.take(), wakes)
    }

    fn gaps(times: &[u64]) -> impl Iterator<Item = u64> {
        times.array_windows().map(|[earlier, later]| later - earlier)
    }

    #[test]
    fn jittered_gaps_stay_in_their_range_and_share_wake_ups() {
        let (slots, wakes) = run(7_500..=10_000, true);
        for times in &slots {
            assert!(gaps(times).all(|gap| (7_500_000..=10_000_000).contains(&gap)) && times.len() >= 100);
            assert!(gaps(times).max().unwrap() - gaps(times).min().unwrap() > 1_000_000);
        }
        assert!(wakes < 2000, "{wakes}");
    }

    #[test]
    fn a_rate_without_jitter_is_exact_after_its_first_gap() {
        let (slots, wakes) = run(3_333..=3_333, true);
        for times in &slots {
            assert!(gaps(times).next() <= Some(3_333_000) && gaps(times).skip(1).all(|gap| gap == 3_333_000));
        }
        assert!(wakes <= 8 * 302, "{wakes}");
    }

    #[test]
    fn each_request_is_sent_once_in_turn_and_none_after_its_successor() {
        let (mut schedule, sent) = (Schedule::new(Arc::default()), RefCell::new(Vec::new()));
        let port = |frames: &mut dyn Iterator<Item = &Outgoing>| {
            frames.map(|frame| sent.borrow_mut().push(frame.bytes[0])).map(|()| true).collect()
        };
        for (slot, content) in [(1, 1), (0, 2), (1, 3)] {
            let frame = Outgoing { exit: Exit::Interface(InterfaceId(0)), bytes: vec![content] };
            let second = Duration::from_secs(1);
            schedule.replace(0, slot, Some(PeriodicFrame { frame, gaps: second..=second }), port);
        }
        schedule.send_due(0, port);
        schedule.replace(0, 0, None, port);
        schedule.send_due(SECOND, port);
        assert_eq!(sent.take(), [1, 2, 3, 3]);
    }

    #[test]
    fn a_port_that_is_down_is_not_tried_over_and_over_by_every_slot() {
        let (slots, _) = run(2_000_000..=2_000_000, false);
        assert!(
            slots.iter().map(Vec::len).sum::<usize>() <= 250 + 2 * MOST_OTHER_RETRIES * usize::from(RETRIES)
        );
    }
}
