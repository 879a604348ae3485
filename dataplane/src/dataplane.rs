//! Starting, changing and stopping all that forwards.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use switchback_core::interface::{Ingress, MAX_INTERFACES, MAX_QUEUES};

use crate::error::Context;
use crate::isolation::Isolation;
use crate::manifest::{MANIFEST, Manifest, Shape, cpu_count};
use crate::oam_queue::OamQueues;
use crate::ports::Ports;
use crate::programs::Programs;
use crate::sender::SharedIfindexes;
use crate::tables::{CarryOver, Numbering, Sizes, Used};
use crate::xsk::{Dimensions, Workers};
use crate::{
    Beacon, ControlSockets, Draft, Error, Overflows, Pins, Repetitions, Sender, SocketChanges, Spreading,
    Standby, Tables, Tap, XdpMode, monotonic_ns,
};

/// What is fixed for as long as a dataplane runs.
pub struct Setup {
    /// The AF_XDP engine, not the XDP one.
    pub workers_forward: bool,
    /// `None` is native, with a fall-back to generic.
    pub mode: Option<XdpMode>,
    /// The CPUs that workers are pinned to, in turn.
    pub worker_cpus: Vec<usize>,
    /// The CPUs that labelled data is spread over, if any. In the AF_XDP engine they are the workers' too.
    pub spread_cpus: Vec<usize>,
    /// How many frames of each queue can wait for a worker, where workers forward or copy data.
    pub receive_ring: u32,
    /// How many LSPs and services the tables have room for, beyond the first draft's.
    pub spare: u32,
    /// Without them nothing outlives the daemon.
    pub pins: Option<Arc<Pins>>,
    /// The file in which hitless services' numbers outlast the pins.
    pub numbers: PathBuf,
}

/// How the dataplane came to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub mode: XdpMode,
    pub zero_copy: bool,
    pub workers: u32,
}

/// Attached programs and running workers. Dropping it leaves the interfaces as they were found, unless it is to
/// [outlive](Self::outlive) its daemon.
pub struct Dataplane {
    oam_queues: OamQueues,
    ports: Ports,
    isolation: Isolation,
    programs: Programs,
    workers: Workers,
    spreading: Arc<Spreading>,
    tables: Arc<Tables>,
    sizes: Sizes,
    workers_forward: bool,
    ifindexes: SharedIfindexes,
    /// The handles of the draft that is in force.
    running: Draft,
    used: Vec<Used>,
    pins: Option<Arc<Pins>>,
    shape: Shape,
    standby: Option<Standby>,
    numbering: Numbering,
    /// `None` if the tables are the last daemon's.
    carry_over: Option<CarryOver>,
    /// The interfaces that the last daemon left isolated, until this one has taken over.
    found_isolated: Option<Vec<u32>>,
}

impl Drop for Dataplane {
    fn drop(&mut self) {
        if !self.ports.stay {
            self.detach();
        } else if let Some(found) = self.found_isolated.take() {
            self.isolation.add(&found);
            self.isolation.retain(&found);
        }
    }
}

impl Dataplane {
    /// Makes new tables. An interface that the last daemon left goes on with its own until [`Self::take_over`].
    pub fn start(setup: &Setup, draft: Draft) -> Result<(Self, ControlSockets), Error> {
        Self::make_tables(setup, draft, None)
    }

    /// `last` describes the pinned tables, if `draft` was made to replace them.
    fn make_tables(
        setup: &Setup,
        mut draft: Draft,
        last: Option<&Manifest>,
    ) -> Result<(Self, ControlSockets), Error> {
        let ports = Ports::new(setup.mode, setup.pins.clone());
        let dimensions = Dimensions::of(&draft, setup);
        let mut sizes = Sizes::of(&draft, setup.spare, cpu_count()? + dimensions.workers);
        let (mut carry_over, mut arrays) = (CarryOver::default(), Vec::new());
        if let Some((pins, last)) = setup.pins.as_ref().zip(last) {
            carry_over =
                CarryOver::find(pins, &last.sizes, &draft, &mut sizes, setup.spare > last.shape.spare);
            arrays = carry_over.arrays(pins);
        }
        Numbering::open(setup.numbers.clone()).resume(&draft);
        carry_over.fill(&mut draft, monotonic_ns());
        let programs = Programs::load_over(&sizes, setup.workers_forward, &setup.spread_cpus, &arrays)?;
        if let Some(pins) = &setup.pins {
            pins.forget(MANIFEST);
            programs.pin_maps(pins)?;
        }
        let (mut dataplane, sockets) = Self::assemble(setup, ports, programs, sizes, dimensions)?;
        dataplane.carry_over = Some(carry_over);
        dataplane.begin(sockets, draft)
    }

