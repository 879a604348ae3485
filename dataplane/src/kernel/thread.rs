//! A thread's priority, CPU and clock.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::unistd::Pid;

/// Nanoseconds of `CLOCK_MONOTONIC`, the clock that XDP stamps arrivals with.
pub fn monotonic_ns() -> u64 {
    let now = nix::time::ClockId::CLOCK_MONOTONIC.now().expect("Linux always has a monotonic clock");
    Duration::from(now).as_nanos() as u64
}

/// Gives the calling thread a `SCHED_FIFO` priority, which threads and processes that it starts don't inherit.
pub fn real_time(priority: u8) -> io::Result<()> {
    schedule(libc::SCHED_FIFO, priority)
}

/// Makes the calling thread an ordinary one again.
pub fn ordinary() -> io::Result<()> {
    schedule(libc::SCHED_OTHER, 0)
}

fn schedule(policy: libc::c_int, priority: u8) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: priority.into() };
    // SAFETY: the kernel only reads the parameters.
    super::checked(unsafe { libc::sched_setscheduler(0, policy | libc::SCHED_RESET_ON_FORK, &parameters) })
        .map(drop)
}

/// Keeps the calling thread on one CPU.
pub fn pin_to_cpu(cpu: usize) -> io::Result<()> {
    let mut set = CpuSet::new();
    set.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &set)?)
}

/// A descriptor that becomes readable at a set time. The time-out of epoll counts whole milliseconds.
pub struct Timer(TimerFd);

impl Timer {
    pub fn new() -> io::Result<Self> {
        Ok(Self(TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?))
    }

    /// Replaces the time, which is as [`monotonic_ns`] gives it.
    pub fn set(&self, at: u64) -> io::Result<()> {
        let at = Expiration::OneShot(Duration::from_nanos(at.max(1)).into());
        Ok(self.0.set(at, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?)
    }
}

impl AsFd for Timer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
