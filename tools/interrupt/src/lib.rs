//! Catches SIGINT, SIGTERM and SIGHUP. They end every wait here with an error, so that a command can clean up before it
//! exits: finish its capture file, or take its lab down.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Installs handlers that only record the signal, for [`raised`] to report.
pub fn catch() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&RAISED))?;
    }
    Ok(())
}

pub fn raised() -> bool {
    RAISED.load(Ordering::Relaxed)
}

pub fn check() -> Result<()> {
    ensure!(!raised(), "interrupted");
    Ok(())
}

/// Polls `done` every `step`. Returns whether it became true within `timeout`.
pub fn wait_for(timeout: Duration, step: Duration, mut done: impl FnMut() -> Result<bool>) -> Result<bool> {
    let deadline = Instant::now() + timeout;
    loop {
        check()?;
        if done()? {
            return Ok(true);
        }
        let Some(left) = deadline.checked_duration_since(Instant::now()) else { return Ok(false) };
        thread::sleep(step.min(left));
    }
}

pub fn sleep(duration: Duration) -> Result<()> {
    wait_for(duration, Duration::from_millis(100), || Ok(false)).map(drop)
}
