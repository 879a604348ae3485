//! Stretches of time on the clock that the kernel stamps frames with.

use std::time::{Duration, SystemTime};

pub(crate) fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub start: Duration,
    pub end: Duration,
}

impl Span {
    pub fn ending_now(length: Duration) -> Self {
        let end = now();
        Self { start: end.saturating_sub(length), end }
    }

    pub fn length(self) -> Duration {
        self.end.saturating_sub(self.start)
    }
}

/// The times at which something that should have run did not.
#[derive(Clone, Debug, Default)]
pub struct Stalls(Vec<Span>);

impl Stalls {
    /// Anything shorter is the ordinary cost of waking up.
    pub(crate) const SHORTEST: Duration = Duration::from_micros(500);

    /// Joins stalls that overlap, as those of two CPUs do.
    pub(crate) fn new(mut spans: Vec<Span>) -> Self {
        spans.sort();
        spans.dedup_by(|next, kept| {
            let overlaps = next.start <= kept.end;
            if overlaps {
                kept.end = kept.end.max(next.end);
            }
            overlaps
        });
        Self(spans)
    }

    pub fn longest(&self) -> Duration {
        self.0.iter().map(|stall| stall.length()).max().unwrap_or_default()
    }

    pub(crate) fn within(&self, span: Span) -> Duration {
        let first = self.0.partition_point(|stall| stall.end <= span.start);
        (self.0[first..].iter().take_while(|stall| stall.start < span.end))
            .map(|stall| Span { start: stall.start.max(span.start), end: stall.end.min(span.end) }.length())
            .sum()
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn span(start: u64, end: u64) -> Span {
        Span { start: Duration::from_millis(start), end: Duration::from_millis(end) }
    }

    #[test]
    fn a_stall_of_two_cpus_counts_once_and_only_inside_the_gap() {
        let stalls = Stalls::new(vec![span(12, 22), span(10, 20), span(1, 2), span(28, 40), span(50, 51)]);
        assert_eq!(stalls.longest(), Duration::from_millis(12));
        assert_eq!(stalls.within(span(15, 30)), Duration::from_millis(9));
    }
}