    /// Takes the tables that the last daemon left, with all their state, and revises them as `write` says. If they have
    /// another layout or too little room, it makes new ones that keep what they can. Gives `None` if there are none.
    pub fn adopt<T>(
        setup: &Setup,
        mut write: impl FnMut(&mut Draft) -> T,
    ) -> Result<Option<(Self, ControlSockets, T)>, Error> {
        let Some(pins) = &setup.pins else { return Ok(None) };
        let Some(last) = pins.read::<Manifest>(MANIFEST) else { return Ok(None) };
        if last.shape == Shape::of(setup)?
            && let Some(adopted) = Self::adopt_tables(setup, pins, &last, &mut write)?
        {
            return Ok(Some(adopted));
        }
        let mut draft = Draft::running(last.allotment.clone()).for_new_tables();
        let outcome = write(&mut draft);
        let (dataplane, sockets) = Self::make_tables(setup, draft, Some(&last))?;
        Ok(Some((dataplane, sockets, outcome)))
    }

    /// Whether its tables are the last daemon's.
    pub fn is_adopted(&self) -> bool {
        self.carry_over.is_none()
    }

    /// `None` if they have too little room.
    fn adopt_tables<T>(
        setup: &Setup,
        pins: &Pins,
        last: &Manifest,
        mut write: impl FnMut(&mut Draft) -> T,
    ) -> Result<Option<(Self, ControlSockets, T)>, Error> {
        let (sizes, dimensions) = (last.sizes, last.dimensions.clone());
        let mut ports = Ports::new(setup.mode, setup.pins.clone());
        ports.stay = true;
        let programs = Programs::load_over(&sizes, setup.workers_forward, &setup.spread_cpus, &pins.maps())?;
        let (mut dataplane, sockets) = Self::assemble(setup, ports, programs, sizes, dimensions)?;
        dataplane.running = Draft::running(last.allotment.clone());
        let Ok((draft, outcome)) = dataplane.draft(|draft| Ok::<_, Error>(write(draft))) else {
            return Ok(None);
        };
        dataplane.begin(sockets, draft).map(|(dataplane, sockets)| Some((dataplane, sockets, outcome)))
    }

    /// Finds out whether the kernel takes the programs that `draft` needs, and attaches nothing.
    pub fn rehearse(setup: &Setup, draft: &Draft) -> Result<(), Error> {
        check(draft.used())?;
        let mut programs =
            Programs::load(&Sizes::of(draft, 0, cpu_count()?), setup.workers_forward, &setup.spread_cpus)?;
        draft.used().iter().try_for_each(|used| programs.verify_ingress(used.role))
    }

    fn assemble(
        setup: &Setup,
        ports: Ports,
        mut programs: Programs,
        sizes: Sizes,
        dimensions: Dimensions,
    ) -> Result<(Self, ControlSockets), Error> {
        let Setup { workers_forward, ref worker_cpus, .. } = *setup;
        let cpus = cpu_count()?;
        let tables = Arc::new(Tables::shared(&sizes, &programs)?);
        let spreading = Spreading::new(setup, &tables, cpus);
        let (workers, sockets) =
            Workers::start(dimensions, (workers_forward, worker_cpus), (&tables, cpus), &mut programs)?;
        let isolation = Isolation::new(setup.pins.clone());
        let dataplane = Self {
            found_isolated: Some(isolation.held()),
            isolation,
            numbering: Numbering::open(setup.numbers.clone()),
            carry_over: None,
            oam_queues: OamQueues::default(),
            ports,
            programs,
            workers,
            spreading,
            tables,
            sizes,
            workers_forward,
            ifindexes: Arc::new(std::array::from_fn(|_| Default::default())),
            running: Draft::default(),
            used: Vec::new(),
            pins: setup.pins.clone(),
            shape: Shape::of(setup)?,
            standby: None,
        };
        Ok((dataplane, sockets))
    }

