//! The count of a load's arrivals, flow by flow.

use std::collections::HashMap;
use std::time::Duration;

use hdrhistogram::Histogram;

use super::pattern::{CHECK_SEQUENCE, Stamp};

/// There are no more flows than labels.
const MOST_FLOWS: u32 = 1 << 20;
/// The most flows that are followed, over all runs that are heard.
const MOST_FOLLOWED: usize = 4 << 20;

/// What the meter saw.
#[derive(Clone, Debug)]
pub struct Metered {
    /// Test frames, each counted once.
    pub frames: u64,
    pub bytes: u64,
    /// A meter without its sender can't know of frames before a flow's first arrival, or after its last.
    pub lost: u64,
    /// Frames that came after a later one of their flow.
    pub reordered: u64,
    /// Repeats of one of a flow's latest 64 frames. An older repeat counts as reordered.
    pub duplicated: u64,
    /// Flows of which a frame arrived.
    pub flows: u64,
    /// Labelled frames that aren't of this load.
    pub others: u64,
    /// Frames that reached the port while the meter was behind. They count as lost too.
    pub overflowed: u64,
    /// From the first test frame to the last.
    pub time: Duration,
    /// In nanoseconds. It is empty without the sender, whose clock may be another.
    pub latency: Histogram<u64>,
}

#[derive(Clone, Copy, Default)]
struct Flow {
    newest: u32,
    /// Bit `n` says that frame `newest - n` has come. It is 0 until one has.
    window: u64,
    /// How many numbers lie from the oldest arrival to the newest.
    extent: u64,
}

pub(super) struct Tally {
    /// If the sender is in this process, its run. No other is then counted.
    own: Option<u16>,
    /// The flows of the run that was heard last, and of those before.
    current: (u16, Vec<Flow>),
    earlier: HashMap<u16, Vec<Flow>>,
    followed: usize,
    first_arrival: Option<u64>,
    metered: Metered,
}

impl Tally {
    pub fn new(own: Option<u16>) -> Self {
        let metered = Metered {
            frames: 0,
            bytes: 0,
            lost: 0,
            reordered: 0,
            duplicated: 0,
            flows: 0,
            others: 0,
            overflowed: 0,
            time: Duration::ZERO,
            latency: Histogram::new_with_max(60_000_000_000, 3).expect("the bounds are in range"),
        };
        Self {
            own,
            current: (0, Vec::new()),
            earlier: HashMap::new(),
            followed: 0,
            first_arrival: None,
            metered,
        }
    }

    pub fn frames(&self) -> u64 {
        self.metered.frames
    }

    pub fn count(&mut self, frame: &[u8], now: u64) {
        match Stamp::find(frame) {
            Some(stamp) if self.follow(stamp) => self.count_stamp(stamp, frame.len(), now),
            _ => self.metered.others += 1,
        }
    }

    /// Makes the stamp's run the current one, with a place for its flow, if it is to be counted.
    fn follow(&mut self, Stamp { run, flow, .. }: Stamp) -> bool {
        if flow >= MOST_FLOWS || self.own.is_some_and(|own| own != run) {
            return false;
        }
        if run != self.current.0 {
            let flows = self.earlier.remove(&run).unwrap_or_default();
            let (run, flows) = std::mem::replace(&mut self.current, (run, flows));
            self.earlier.insert(run, flows);
        }
        let (flows, wanted) = (&mut self.current.1, flow as usize + 1);
        if wanted > flows.len() && self.followed + wanted - flows.len() <= MOST_FOLLOWED {
            self.followed += wanted - flows.len();
            flows.resize(wanted, Flow::default());
        }
        wanted <= flows.len()
    }

    fn count_stamp(&mut self, stamp: Stamp, len: usize, now: u64) {
        let (flow, metered) = (&mut self.current.1[stamp.flow as usize], &mut self.metered);
        let ahead = stamp.number.wrapping_sub(flow.newest) as i32;
        let distance = ahead.unsigned_abs();
        if flow.window == 0 {
            *flow = Flow { newest: stamp.number, window: 1, extent: 1 };
            metered.flows += 1;
        } else if ahead > 0 {
            let window = flow.window.unbounded_shl(distance) | 1;
            *flow = Flow { newest: stamp.number, window, extent: flow.extent + u64::from(distance) };
        } else if flow.window.unbounded_shr(distance) & 1 == 1 {
            metered.duplicated += 1;
            return;
        } else {
            flow.window |= 1u64.unbounded_shl(distance);
            flow.extent = flow.extent.max(u64::from(distance) + 1);
            metered.reordered += 1;
        }
        metered.frames += 1;
        metered.bytes += (len + CHECK_SEQUENCE) as u64;
        metered.time = Duration::from_nanos(now - *self.first_arrival.get_or_insert(now));
        if self.own.is_some() {
            metered.latency.saturating_record(now.saturating_sub(stamp.sent));
        }
    }

    pub fn finish(self, sent: Option<u64>, overflowed: u64) -> Metered {
        let flows = self.earlier.values().flatten().chain(&self.current.1);
        let sent = sent.unwrap_or_else(|| flows.map(|flow| flow.extent).sum());
        Metered { lost: sent.saturating_sub(self.metered.frames), overflowed, ..self.metered }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lost, reordered and duplicated, for arrivals of (run, flow, number).
    fn faults(arrivals: &[(u16, u32, u32)], sent: Option<u64>) -> (u64, u64, u64) {
        let mut tally = Tally::new(None);
        for &(run, flow, number) in arrivals {
            let stamp = Stamp { run, flow, number, sent: 0 };
            assert!(tally.follow(stamp));
            tally.count_stamp(stamp, 60, 0);
        }
        let metered = tally.finish(sent, 0);
        (metered.lost, metered.reordered, metered.duplicated)
    }

    #[test]
    fn lost_reordered_and_duplicated_frames_are_told_apart() {
        let arrivals = [5, 4, 7, 7, 4, 200, 100].map(|number| (1, 0, number));
        assert_eq!(faults(&arrivals, None), (192, 2, 2));
        assert_eq!(faults(&arrivals, Some(300)), (295, 2, 2));
    }

    #[test]
    fn order_is_judged_within_a_flow_of_a_run() {
        assert_eq!(
            faults(&[(1, 0, 8), (1, 1, 2), (2, 0, 0), (1, 0, 9), (2, 0, 1), (1, 1, 3)], None),
            (0, 0, 0)
        );
    }

    #[test]
    fn numbers_may_wrap() {
        assert_eq!(faults(&[u32::MAX - 1, u32::MAX, 1].map(|number| (1, 0, number)), None), (1, 0, 0));
    }

    #[test]
    fn stamps_from_elsewhere_take_bounded_memory() {
        let mut tally = Tally::new(None);
        let followed =
            |run: &u16| tally.follow(Stamp { run: *run, flow: MOST_FLOWS - 1, number: 0, sent: 0 });
        assert_eq!((0..100).filter(followed).count(), 4);
    }
}
