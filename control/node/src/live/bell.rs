//! Waiting for the next event.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use super::lock;

/// The number of a node's latest event.
#[derive(Default)]
pub struct Bell {
    latest: Mutex<u64>,
    rung: Condvar,
}

impl Bell {
    pub fn ring(&self, number: u64) {
        let mut latest = lock(&self.latest);
        if number > *latest {
            *latest = number;
            self.rung.notify_all();
        }
    }

    pub(super) fn latest(&self) -> u64 {
        *lock(&self.latest)
    }

    pub(super) fn wait_past(&self, number: u64, timeout: Duration) {
        drop(self.rung.wait_timeout_while(lock(&self.latest), timeout, |latest| *latest <= number));
    }
}
