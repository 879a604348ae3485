//! The daemon: a node with real interfaces, a real clock and a control socket.

mod capture;
mod cold_start;
mod control;
mod dispatch;
mod far_ends;
mod forwarding;
mod holds;
mod inheritance;
mod lifetime;
mod log;
mod management;
mod socket;
mod start;
mod stderr;
mod supervisor;
mod surfaces;
mod upgrade;

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, RwLock, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use control::{Control, Ending};
use forwarding::Generation;
use holds::Holds;
use lifetime::Launch;
pub use log::{LOG_BURST, LOG_SPACING};
use management::Management;
use nix::sys::signal::{SigSet, Signal};
pub use start::RELOAD_VARIABLE;
use start::Start;
pub use stderr::QueuedStderr;
pub use surfaces::Surface;
use switchback_api::handle::ManagedNode;
use switchback_api::snapshot::{EventKind, Runtime};
use switchback_api::{ApiError, Handle};
use switchback_engine::{self as engine};
use switchback_linux::{Mailbox, monotonic_ns};
use switchback_machines::Time;
use switchback_model::reader::{BadFile, Source};
use switchback_model::{Role, XdpMode};
use switchback_node::{State, Unfit};
pub use upgrade::{hand_over, rehearse};

use crate::cold_start::Remembered;

/// The `SCHED_FIFO` priority of the control thread, the beacon and the link watch. It is one for all, so that none
/// preempts another in the middle of passing it something.
pub const PRIORITY: u8 = 80;
/// How often interfaces are looked up again.
const INTERFACE_CHECK: Duration = Duration::from_millis(500);

/// Why a node couldn't start, or change.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Dataplane(#[from] engine::Error),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Configuration(#[from] ApiError),
    #[error(transparent)]
    System(#[from] io::Error),
}

fn signals() -> SigSet {
    SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])
}

/// The continuity process, which a daemon starts with the path of its `roll`.
pub fn stand_by(roll: &Path) -> Result<(), StartError> {
    signals().thread_unblock().map_err(io::Error::from)?;
    // It was started through /proc, and would be listed as `exe`.
    let _ = nix::sys::prctl::set_name(c"switchback-cont");
    Ok(engine::run_continuity_process(roll, PRIORITY)?)
}

fn now() -> Time {
    Time(monotonic_ns())
}

fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    std::thread::Builder::new().name(name.into()).spawn(work)
}

/// Looks at the interfaces now and then, for as long as the node lives.
fn follow_interfaces(node: &Weak<Management>) {
    let mut last = Ok(());
    loop {
        std::thread::sleep(INTERFACE_CHECK);
        let Some(outcome) = node.upgrade().map(|node| node.follow_interfaces()) else { return };
        if let Err(why) = &outcome
            && outcome != last
        {
            tracing::error!("the node can't follow its interfaces: {why}");
        }
        last = outcome;
    }
}

/// Runs a node until SIGINT or SIGTERM, and then leaves its interfaces as it found them. It takes up
/// whatever the last daemon left running. SIGHUP reloads it. `file` is what could be read at `path`.
///
/// Call it before any thread is started but the log's, so that the signals reach no other.
pub fn run(path: &Path, file: Result<Source, BadFile>, surfaces: &[Surface]) -> Result<(), StartError> {
    serve(path, file, surfaces).inspect_err(|error| supervisor::tell_predecessor(&error.to_string()))
}