    fn begin(mut self, mut sockets: ControlSockets, draft: Draft) -> Result<(Self, ControlSockets), Error> {
        // Now, so that taking over is quick.
        draft.used().iter().try_for_each(|used| self.programs.verify_ingress(used.role))?;
        // Adopted programs send a worker frames as soon as it has a socket.
        self.workers.send_by(ifindexes_of(draft.used()));
        sockets.update(&mut self.apply(draft)?);
        for used in &self.used {
            self.isolation.clear_stale(used.interface.index);
        }
        Ok((self, sockets))
    }

    /// Replaces the last daemon's programs. Call it once the words have been written.
    pub fn take_over(&mut self) -> Result<(), Error> {
        // Taking it closes the old tables once their programs have been replaced.
        let carry_over = self.carry_over.as_mut().map(std::mem::take);
        if let Some(carry_over) = carry_over.as_ref().filter(|_| self.ports.has_inherited()) {
            carry_over.catch_up(&self.tables, monotonic_ns());
        }
        self.found_isolated = None;
        self.ports.take_over(&self.used, &mut self.programs)
    }

    /// Starts the continuity process, if there are pins for it to work from. `roll` names the one on duty.
    pub fn start_standby(&mut self, roll: PathBuf, priority: u8) -> Result<Option<Repetitions>, Error> {
        let Some(pins) = self.pins.clone() else { return Ok(None) };
        // An end point repeats two frames.
        let started = Standby::start(pins, roll, 2 * self.tables.point_count(), priority);
        let (standby, repetitions) = started.doing("start the continuity process")?;
        standby.use_interfaces(&self.used);
        self.standby = Some(standby);
        Ok(Some(repetitions))
    }

    pub fn standby(&mut self) -> Option<&mut Standby> {
        self.standby.as_mut()
    }

    /// Whether forwarding goes on when this is dropped. At first it does if it was going on before.
    pub fn outlive(&mut self, stays: bool) {
        self.ports.stay = stays && self.pins.is_some();
    }

    /// Ends the continuity process, gives the interfaces back and removes the pins.
    pub fn detach(&mut self) {
        self.standby.take().into_iter().for_each(Standby::dismiss);
        self.oam_queues = OamQueues::default();
        self.isolation.retain(&[]);
        self.ports.give_back();
        self.numbering.note(&self.tables, &self.running, true);
        self.pins = None;
    }

    /// Has the kernel do without the AF_XDP sockets, so that closing them a moment later loses no frame.
    pub fn withdraw_sockets(&mut self) {
        self.workers.withdraw(&self.used, &mut self.programs);
    }

    /// Tells the next daemon how to adopt the tables. Without this it makes new ones.
    fn write_manifest(&self, pins: &Pins) {
        let manifest = Manifest {
            shape: self.shape.clone(),
            sizes: self.sizes,
            dimensions: self.workers.dimensions().clone(),
            allotment: self.running.allotment(),
        };
        if let Err(error) = pins.write(MANIFEST, &manifest) {
            tracing::warn!("{error}");
        }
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
        check(draft.used())?;
        // Tables that a crash leaves half revised must not be adopted.
        self.pins.iter().for_each(|pins| pins.forget(MANIFEST));
        let (before, wanted) = (self.isolation.held(), draft.isolated.clone());
        self.isolation.add(&wanted);
        let outcome = self.revise(draft);
        self.isolation.retain(if outcome.is_ok() { &wanted } else { &before });
        self.isolation.flush_autoconfiguration();
        self.numbering.note(&self.tables, &self.running, false);
        self.pins
            .iter()
            .filter(|_| outcome.is_ok() || !self.used.is_empty())
            .for_each(|pins| self.write_manifest(pins));
        outcome
    }

