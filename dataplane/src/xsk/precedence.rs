//! A worker's place in the scheduler.
//!
//! As an ordinary thread it waits milliseconds behind whatever else runs, and a protection switch wakes
//! the node's own management just then. As a real-time thread it would let a flood starve the machine. So
//! it is real-time while it is lightly loaded, and ordinary while it is not.

use std::time::Duration;

use nix::time::ClockId;

use crate::kernel::thread::{ordinary, real_time};
use crate::monotonic_ns;

/// Ahead of every ordinary thread, and behind every other real-time one.
const PRIORITY: u8 = 1;
/// How often the load is looked at, in nanoseconds.
const WINDOW: u64 = 10_000_000;
/// The shares of a CPU above which a worker steps back, and below which it steps forward again.
const HEAVY: f64 = 0.5;
const LIGHT: f64 = 0.25;

pub struct Precedence {
    is_ahead: bool,
    /// When the window began, and the CPU time that the thread had used by then.
    began: u64,
    used: u64,
}

fn cpu_time_ns() -> u64 {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(0, |time| Duration::from(time).as_nanos() as u64)
}

impl Precedence {
    /// Takes charge of the calling thread.
    pub fn take() -> Self {
        let mut precedence = Self { is_ahead: false, began: monotonic_ns(), used: cpu_time_ns() };
        precedence.step(true);
        precedence
    }

    /// To be called between batches.
    #[inline]
    pub fn review(&mut self) {
        let now = monotonic_ns();
        if now - self.began >= WINDOW {
            let used = cpu_time_ns();
            let share = (used - self.used) as f64 / (now - self.began) as f64;
            (self.began, self.used) = (now, used);
            self.step(share < if self.is_ahead { HEAVY } else { LIGHT });
        }
    }

    fn step(&mut self, ahead: bool) {
        if std::mem::replace(&mut self.is_ahead, ahead) != ahead {
            // The control thread reports it if real-time priority isn't allowed.
            let _ = if ahead { real_time(PRIORITY) } else { ordinary() };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_real_time() -> bool {
        // SAFETY: the call takes no pointer.
        let policy = unsafe { libc::sched_getscheduler(0) };
        policy & !libc::SCHED_RESET_ON_FORK == libc::SCHED_FIFO
    }

    #[test]
    fn a_worker_is_real_time_only_while_lightly_loaded() {
        let mut precedence = Precedence::take();
        assert!(is_real_time(), "this test needs root");
        let deadline = monotonic_ns() + 500 * WINDOW;
        while is_real_time() {
            assert!(monotonic_ns() < deadline, "a spinning worker kept its priority");
            precedence.review();
        }
        std::thread::sleep(Duration::from_nanos(10 * WINDOW));
        precedence.review();
        assert!(is_real_time());
    }
}
