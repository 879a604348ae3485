//! The daemon: a node with real interfaces, a real clock and a control socket.

mod control;
mod far_ends;
mod holds;
mod management;
mod socket;

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use control::{Control, Instruction};
use holds::Holds;
use management::Management;
use nix::sys::signal::{SigSet, Signal};
use socket::ControlSocket;
use switchback_dataplane::{
    self as dataplane, Dataplane, Interface, LinkWatch, Mailbox, Setup, monotonic_ns,
};
use switchback_machines::Time;
use switchback_model::{Engine, Model, Role, XdpMode};

use crate::live::{Startup, recall_paths, remember_paths};
use crate::snapshot::Runtime;
use crate::{Compiled, Handle, Node, State, Unfit, compile};

/// The `SCHED_FIFO` priority of the control thread, the beacon and the link watch. It is one for all, so that none
/// preempts another in the middle of passing it something.
const PRIORITY: u8 = 80;
/// How long a stopping node waits for requests that it has begun.
const LAST_REQUESTS: Duration = Duration::from_secs(3);

/// Why a node couldn't start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Dataplane(#[from] dataplane::Error),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("{0}")]
    Socket(String),
    #[error("{0}")]
    Surface(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

fn now() -> Time {
    Time(monotonic_ns())
}

fn find_interfaces(model: &Model) -> Result<Vec<Interface>, dataplane::Error> {
    model.interfaces.iter().map(|interface| Interface::find(&interface.name)).collect()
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
    for port in &model.bridge.ports {
        if let Some(stack) = &port.stack {
            dataplane::connect_stack(&model[port.interface].name, &stack.interface, stack.address)?;
        }
    }
    let found = find_interfaces(&model)?;
    let Compiled { interfaces, draft, layout, mut warnings } = compile(&model, found.clone())?;
    let socket = ControlSocket::bind(&settings.socket_path()).map_err(StartError::Socket)?;

    let link_watch = LinkWatch::start(&found, settings.netlink, settings.carrier_poll, PRIORITY)?;
    let (dataplane, sockets) = Dataplane::start(Setup {
        interfaces,
        draft,
        workers_forward: settings.engine == Engine::AfXdp,
        mode: match settings.xdp_mode {
            XdpMode::Auto => None,
            XdpMode::Native => Some(dataplane::XdpMode::Native),
            XdpMode::Generic => Some(dataplane::XdpMode::Generic),
        },
        worker_cpus: settings.worker_cpus.clone(),
    })?;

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
    warnings.iter().chain(&far_ends).for_each(|warning| tracing::warn!("{warning}"));

    let (started, layout, tables) = (now(), Arc::new(layout), dataplane.tables().clone());
    let beacon = dataplane.beacon(PRIORITY)?;
    let (instructions, news, sender) = (Mailbox::new(64)?, Mailbox::new(1024)?, dataplane.sender()?);
    let holds = Holds::new(found.clone());
    let management = Arc::new(Management {
        state: Mutex::new(State::new(
            started,
            (model.clone(), layout.clone(), tables.clone()),
            found,
            warnings,
        )),
        model: model.clone(),
        instructions: instructions.clone(),
        punctuality: beacon.punctuality(),
        runtime,
        dataplane,
        bell: Arc::default(),
    });
    let paths = recall_paths(&startup.store);
    let handle = Handle::new(&management, startup);
    let mut control = Control {
        node: Node::new(started, (model.clone(), layout, tables), &link_watch.down()),
        sockets,
        sender,
        beacon,
        carrier: link_watch.news().clone(),
        instructions: instructions.clone(),
        news: news.clone(),
    };

    let time_of_day = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    control.node.epoch = time_of_day.saturating_sub(now().since(Time::ZERO));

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
