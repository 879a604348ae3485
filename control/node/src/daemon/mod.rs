//! The daemon: a node with real interfaces, a real clock and a control socket.

mod control;
mod dispatch;
mod far_ends;
mod forwarding;
mod holds;
mod log;
mod management;
mod socket;

use std::io;
use std::sync::{Arc, Mutex, RwLock, Weak};
use std::time::{Duration, SystemTime};

use control::{Control, Instruction};
use forwarding::{Forwarding, Generation};
use holds::Holds;
pub use log::{LOG_BURST, LOG_SPACING};
use management::Management;
use nix::sys::signal::{SigSet, Signal};
use socket::ControlSocket;
use switchback_dataplane::{self as dataplane, Mailbox, monotonic_ns};
use switchback_machines::Time;
use switchback_model::{Role, XdpMode};

use crate::live::{Startup, recall_paths, remember_paths};
use crate::snapshot::Runtime;
use crate::{Handle, State, Unfit};

/// The `SCHED_FIFO` priority of the control thread, the beacon and the link watch. It is one for all, so that none
/// preempts another in the middle of passing it something.
const PRIORITY: u8 = 80;
/// How long a stopping node waits for requests that it has begun.
const LAST_REQUESTS: Duration = Duration::from_secs(3);

/// How often interfaces are looked up again.
const INTERFACE_CHECK: Duration = Duration::from_millis(500);

/// Why a node couldn't start, or change.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Dataplane(#[from] dataplane::Error),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Surface(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

fn now() -> Time {
    Time(monotonic_ns())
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
            tracing::error!("an interface has changed, and the node can't follow: {why}");
        }
        last = outcome;
    }
}

/// Starts a management surface on threads of its own, if the model asks for it. An error stops the node.
pub type Surface = fn(&Handle) -> Result<(), String>;

/// Runs a node until SIGINT or SIGTERM, and then leaves its interfaces as it found them. SIGHUP reloads it.
///
/// Call it before any other thread is started, so that the signals reach no other.
pub fn run(startup: Startup, surfaces: &[Surface]) -> Result<(), StartError> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block().map_err(io::Error::from)?;

    let model = startup.configuration.model().clone();
    let settings = &model.settings;
    let socket = ControlSocket::bind(&settings.socket_path()).map_err(StartError::Refused)?;
    let (mut forwarding, sockets, generation) = Forwarding::start(model.clone())?;
    let Generation { mut node, parts, interfaces, warnings: unfit, .. } = generation;
    forwarding.watch()?;
    let (dataplane, mut warnings) = (&forwarding.dataplane, Vec::new());

    let attachment = dataplane.attachment();
    let runtime = Runtime {
        native_xdp: attachment.mode == dataplane::XdpMode::Native,
        zero_copy: attachment.zero_copy,
        workers: attachment.workers,
        real_time: std::thread::spawn(|| dataplane::real_time(PRIORITY).is_ok()).join().unwrap_or(false),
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

    let (started, holds) = (now(), Holds::new(interfaces.clone()));
    let (instructions, news) = (Mailbox::new(64)?, Mailbox::new(1024)?);
    let paths = recall_paths(&startup.store);
    node.epoch =
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(started.since(Time::ZERO));
    node.remembered = paths.clone();
    node.stopwatch = Some(now);
    node.start(started, None);
    let control = Control {
        node,
        sockets,
        sender: dataplane.sender()?,
        beacon: dataplane.beacon(PRIORITY)?,
        carrier: forwarding.carrier.clone(),
        instructions: instructions.clone(),
        news: news.clone(),
    };
    let management = Arc::new(Management {
        model: RwLock::new(model.clone()),
        state: Mutex::new(State::new(started, parts, interfaces, unfit)),
        instructions: instructions.clone(),
        punctuality: control.beacon.punctuality(),
        overflows: dataplane.overflows(),
        forwarding: Mutex::new(forwarding),
        runtime,
        warnings,
        bell: Arc::default(),
        log: Default::default(),
    });
    let handle = Handle::new(&management, startup);
    let follower = Arc::downgrade(&management);
    std::thread::Builder::new().name("interfaces".into()).spawn(move || follow_interfaces(&follower))?;

    let control = std::thread::Builder::new().name("control".into()).spawn(move || control.run())?;
    let stop = move || {
        while instructions.send(Instruction::Stop).is_err() {
            std::thread::yield_now();
        }
    };
    let (node, stop_on_signal) = (handle.clone(), stop.clone());
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        while signals.wait() == Ok(Signal::SIGHUP) {
            match node.reload("SIGHUP", false, false) {
                Ok(changes) if changes.is_empty() => tracing::info!("reload: nothing to change"),
                Ok(_) => {}
                Err(refusal) => tracing::error!("reload refused: {refusal}"),
            }
        }
        stop_on_signal();
    })?;
    let node = handle.clone();
    std::thread::Builder::new().name("paths".into()).spawn(move || remember_paths(&node, paths))?;
    socket.serve(handle.clone())?;
    // A surface may need answers as it starts, and this thread is about to be the one that gives them.
    let surfaces = surfaces.to_vec();
    let surfaces = std::thread::Builder::new()
        .name("surfaces".into())
        .spawn(move || surfaces.iter().try_for_each(|start| start(&handle)).inspect_err(|_| stop()))?;
    let mode = if runtime.native_xdp { "native" } else { "generic" };
    tracing::info!("node {} is running: {} engine, {mode} XDP", settings.name, settings.engine);

    management.keep(&news, holds, || control.is_finished());
    control.join().map_err(|_| io::Error::other("the control thread crashed"))??;
    // A request in flight has a share of the dataplane, which restores the interfaces only when dropped.
    let deadline = now() + LAST_REQUESTS;
    while Arc::strong_count(&management) > 1 && now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
    }
    drop(management);
    surfaces.join().map_err(|_| io::Error::other("a surface crashed"))?.map_err(StartError::Surface)?;
    tracing::info!("node {} has stopped", settings.name);
    Ok(())
}
