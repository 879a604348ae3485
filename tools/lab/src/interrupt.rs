//! Ctrl-C and its kin. They end every wait with an error, so that the lab is taken down on the way out.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, a request to end this process is noted instead of obeyed.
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

/// Asks `done` every `step` until it agrees, and says whether it did so within `timeout`.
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
