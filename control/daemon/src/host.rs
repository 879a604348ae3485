//! What the daemon knows of the machine and the engine, and the I/O-free node doesn't.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use switchback_api::Snapshot;
use switchback_api::handle::lock;
use switchback_api::snapshot::{Runtime, Spread};
use switchback_core::Reason;
use switchback_engine::{self as engine, Dataplane, Overflows, Spreading, TxJitter};
use switchback_model::{Model, Role, XdpMode};

use crate::{PRIORITY, port_warnings};

pub struct Host {
    pub runtime: Runtime,
    /// That of the OAM transmitter, once it runs.
    pub tx_jitter: Arc<TxJitter>,
    pub spreading: Arc<Spreading>,
    overflows: Overflows,
    /// Those that concern the machine, and so outlast a configuration.
    warnings: Vec<String>,
    /// A copy, so that a snapshot needn't wait for the dataplane's lock.
    dataplane_warnings: Mutex<Vec<String>>,
}

impl Host {
    /// Finds out what the machine allows, and logs a warning for each thing that it doesn't.
    pub fn new(
        dataplane: &Dataplane,
        model: &Model,
        pins_warning: Option<String>,
        store_warning: Option<String>,
    ) -> Self {
        let attachment = dataplane.attachment();
        let real_time = std::thread::spawn(|| switchback_linux::real_time(PRIORITY).is_ok());
        let runtime = Runtime {
            native_xdp: attachment.mode == engine::XdpHook::Native,
            zero_copy: attachment.zero_copy,
            workers: attachment.workers,
            real_time: real_time.join().unwrap_or(false),
        };
        let mut warnings = Vec::from_iter(pins_warning);
        if !runtime.native_xdp && model.settings.xdp_mode == XdpMode::Auto {
            warnings.push(
                "a driver has no native XDP, so all ports run in generic mode, which is several times slower"
                    .into(),
            );
        }
        if !runtime.real_time {
            warnings.push(
                "real-time priority isn't allowed, so a busy machine can delay OAM; grant CAP_SYS_NICE"
                    .into(),
            );
        }
        warnings.extend(store_warning);
        // The node at the far end of a network port may be about to start.
        let of_ports = port_warnings::find(model, runtime.native_xdp, |role| role != Role::Network);
        for warning in warnings.iter().chain(&of_ports) {
            tracing::warn!("{warning}");
        }
        Self {
            runtime,
            tx_jitter: Arc::default(),
            spreading: dataplane.spreading().clone(),
            overflows: dataplane.overflows(),
            warnings,
            dataplane_warnings: Mutex::default(),
        }
    }

    /// Copies the dataplane's warnings, and logs those that have come or gone.
    pub fn update_warnings(&self, dataplane: &Dataplane) {
        let new: Vec<_> = dataplane.warnings().collect();
        let old = std::mem::replace(&mut *lock(&self.dataplane_warnings), new.clone());
        for warning in old.iter().filter(|warning| !new.contains(warning)) {
            tracing::info!("warning cleared: {warning}");
        }
        for warning in new.iter().filter(|warning| !old.contains(warning)) {
            tracing::warn!("{warning}");
        }
    }

    pub fn add_to(&self, snapshot: &mut Snapshot) {
        snapshot.warnings.extend(self.warnings.iter().cloned());
        snapshot.warnings.extend(lock(&self.dataplane_warnings).iter().cloned());
        snapshot.runtime = self.runtime;
        snapshot.timing.latest_send = Duration::from_nanos(self.tx_jitter.max_delay.load(Relaxed));
        snapshot.timing.longest_send_gap = Duration::from_nanos(self.tx_jitter.longest_gap.load(Relaxed));
        for drops in snapshot.drops.iter_mut().filter(|drops| drops.name == Reason::ReceiveRingFull.name()) {
            drops.frames += self.overflows.total() + self.spreading.lost();
        }
        for port in &mut snapshot.ports {
            port.oam_queue = engine::oam_queue(&port.name);
        }
        snapshot.spread = self.spreading.frames().map(|(cpu, frames)| Spread { cpu, frames }).collect();
    }
}
