//! Starting, changing and stopping all that forwards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use switchback_core::interface::{Ingress, MAX_INTERFACES, MAX_QUEUES};

use crate::error::Context;
use crate::oam_queue::OamQueues;
use crate::ports::Ports;
use crate::programs::Programs;
use crate::sender::SharedIfindexes;
use crate::tables::{Sizes, Used};
use crate::xsk::{Dimensions, Workers};
use crate::{Beacon, ControlSockets, Draft, Error, Overflows, Sender, SocketChanges, Tables, XdpMode};

/// What is fixed for as long as a dataplane runs.
pub struct Setup {
    /// The AF_XDP engine, not the XDP one.
    pub workers_forward: bool,
    /// `None` is native, with a fall-back to generic.
    pub mode: Option<XdpMode>,
    /// The CPUs that workers are pinned to, in turn.
    pub worker_cpus: Vec<usize>,
    /// How many LSPs and services the tables have room for, beyond the first draft's.
    pub spare: u32,
}

/// How the dataplane came to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub mode: XdpMode,
    pub zero_copy: bool,
    pub workers: u32,
}

/// Attached programs and running workers. Dropping it leaves the interfaces as they were found.
pub struct Dataplane {
    oam_queues: OamQueues,
    ports: Ports,
    programs: Programs,
    workers: Workers,
    tables: Arc<Tables>,
    sizes: Sizes,
    workers_forward: bool,
    ifindexes: SharedIfindexes,
    /// The handles of the draft that is in force.
    running: Draft,
}

impl Dataplane {
    pub fn start(setup: &Setup, draft: Draft) -> Result<(Self, ControlSockets), Error> {
        let Setup { workers_forward, mode, ref worker_cpus, spare } = *setup;
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error).doing("count the CPUs")? as u32;
        let dimensions = Dimensions::new(&draft, workers_forward, worker_cpus);
        let sizes = Sizes::of(&draft, spare, cpus + dimensions.workers);
        let mut programs = Programs::load(&sizes, workers_forward)?;
        let tables = Arc::new(Tables::shared(&sizes, &programs.object)?);
        let (workers, mut sockets) =
            Workers::start(dimensions, (workers_forward, worker_cpus), (&tables, cpus), &mut programs)?;
        let mut dataplane = Self {
            oam_queues: OamQueues::default(),
            ports: Ports::new(mode),
            programs,
            workers,
            tables,
            sizes,
            workers_forward,
            ifindexes: Arc::new(std::array::from_fn(|_| Default::default())),
            running: Draft::default(),
        };
        sockets.update(&mut dataplane.apply(draft)?);
        Ok((dataplane, sockets))
    }

    /// Has `write` fill a draft that can replace the running one. It is called again for each level of rows that
    /// turn out to change, so it must write the same each time.
    pub fn draft<T, E: From<Error>>(
        &mut self,
        mut write: impl FnMut(&mut Draft) -> Result<T, E>,
    ) -> Result<(Draft, T), E> {
        let mut draft = self.running.successor();
        loop {
            let outcome = write(&mut draft)?;
            if let Some(table) = self.sizes.outgrown_by(&draft) {
                return Err(Error(format!(
                    "the table of {table} has no room for this change; restart the node to apply it, \
                     and raise `spare` to leave more room"
                ))
                .into());
            }
            if !self.tables.conflict_with(&mut draft) {
                return check(draft.used()).map(|()| (draft, outcome)).map_err(E::from);
            }
            draft = draft.retry();
        }
    }

    /// Forwards as `draft` says from now on, or fails and goes on as before. No frame of what it leaves alone is
    /// lost. The result is for the [`ControlSockets`].
    pub fn apply(&mut self, draft: Draft) -> Result<SocketChanges, Error> {
        let used = draft.used();
        check(used)?;
        // A program leaves an interface alone until the tables name it, so all that can fail comes first.
        let taken = self.ports.take(used, &mut self.programs)?;
        let native = self.ports.mode() == XdpMode::Native;
        self.workers.serve(used, self.workers_forward && native, &mut self.programs)?;
        // Generic XDP's copies share their bytes, so there the workers make them.
        self.programs.open_exits(used, if native { draft.port_sets() } else { &[] })?;

        let mut ifindexes = [0; MAX_INTERFACES];
        used.iter().for_each(|used| ifindexes[used.id.index()] = used.interface.index);
        self.ifindexes.iter().zip(ifindexes).for_each(|(cell, ifindex)| cell.store(ifindex, Relaxed));
        self.workers.send_by(ifindexes);
        self.tables.revise(&draft);
        self.ports.keep(used, taken);
        self.oam_queues.keep(&draft, self.workers_forward.then(|| self.workers.count()));
        self.running = draft.settled();
        Ok(self.workers.take_changes())
    }

    /// Turns off again any offload that would hide frames from XDP. Call it now and then.
    pub fn check_offloads(&mut self) {
        self.ports.check_offloads();
    }

    pub fn tables(&self) -> &Arc<Tables> {
        &self.tables
    }

    /// The control thread's way to send.
    pub fn sender(&self) -> Result<Sender, Error> {
        Sender::open(self.ifindexes.clone(), self.tables.clone(), self.tables.control_lane())
    }

    /// Starts the thread that repeats OAM.
    pub fn beacon(&self, priority: u8) -> Result<Beacon, Error> {
        Beacon::start(
            Sender::open(self.ifindexes.clone(), self.tables.clone(), self.tables.beacon_lane())?,
            priority,
        )
    }

    pub fn attachment(&self) -> Attachment {
        Attachment {
            mode: self.ports.mode(),
            zero_copy: self.workers.zero_copy(),
            workers: self.workers.count(),
        }
    }

    pub fn overflows(&self) -> Overflows {
        self.workers.overflows()
    }
}

fn check(used: &[Used]) -> Result<(), Error> {
    for (position, Used { interface, .. }) in used.iter().enumerate() {
        let name = &interface.name;
        if interface.queues > MAX_QUEUES {
            return Err(Error(format!(
                "interface {name} has more than {MAX_QUEUES} queues; run: ethtool -L {name} combined {MAX_QUEUES}"
            )));
        }
        let slot = Ingress::slot(interface.index);
        if let Some(other) =
            used[..position].iter().find(|other| Ingress::slot(other.interface.index) == slot)
        {
            return Err(Error(format!(
                "interfaces {name} and {} are the same, or their indexes differ by a multiple of {}; create one again",
                other.interface.name,
                Ingress::SLOTS
            )));
        }
    }
    Ok(())
}
