//! Which sequence numbers have been delivered: the history of packet elimination (RFC 8964 section 4.2.2.2).
//!
//! Any number of CPUs may ask at once. Each run of 32 numbers has one word, which names the run and has a bit for
//! each number, so one compare-and-swap both claims a number and moves the window.

use crate::counter::opaque;
use crate::{Reason, Shared, row};

/// How many sequence numbers there are (section 4.2.1).
pub const NUMBERS: u32 = 1 << 28;
/// How many of the latest numbers are remembered, and so by how many frames one path may lag.
pub const WINDOW: u32 = 1 << 16;
/// After this many nanoseconds without a new frame all is forgotten, since the far end may have started again.
pub const SILENCE: u64 = 500_000_000;

const PER_RUN: u32 = 32;
const KEPT_RUNS: usize = (WINDOW / PER_RUN) as usize;
/// Runs that share a word differ in their lap of the window.
const LAPS: u32 = NUMBERS / WINDOW;
/// A number up to this many laps behind the one that replaced it is a late copy. Any other counts as new.
const LATE_LAPS: u32 = 16;

/// Time is kept in ticks of 17 ms, so that `heard` is seldom written. One more tick covers a coarse clock.
const TICK_BITS: u32 = 24;
const SILENT_TICKS: u64 = SILENCE.div_ceil(1 << TICK_BITS) + 1;
/// Both kinds of word end in an epoch, which each silence advances. A run of another epoch is blank.
const EPOCH_BITS: u32 = 32 - LAPS.ilog2();
const EPOCH: u64 = (1 << EPOCH_BITS) - 1;

/// A try fails only because another CPU has claimed a number of the same run, or noted the time.
const TRIES: usize = PER_RUN as usize + 4;

row! {
    /// One service's window.
    pub struct History {
        /// The tick of the last new frame, and the epoch.
        heard: Shared<u64>,
        /// From the top: a bit for each number that was delivered, the run's lap, and the epoch.
        runs: [Shared<u64>; KEPT_RUNS],
    }
}

/// A number that hadn't been seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claimed {
    /// It is the first of its tick.
    pub after_pause: bool,
}

impl History {
    /// Succeeds for one copy of each `number`. `now` may be a few milliseconds behind.
    #[inline(always)]
    pub fn claim(&self, number: u32, now: u64) -> Result<Claimed, Reason> {
        let (run, lap, tick) = (number / PER_RUN, number / WINDOW, now >> TICK_BITS);
        let (cell, bit) = (&self.runs[opaque(run as usize) % KEPT_RUNS], 1 << (32 + number % PER_RUN));
        for _ in 0..opaque(TRIES) {
            let (heard, old) = (self.heard.get(), cell.get());
            let last = heard >> EPOCH_BITS;
            let epoch = (if tick > last + SILENT_TICKS { heard + 1 } else { heard }) & EPOCH;
            let mut new = bit | name(lap, epoch);
            if old as u32 == new as u32 {
                if old & bit != 0 {
                    return Err(Reason::Duplicate);
                }
                new |= old;
            } else if old & EPOCH == epoch
                && old >> 32 != 0
                && (old as u32 >> EPOCH_BITS).wrapping_sub(lap) % LAPS <= LATE_LAPS
            {
                return Err(Reason::TooLate);
            }
            // The time is noted first, so that no other CPU can take this frame's epoch for a silent one.
            let after_pause = tick > last;
            if (!after_pause || self.heard.replace_if(heard, tick << EPOCH_BITS | epoch))
                && cell.replace_if(old, new)
            {
                return Ok(Claimed { after_pause });
            }
        }
        Err(Reason::TooLate)
    }

    /// Whether the numbers just before zero have come since the last silence.
    #[inline(always)]
    pub fn has_reached_the_end(&self) -> bool {
        self.runs[KEPT_RUNS - 1].get() as u32 == name(LAPS - 1, self.heard.get() & EPOCH) as u32
    }
}

#[inline(always)]
const fn name(lap: u32, epoch: u64) -> u64 {
    (lap as u64) << EPOCH_BITS | epoch
}

#[cfg(test)]
mod tests {
    extern crate std;

    use std::boxed::Box;
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
    use std::vec::Vec;
    use std::{thread, vec};

    use fastrand::Rng;

    use super::*;

    const MILLISECOND: u64 = 1_000_000;
    const START: u64 = 1000 * MILLISECOND;

    /// Two paths that lose frames and keep the rest in order, each with its own delay.
    struct Paths {
        frames: u32,
        first: u32,
        spacing: u64,
        delays: [u64; 2],
        loss: [f64; 2],
    }

