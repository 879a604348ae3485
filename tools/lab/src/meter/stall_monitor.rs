//! Records when the machine itself stalls: a thread on each CPU, of the highest real-time priority,
//! that does nothing but notice when it wakes late.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use switchback_linux::{pin_to_cpu, real_time};

use super::span::{Span, Stalls};

const PERIOD: Duration = Duration::from_millis(1);
const PRIORITY: u8 = 99;

pub struct StallMonitor {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<Vec<Span>>>,
}

impl StallMonitor {
    pub fn start() -> Result<Self> {
        let allowed = sched_getaffinity(Pid::from_raw(0))?;
        let mut stall_monitor = Self { stop: Arc::default(), threads: Vec::new() };
        for cpu in (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)) {
            let stop = Arc::clone(&stall_monitor.stop);
            let thread = thread::Builder::new().name(format!("stall-mon-{cpu}"));
            stall_monitor.threads.push(thread.spawn(move || watch(cpu, &stop).unwrap_or_default())?);
        }
        Ok(stall_monitor)
    }

    pub fn stop(mut self) -> Stalls {
        self.stop.store(true, Ordering::Relaxed);
        Stalls::new(self.threads.drain(..).flat_map(|thread| thread.join().unwrap_or_default()).collect())
    }
}

impl Drop for StallMonitor {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

/// Without real-time priority lateness proves nothing, so the monitor then records no stall.
fn watch(cpu: usize, stop: &AtomicBool) -> Result<Vec<Span>> {
    real_time(PRIORITY)?;
    pin_to_cpu(cpu)?;
    let mut stalls = Vec::new();
    let mut woke = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        let due = woke + PERIOD;
        thread::sleep(PERIOD);
        woke = Instant::now();
        if woke - due >= Stalls::SHORTEST {
            stalls.push(Span::ending_now(woke - due));
        }
    }
    Ok(stalls)
}
