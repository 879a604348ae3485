//! Keeps the log's growth bounded, however fast a neighbour can make events.
//!
//! Each subject has a token bucket of its own, so one that flaps can't crowd the others out. The events that
//! management reads are bounded by their number, and lose nothing here.

use std::collections::HashMap;
use std::time::Duration;

use switchback_api::snapshot::{Event, EventKind};

/// How many lines one group, ring, path or port may log at once.
pub const LOG_BURST: u32 = 200;
/// After those, it gets one line in each such period.
pub const LOG_SPACING: Duration = Duration::from_secs(2);
/// Subjects whose buckets are full are forgotten once there are this many, or twice as many as last time.
const FEWEST_TO_SWEEP: usize = 1024;

#[derive(Default)]
struct TokenBucket {
    /// The uptime at which it will be full again.
    full_at: Duration,
    left_out: u64,
}

#[derive(Default)]
pub struct Log {
    /// By kind and name.
    subjects: HashMap<(EventKind, String), TokenBucket>,
    kept_by_last_sweep: usize,
}

impl Log {
    /// The line for an event, unless its subject is over its rate.
    pub fn line(&mut self, Event { uptime: now, kind, name, text, .. }: &Event) -> Option<String> {
        if self.subjects.len() >= FEWEST_TO_SWEEP.max(2 * self.kept_by_last_sweep) {
            self.subjects.retain(|_, bucket| bucket.full_at > *now);
            self.kept_by_last_sweep = self.subjects.len();
        }
        let bucket = self.subjects.entry((*kind, name.clone())).or_default();
        let refill_time = bucket.full_at.saturating_sub(*now) + LOG_SPACING;
        if refill_time > LOG_SPACING * LOG_BURST {
            bucket.left_out += 1;
            return None;
        }
        bucket.full_at = *now + refill_time;
        let mut line = format!("{kind} {}: {text}", name.escape_debug());
        match std::mem::take(&mut bucket.left_out) {
            0 if refill_time + LOG_SPACING <= LOG_SPACING * LOG_BURST => {}
            0 => line += " (its events come too fast to log all; `switchback show events` has the latest)",
            count => line += &format!(" (after {count} of its events that were not logged)"),
        }
        Some(line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(name: &str, milliseconds: u64) -> Event {
        let uptime = Duration::from_millis(milliseconds);
        Event { uptime, kind: EventKind::Group, name: name.into(), text: "flaps".into(), ..Event::default() }
    }

    #[test]
    fn a_flapping_subject_gets_its_share_and_says_what_was_left_out() {
        let mut log = Log::default();
        let lines: Vec<_> = (0..60_000).filter_map(|at| log.line(&event("noisy", at))).collect();
        assert_eq!(lines.len(), 200 + 29);
        assert_eq!(lines[198], "group noisy: flaps");
        assert!(lines[199].contains("too fast"), "{}", lines[199]);
        assert_eq!(lines[228], "group noisy: flaps (after 1999 of its events that were not logged)");
        assert_eq!(log.line(&event("office", 60_000)).unwrap(), "group office: flaps");
    }

    #[test]
    fn subjects_that_have_gone_quiet_are_forgotten() {
        let mut log = Log::default();
        assert!((0..10_000).all(|number| log.line(&event(&number.to_string(), number * 1000)).is_some()));
        assert!(log.subjects.len() <= FEWEST_TO_SWEEP);
    }
}
