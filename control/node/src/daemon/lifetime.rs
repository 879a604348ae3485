//! The last steps of a daemon's start, its signs of life, and its stop.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use switchback_dataplane::Standby;

use super::control::{Control, Ending, Instruction};
use super::management::Management;
use super::{Surface, now, signals, spawn, supervisor};
use crate::Handle;

/// How long a stopping node waits for requests that it has begun.
const LAST_REQUESTS: Duration = Duration::from_secs(3);
/// How long a stopping node forwards after its farewell, while the far ends move their traffic.
const LAST_FRAMES: Duration = Duration::from_millis(50);

/// The last steps of a start. If one fails, the node ends as it began: forwarding, or not.
pub fn launch(
    node: &Weak<Management>,
    handle: &Handle,
    surfaces: &[Surface],
    is_warm: bool,
) -> Result<(), String> {
    let Some(management) = node.upgrade() else { return Ok(()) };
    let enrol = || management.forwarding().dataplane.standby().map_or(Ok(()), Standby::enrol);
    // The last daemon's continuity process ends at the enrolment, so the beacon must have its orders by then.
    let outcome = (management.ask(Instruction::Echo))
        .and_then(|()| enrol().map_err(|error| error.to_string()))
        .and_then(|()| surfaces.iter().try_for_each(|start| start(handle)));
    if outcome.is_err() {
        let ended = management.end(if is_warm { Ending::Leave(None) } else { Ending::Stop });
        return if ended { outcome } else { Ok(()) };
    }
    supervisor::tell_predecessor(supervisor::RUNNING);
    supervisor::notify("READY=1");
    if let Some(interval) = supervisor::watchdog_interval() {
        let node = node.clone();
        spawn("watchdog", move || feed_watchdog(&node, interval)).map_err(|error| error.to_string())?;
    }
    Ok(())
}

/// Tells systemd that the node is well, for as long as the control thread answers.
fn feed_watchdog(node: &Weak<Management>, interval: Duration) {
    let answered = Arc::new(AtomicBool::new(true));
    while let Some(instructions) = node.upgrade().map(|node| node.instructions.clone()) {
        if answered.swap(false, Relaxed) {
            supervisor::notify("WATCHDOG=1");
            // A mailbox that is full of commands is no sign of ill health.
            answered.fetch_or(instructions.send(Instruction::Pulse(answered.clone())).is_err(), Relaxed);
        }
        std::thread::sleep(interval);
    }
}

pub fn obey_signals(handle: &Handle, node: &Weak<Management>) {
    while signals().wait() == Ok(Signal::SIGHUP) {
        match handle.reload("SIGHUP", false, false) {
            Ok(changes) if changes.is_empty() => tracing::info!("reload: nothing to change"),
            Ok(_) => {}
            Err(refusal) => tracing::error!("reload refused: {refusal}"),
        }
    }
    if node.upgrade().is_some_and(|node| !node.end(Ending::Stop)) {
        // If an upgrade is under way, the signal must be pending for whichever daemon comes out of it.
        let _ = kill(Pid::this(), Signal::SIGTERM);
    }
}

/// Tells the far ends, and gives the interfaces back.
pub fn stop(control: Control, management: Arc<Management>) {
    supervisor::notify("STOPPING=1");
    let Control { mut node, sender, beacon, instructions, news, .. } = control;
    drop(beacon);
    node.bid_farewell(now());
    sender.send(&node.outbox.frames);
    std::thread::sleep(LAST_FRAMES);
    management.forwarding().dataplane.detach();
    // A request in flight has a share of the node, and may finish.
    let deadline = now() + LAST_REQUESTS;
    while Arc::strong_count(&management) > 1 && now() < deadline {
        // Dropping these tells whoever waits for an answer that none will come.
        while instructions.pop().is_some() || news.pop().is_some() {}
        std::thread::sleep(Duration::from_millis(5));
    }
}