    fn revise(&mut self, draft: Draft) -> Result<SocketChanges, Error> {
        let used = draft.used();
        // A program leaves an interface alone until the tables name it, so all that can fail comes first.
        let taken = self.ports.take(used, &mut self.programs)?;
        let native = self.ports.mode() == XdpMode::Native;
        self.workers.serve(used, self.workers_forward && native, &mut self.programs)?;
        // Generic XDP's copies share their bytes, so there the workers make them.
        self.programs.open_exits(used, if native { draft.port_sets() } else { &[] })?;
        let copies_in_workers = draft.copies_in_workers() || !(native || draft.port_sets().is_empty());
        self.spreading.open_queues(&mut self.programs.object, copies_in_workers)?;

        let ifindexes = ifindexes_of(used);
        self.standby.iter().for_each(|standby| standby.use_interfaces(used));
        self.ifindexes.iter().zip(ifindexes).for_each(|(cell, ifindex)| cell.store(ifindex, Relaxed));
        self.workers.send_by(ifindexes);
        self.tables.revise(&draft);
        self.ports.keep(used, taken);
        self.oam_queues.keep(&draft, self.workers_forward.then(|| self.workers.count()));
        self.used = used.to_vec();
        self.running = draft.settled();
        Ok(self.workers.take_changes())
    }

    /// The names of the interfaces that are in use.
    pub fn interface_names(&self) -> Vec<&str> {
        self.used.iter().map(|used| used.interface.name.as_str()).collect()
    }

    /// Starts to capture an interface, until [`Self::untap`]. Gives `None` if none of this name is in use.
    pub fn tap(&mut self, name: &str, only_oam: bool) -> Result<Option<Tap>, Error> {
        let Some(used) = self.used.iter().find(|used| used.interface.name == name) else { return Ok(None) };
        let ifindex = used.interface.index;
        if self.programs.is_tapped(ifindex) {
            return Err(Error(format!("{name} is being captured already; stop that capture first")));
        }
        // Both directions start together, once the slow part is over.
        let opened =
            self.set_tapped(ifindex, true).and_then(|()| Tap::open(&mut self.programs, ifindex, only_oam));
        opened.map(Some).inspect_err(|_| drop(self.set_tapped(ifindex, false)))
    }

    pub fn untap(&mut self, tap: &mut Tap) -> Result<(), Error> {
        tap.close(&mut self.programs).and(self.set_tapped(tap.ifindex(), false))
    }

    fn set_tapped(&mut self, ifindex: u32, on: bool) -> Result<(), Error> {
        self.programs.set_tapped(ifindex, on).and(self.ports.renew_program(ifindex, &mut self.programs))
    }

    /// Turns off again any offload that would hide frames from XDP. Call it now and then.
    pub fn check_offloads(&mut self) {
        self.ports.check_offloads();
    }

    /// Puts back filters that were removed, and notes hitless services' numbers. Call it now and then.
    pub fn tend(&mut self) {
        self.isolation.add(&self.isolation.held());
        self.isolation.flush_autoconfiguration();
        self.numbering.note(&self.tables, &self.running, false);
    }

    /// What the interfaces lack that the last draft asked for.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.isolation.warnings()
    }

    pub fn tables(&self) -> &Arc<Tables> {
        &self.tables
    }

    /// The control thread's way to send.
    pub fn sender(&self) -> Result<Sender, Error> {
        Sender::open(self.ifindexes.clone(), self.tables.clone(), self.tables.control_lane())
    }

    /// Starts the thread that repeats OAM, and keeps the continuity process's `copy` up to date.
    pub fn beacon(&self, priority: u8, copy: Option<Repetitions>) -> Result<Beacon, Error> {
        Beacon::start(
            Sender::open(self.ifindexes.clone(), self.tables.clone(), self.tables.beacon_lane())?,
            priority,
            copy,
        )
    }

    pub fn attachment(&self) -> Attachment {
        Attachment {
            mode: self.ports.mode(),
            zero_copy: self.workers.zero_copy(),
            workers: self.workers.count(),
        }
    }

    pub fn spreading(&self) -> &Arc<Spreading> {
        &self.spreading
    }

    pub fn overflows(&self) -> Overflows {
        self.workers.overflows()
    }
}

fn ifindexes_of(used: &[Used]) -> [u32; MAX_INTERFACES] {
    let mut ifindexes = [0; MAX_INTERFACES];
    used.iter().for_each(|used| ifindexes[used.id.index()] = used.interface.index);
    ifindexes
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