    impl Paths {
        /// Checks that each frame which either path brings is delivered once. Returns when the last came.
        fn check(&self, history: &History, start: u64, random: &mut Rng) -> u64 {
            let mut arrivals = Vec::new();
            for (delay, loss) in self.delays.into_iter().zip(self.loss) {
                let kept = (0..self.frames).filter(|_| random.f64() >= loss);
                arrivals.extend(kept.map(|frame| (start + u64::from(frame) * self.spacing + delay, frame)));
            }
            arrivals.sort();
            let mut delivered = vec![false; self.frames as usize];
            for &(at, frame) in &arrivals {
                // The kernel's coarse clock is up to 10 ms behind.
                let outcome =
                    history.claim((self.first + frame) % NUMBERS, at - random.u64(..10 * MILLISECOND));
                let again = std::mem::replace(&mut delivered[frame as usize], true);
                assert_eq!(
                    outcome.err(),
                    again.then_some(Reason::Duplicate),
                    "frame {frame} from {}",
                    self.first
                );
            }
            arrivals.last().map_or(start, |(at, _)| *at)
        }

        fn within_limits(random: &mut Rng, first: u32) -> Self {
            let spacing = 1 << random.u32(6..31);
            let most = SILENCE.min(spacing * u64::from(WINDOW - PER_RUN));
            let mut delays = [0, if random.bool() { most } else { random.u64(..most) }];
            random.shuffle(&mut delays);
            let loss = [(); 2].map(|()| [0.0, 0.1, 0.9, 1.0][random.usize(..4)]);
            Self { frames: random.u32(1..2000), first, spacing, delays, loss }
        }
    }

    #[test]
    fn each_frame_is_delivered_once_at_any_rate_loss_and_lag_within_the_limits() {
        let mut random = Rng::with_seed(1);
        for _ in 0..300 {
            let first = if random.bool() { NUMBERS - random.u32(1..1000) } else { random.u32(..NUMBERS) };
            Paths::within_limits(&mut random, first).check(&Box::default(), START, &mut random);
        }
    }

    #[test]
    fn the_window_turns_through_the_wrap_with_one_path_a_whole_window_behind() {
        let delays = [0, 100 * u64::from(WINDOW - PER_RUN)];
        let paths =
            Paths { frames: 3 * WINDOW, first: NUMBERS - WINDOW - 5, spacing: 100, delays, loss: [0.1; 2] };
        paths.check(&Box::default(), START, &mut Rng::with_seed(2));
    }

    #[test]
    fn a_far_end_that_starts_again_after_a_silence_may_use_any_numbers() {
        let (mut random, history) = (Rng::with_seed(3), Box::<History>::default());
        let mut now = START;
        // Over the same numbers, and over those that would be late copies of them.
        for life in 0..300 {
            let first = 20 * WINDOW - life % 4 * WINDOW + random.u32(..1000);
            now = Paths::within_limits(&mut random, first).check(&history, now, &mut random);
            now += SILENCE + 60 * MILLISECOND;
        }
    }

    #[test]
    fn a_far_end_that_starts_again_at_once_is_followed_or_at_worst_after_a_silence() {
        let history = Box::<History>::default();
        let old = 100 * WINDOW;
        for number in old..old + WINDOW {
            assert!(history.claim(number, START).is_ok());
        }
        assert_eq!(history.claim(old - WINDOW, START), Err(Reason::TooLate));
        assert_eq!(history.claim(old - 16 * WINDOW, START + SILENCE), Err(Reason::TooLate));
        assert!(history.claim(old + 40 - 17 * WINDOW, START).is_ok());
        assert!(history.claim(old - WINDOW, START + SILENCE + 60 * MILLISECOND).is_ok());
    }

    #[test]
    fn a_path_that_lags_by_seconds_duplicates_nothing_while_frames_flow() {
        let history = Box::<History>::default();
        for frame in 0..10_000 {
            let now = START + u64::from(frame) * MILLISECOND;
            assert!(history.claim(frame, now).is_ok());
            if let Some(late) = frame.checked_sub(5000) {
                assert_eq!(history.claim(late, now), Err(Reason::Duplicate));
            }
        }
    }

    #[test]
    fn many_threads_that_race_for_the_same_numbers_deliver_each_once() {
        const THREADS: usize = 8;
        const ROUNDS: u32 = 16;
        const ROUND: u32 = WINDOW / 2;
        let (history, barrier) = (Box::<History>::default(), Barrier::new(THREADS));
        let wins: Vec<_> = (0..ROUNDS * ROUND).map(|_| AtomicU8::new(0)).collect();
        thread::scope(|scope| {
            for thread in 0..THREADS as u32 {
                let (history, barrier, wins) = (&history, &barrier, &wins);
                scope.spawn(move || {
                    for round in 0..ROUNDS {
                        // Every round follows a silence, so the threads race to start its epoch too.
                        barrier.wait();
                        let start = START * u64::from(round + 1);
                        // Each takes a run's numbers in an order of its own.
                        for frame in (round * ROUND..(round + 1) * ROUND).map(|frame| frame ^ (thread * 3)) {
                            let now = start + u64::from(frame % ROUND) * 10_000;
                            let won = history.claim((NUMBERS - 3 * WINDOW + frame) % NUMBERS, now).is_ok();
                            wins[frame as usize].fetch_add(won.into(), Relaxed);
                        }
                    }
                });
            }
        });
        assert_eq!(wins.iter().position(|count| count.load(Relaxed) != 1), None);
    }
}
