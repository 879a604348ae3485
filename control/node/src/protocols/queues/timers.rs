//! The timers of a node, in the order in which they are due.

use std::collections::BTreeSet;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use switchback_machines::Time;

/// At most one time for each key.
pub struct TimerQueue<K> {
    order: BTreeSet<(Time, K)>,
    times: FxHashMap<K, Time>,
}

impl<K> Default for TimerQueue<K> {
    fn default() -> Self {
        Self { order: BTreeSet::new(), times: FxHashMap::default() }
    }
}

impl<K: Copy + Ord + Hash> TimerQueue<K> {
    /// Replaces the key's time. One in the past becomes `now`, so that it doesn't look like a late wake-up.
    pub fn set(&mut self, now: Time, key: K, due: Option<Time>) {
        let due = due.map(|due| due.max(now));
        let old = match due {
            Some(due) => self.times.insert(key, due),
            None => self.times.remove(&key),
        };
        if old != due {
            if let Some(old) = old {
                self.order.remove(&(old, key));
            }
            self.order.extend(due.map(|due| (due, key)));
        }
    }

    pub fn next(&self) -> Option<Time> {
        self.order.first().map(|(due, _)| *due)
    }

    /// Removes the first key that is due.
    pub fn pop(&mut self, now: Time) -> Option<K> {
        self.next().filter(|due| *due <= now)?;
        let (_, key) = self.order.pop_first()?;
        self.times.remove(&key);
        Some(key)
    }
}