fn serve(path: &Path, file: Result<Source, BadFile>, surfaces: &[Surface]) -> Result<(), StartError> {
    signals().thread_block().map_err(io::Error::from)?;
    // After an upgrade that failed it was started through /proc, and would be listed as `exe`.
    if std::fs::read("/proc/self/comm").is_ok_and(|name| name == b"exe\n") {
        let _ = nix::sys::prctl::set_name(c"switchback");
    }

    let Start { startup, socket, memory, mut forwarding, sockets, generation, pins_warning, not_applied } =
        Start::choose(path, file)?;
    let (model, socket, is_warm) =
        (startup.configuration.model().clone(), Arc::new(socket), memory.is_some());
    let settings = &model.settings;
    for caution in model.cautions() {
        tracing::warn!("{caution}");
    }
    let Generation { mut node, parts, interfaces, warnings: unfit, .. } = generation;
    forwarding.watch()?;
    let (is_adopted, dataplane) = (forwarding.is_adopted, &mut forwarding.dataplane);
    let repetitions = dataplane.start_standby(inheritance::roll_path(&settings.socket_path()), PRIORITY)?;
    dataplane.standby().inspect(|standby| standby.set_grace(settings.restart_grace));
    let mut warnings = Vec::from_iter(pins_warning);

    let attachment = dataplane.attachment();
    let runtime = Runtime {
        native_xdp: attachment.mode == engine::XdpMode::Native,
        zero_copy: attachment.zero_copy,
        workers: attachment.workers,
        real_time: std::thread::spawn(|| switchback_linux::real_time(PRIORITY).is_ok())
            .join()
            .unwrap_or(false),
    };
    if !runtime.native_xdp && settings.xdp_mode == XdpMode::Auto {
        warnings.push(
            "a driver has no native XDP, so all ports run in generic mode, which is several times slower"
                .into(),
        );
    }
    if !runtime.real_time {
        warnings.push(
            "real-time priority isn't allowed, so a busy machine can delay OAM; grant CAP_SYS_NICE".into(),
        );
    }
    warnings.extend(startup.store.warning());
    // The node at the far end of a network port may be about to start.
    let far_ends = far_ends::warnings(&model, runtime.native_xdp, |role| role != Role::Network);
    unfit.iter().chain(&warnings).chain(&far_ends).for_each(|warning| tracing::warn!("{warning}"));

    let (instructions, news) = (Mailbox::new(64)?, Mailbox::new(1024)?);
    let remembered = Remembered::recall(&startup.store);
    engine::release_start_up_memory();
    let started = now();
    node.epoch =
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(started.since(Time::ZERO));
    (node.previous_paths, node.known_peers) = (remembered.paths.clone(), remembered.peers.clone());
    node.clock = Some(now);
    match memory.or(is_adopted.then(Default::default)) {
        Some(memory) => node.resume(started, memory, is_adopted),
        None => node.start(started, None),
    }
    dataplane.take_over()?;
    let mut holds = Holds::new(interfaces.clone());
    let mut control = Control {
        node,
        sockets,
        sender: dataplane.sender()?,
        beacon: dataplane.oam_tx(PRIORITY, repetitions)?,
        carrier: forwarding.carrier.clone(),
        instructions: instructions.clone(),
        news: news.clone(),
        has_reported: false,
    };
    let mut state = State::new(started, parts.clone(), interfaces, unfit);
    state.adopt_known_peers(remembered.peers.clone());
    let management = Arc::new(Management {
        model: RwLock::new(parts.model),
        state: Mutex::new(state),
        instructions: instructions.clone(),
        punctuality: control.beacon.jitter(),
        overflows: forwarding.dataplane.overflows(),
        spreading: forwarding.dataplane.spreading().clone(),
        forwarding: Mutex::new(forwarding),
        runtime,
        warnings,
        dataplane_warnings: Mutex::default(),
        notifier: Arc::default(),
        log: Default::default(),
    });
    management.follow_warnings(&management.forwarding());
    let handle = Handle::new(&management, startup);
    let follower = Arc::downgrade(&management);
    spawn("interfaces", move || follow_interfaces(&follower))?;

    let control = spawn("control", move || (control.run(), control))?;
    let (reload, reloads) = std::sync::mpsc::sync_channel(1);
    let weak = Arc::downgrade(&management);
    spawn("signals", move || lifetime::obey_signals(&reload, &weak))?;
    let mode = if runtime.native_xdp { "native" } else { "generic" };
    tracing::info!("node {} is running: {} engine, {mode} XDP", settings.name, settings.engine);
    if is_warm {
        let tables = if is_adopted {
            "adopted the tables"
        } else {
            "rebuilt the tables, whose layout or size has changed"
        };
        management.record(EventKind::Node, &settings.name, format!("warm restart: {tables}"));
    }
    if let Some(why) = not_applied {
        handle.raise_file_not_applied(&why);
    }
    // The launch needs answers, and this thread is about to be the one that gives them.
    let (node, surfaces) = (Arc::downgrade(&management), surfaces.to_vec());
    let launch = Launch { node, handle, socket: socket.clone(), surfaces, remembered, reloads, is_warm };
    let launch = spawn("launch", move || launch.run())?;

    management.keep(&news, &mut holds, || control.is_finished());
    let (ending, control) = control.join().map_err(|_| io::Error::other("the control thread crashed"))?;
    let launched =
        || launch.join().map_err(|_| io::Error::other("the launch crashed"))?.map_err(StartError::Refused);
    let leaving = match ending {
        Ok(Ending::Stop) => {
            lifetime::stop(control, management);
            return launched().inspect(|()| tracing::info!("node {} has stopped", settings.name));
        }
        Ok(Ending::Leave(None)) => launched(),
        Ok(Ending::Leave(Some(successor))) => Err(upgrade::step_aside(path, successor).into()),
        Err(error) => Err(error.into()),
    };
    // All stays as a crash would leave it. The beacon sends until the process ends and the continuity process wakes.
    std::mem::forget((control, management, holds));
    leaving
}
