//! A service's policer: the two rate three colour marker of RFC 2698, colour-blind.
//!
//! Every CPU and worker draws on the same two buckets, so the rates hold however a customer's frames are spread.

use super::Lse;
use crate::counter::Counter;
use crate::{Engine, Id, Reason, Shared, row};

/// Time is counted in sixteenths of a nanosecond, since a short frame at 100 Gbit/s is worth only five.
const TICKS_PER_NS: u64 = 16;
/// The fractional bits of the time that a byte costs.
const FRACTION: u32 = 20;

row! {
    /// A token bucket, kept as the time at which it is full again. That is one word, which needs no lock.
    pub struct TokenBucket {
        /// Ticks per byte, shifted left by [`FRACTION`].
        per_byte: Shared<u64>,
        /// The ticks that it takes to fill, or 0 if the bucket isn't in use.
        depth: Shared<u64>,
        full_at: Shared<u64>,
    }
}

impl TokenBucket {
    /// Sets its rate in bits per second, which is at least 1,000, and its size in bytes.
    pub fn set(&self, rate: u64, size: u32) {
        let per_byte = ((8 * 1_000_000_000 * TICKS_PER_NS) << FRACTION) / rate;
        self.per_byte.set(per_byte);
        self.depth.set(((u128::from(per_byte) * u128::from(size)) >> FRACTION) as u64);
    }

    /// Takes `bytes` tokens if it has that many. It never waits, and writes nothing for a frame that it refuses,
    /// so a flood costs the other CPUs nothing.
    #[inline(always)]
    fn take(&self, now: u64, bytes: u32) -> bool {
        let cost = (u64::from(bytes) * self.per_byte.get()) >> FRACTION;
        let (full_at, empty) = (self.full_at.get(), now + self.depth.get());
        if full_at.max(now) + cost > empty {
            return false;
        }
        if full_at < now && self.full_at.replace_if(full_at, now + cost) {
            return true;
        }
        // Another CPU may have taken the last tokens since they were looked at.
        let enough = self.full_at.fetch_add(cost) + cost <= empty;
        if !enough {
            self.full_at.fetch_add(cost.wrapping_neg());
        }
        enough
    }
}

row! {
    /// The meter of one service.
    pub struct Policer {
        pub peak: TokenBucket,
        /// Not in use where it would be the same as the peak's.
        pub committed: TokenBucket,
        /// The label stack entry that a yellow frame is sent with.
        pub yellow_label: Shared<u32>,
        pub yellow: Shared<Id<Counter>>,
        pub red: Shared<Id<Counter>>,
    }
}

impl Policer {
    /// Meters a frame of `bytes` (section 3), and gives the label to send it with: `green`, or the yellow one.
    #[inline(always)]
    pub(super) fn mark(&self, engine: &impl Engine, bytes: u32, green: Lse) -> Result<Lse, Reason> {
        let now = engine.now() * TICKS_PER_NS;
        if !self.peak.take(now, bytes) {
            engine.count(self.red.get(), bytes);
            return Err(Reason::Policed);
        }
        if self.committed.depth.get() == 0 || self.committed.take(now, bytes) {
            return Ok(green);
        }
        engine.count(self.yellow.get(), bytes);
        Ok(Lse(self.yellow_label.get()))
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use super::*;

    const SECOND: u64 = 1_000_000_000 * TICKS_PER_NS;

    fn bucket(rate: u64, size: u32) -> TokenBucket {
        let bucket = TokenBucket::default();
        bucket.set(rate, size);
        bucket
    }

    #[test]
    fn it_starts_full_and_never_holds_more_than_its_size() {
        let bucket = bucket(8_000, 1_000);
        for now in [SECOND, 1_000_000 * SECOND] {
            let taken = [1_001, 600, 401, 400, 1].map(|bytes| bucket.take(now, bytes));
            assert_eq!(taken, [false, true, false, true, false]);
        }
    }

    #[test]
    fn the_rate_holds_from_the_slowest_to_the_fastest() {
        for (rate, bytes) in [(8_000, 9_018), (1_544_000, 61), (10_000_000_000, 60), (400_000_000_000, 60)] {
            let (bucket, frame_time) = (bucket(rate, 2 * bytes), 8.0 * f64::from(bytes) / rate as f64);
            let at = |third: u32| (f64::from(third) * frame_time / 3.0 * SECOND as f64) as u64;
            let passed = (0..30_000).filter(|third| bucket.take(at(*third), bytes)).count();
            assert!((10_000..10_120).contains(&passed), "{passed} of 10,000 frames at {rate} bit/s");
        }
    }

    #[test]
    fn threads_that_race_get_the_tokens_only_once() {
        let (bucket, start) = (bucket(8_000, 100_000_000), std::sync::Barrier::new(4));
        let race = || {
            start.wait();
            (0..500_000).filter(|_| bucket.take(SECOND, 100)).count()
        };
        let passed: usize = std::thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(race)).into_iter().map(|thread| thread.join().unwrap()).sum()
        });
        assert_eq!(passed, 1_000_000);
    }
}
