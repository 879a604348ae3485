//! The last steps of a daemon's start, its signs of life, and its stop.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use switchback_api::{ApiError, Handle};
use switchback_engine::Standby;

use crate::cold_start::Remembered;
use crate::control::{Control, Ending, Instruction};
use crate::management::Management;
use crate::socket::ControlSocket;
use crate::{Surface, now, signals, spawn, supervisor, surfaces};

/// How long a stopping node waits for requests that it has begun.
const LAST_REQUESTS: Duration = Duration::from_secs(3);
/// How long a stopping node forwards after its farewell, while the far ends move their traffic.
const LAST_FRAMES: Duration = Duration::from_millis(50);

/// The last steps of a start, once the control thread runs.
pub struct Launch {
    pub node: Weak<Management>,
    pub handle: Handle,
    pub socket: Arc<ControlSocket>,
    pub surfaces: Vec<Surface>,
    pub remembered: Remembered,
    /// Has an item when SIGHUP has come.
    pub reloads: Receiver<()>,
    pub is_warm: bool,
}

impl Launch {
    /// If a step fails, the node ends as it began: forwarding, or not.
    pub fn run(self) -> Result<(), String> {
        let (node, ending) =
            (self.node.clone(), if self.is_warm { Ending::Leave(None) } else { Ending::Stop });
        match self.enrol().and_then(|()| self.open().map_err(|error| error.to_string())) {
            Err(why) if node.upgrade().is_some_and(|node| node.end(ending)) => Err(why),
            _ => Ok(()),
        }
    }

    /// Puts the continuity process on duty.
    fn enrol(&self) -> Result<(), String> {
        let management = self.node.upgrade().ok_or_else(|| ApiError::Stopping.to_string())?;
        // The last daemon's continuity process ends at the enrolment, so the beacon must have its orders by then.
        management.ask(Instruction::Echo)?;
        let outcome = management.forwarding().dataplane.standby().map_or(Ok(()), Standby::write_pid_file);
        outcome.map_err(|error| error.to_string())
    }

    /// Lets management in, and says that the node runs. Whoever the control socket answers can count on the
    /// stored configuration.
    fn open(self) -> io::Result<()> {
        let Self { node, handle, socket, surfaces, remembered, reloads, .. } = self;
        // Until an upgrade is past undoing, the stored configuration is what the old binary would come back on.
        let is_upgrade = supervisor::has_predecessor();
        if !is_upgrade {
            handle.save_startup();
        }
        let (keeper, management) = (handle.clone(), node.clone());
        spawn("paths", move || remembered.keep(&keeper, &management))?;
        surfaces::start_all(&handle, &surfaces)?;
        if is_upgrade {
            supervisor::relieve_predecessor();
            handle.save_startup();
        }
        socket.serve(handle.clone(), node.clone())?;
        spawn("reloads", move || reload_on_request(&handle, reloads))?;
        supervisor::notify("READY=1");
        if let Some(interval) = supervisor::watchdog_interval() {
            spawn("watchdog", move || feed_watchdog(&node, interval))?;
        }
        Ok(())
    }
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

fn reload_on_request(handle: &Handle, requests: Receiver<()>) {
    for () in requests {
        match handle.reload("SIGHUP", false, false) {
            Ok(changes) if changes.is_empty() => tracing::info!("reload: nothing to change"),
            Ok(_) => {}
            Err(refusal) => tracing::error!("reload refused: {refusal}"),
        }
    }
}

/// Another thread reloads, so that a file that never ends can't keep the node from stopping.
pub fn obey_signals(reload: &SyncSender<()>, node: &Weak<Management>) {
    while signals().wait() == Ok(Signal::SIGHUP) {
        // If one is waiting, it serves for this signal too.
        let _ = reload.try_send(());
    }
    if node.upgrade().is_some_and(|node| !node.end(Ending::Stop)) {
        // If an upgrade is under way, the signal must be pending for whichever daemon comes out of it.
        let _ = kill(Pid::this(), Signal::SIGTERM);
    }
}

/// Tells the far ends, and gives the interfaces back.
pub fn stop(control: Control, management: Arc<Management>) {
    supervisor::notify_if_room("STOPPING=1");
    let Control { mut node, sender, beacon, instructions, news, .. } = control;
    drop(beacon);
    node.shut_down(now());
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
