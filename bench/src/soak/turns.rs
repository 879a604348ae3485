//! Sharing one machine among the soak's labs.
//!
//! A daemon takes a whole CPU while it starts. Two at once would leave none for forwarding, and would make one
//! lab's fault a second fault in all the others.

use std::sync::{Mutex, PoisonError, RwLock};

static STARTING: Mutex<()> = Mutex::new(());
static MACHINE: RwLock<()> = RwLock::new(());

/// Runs `work`, which starts a number of `daemons`. One waits until no other lab is starting any. Several also wait
/// until no other lab is at work.
pub fn in_turn<T>(daemons: usize, work: impl FnOnce() -> T) -> T {
    let _starting = (daemons > 0).then(|| STARTING.lock().unwrap_or_else(PoisonError::into_inner));
    let _shared = (daemons <= 1).then(|| MACHINE.read().unwrap_or_else(PoisonError::into_inner));
    let _alone = (daemons > 1).then(|| MACHINE.write().unwrap_or_else(PoisonError::into_inner));
    work()
}
