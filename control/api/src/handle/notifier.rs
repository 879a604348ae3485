//! Waiting for the next event.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use super::lock;

/// The number of a node's latest event.
#[derive(Default)]
pub struct EventNotifier {
    latest: Mutex<u64>,
    changed: Condvar,
}

impl EventNotifier {
    pub fn notify(&self, number: u64) {
        let mut latest = lock(&self.latest);
        if number > *latest {
            *latest = number;
            self.changed.notify_all();
        }
    }

    pub(super) fn latest(&self) -> u64 {
        *lock(&self.latest)
    }

    pub(super) fn wait_past(&self, number: u64, timeout: Duration) {
        let _woken = self.changed.wait_timeout_while(lock(&self.latest), timeout, |latest| *latest <= number);
    }
}
