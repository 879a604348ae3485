//! Starting, changing and stopping all that forwards.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use switchback_core::interface::{Ingress, MAX_INTERFACES, MAX_QUEUES};
use switchback_linux::monotonic_ns;
use switchback_tables::{
    CarryOver, PrepareError, RunningTables, Sizes, Tables, TablesBuilder, UsedInterface,
};

use crate::error::Context;
use crate::isolation::Isolation;
use crate::manifest::{MANIFEST, Manifest, Shape, cpu_count};
use crate::numbering::Numbering;
use crate::oam_queue::OamQueues;
use crate::ports::Ports;
use crate::programs::Programs;
use crate::sender::SharedIfindexes;
use crate::tx_capture::TxCaptures;
use crate::xsk::{Dimensions, Workers};
use crate::{
    ControlSockets, Error, OamTx, Overflows, Pins, SavedFrames, Sender, Setup, SocketChanges, Spreading,
    Standby, Tap, XdpHook,
};

/// The modes that the dataplane runs in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub mode: XdpHook,
    pub zero_copy: bool,
    pub workers: u32,
}

/// Attached programs and running workers. Dropping it leaves the interfaces as they were found, unless it is
/// [persistent](Self::set_persistent).
pub struct Dataplane {
    oam_queues: OamQueues,
    ports: Ports,
    isolation: Isolation,
    programs: Programs,
    workers: Workers,
    spreading: Arc<Spreading>,
    running: RunningTables,
    captures: Arc<TxCaptures>,
    workers_forward: bool,
    ifindexes: SharedIfindexes,
    used: Vec<UsedInterface>,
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
        if !self.ports.persistent {
            self.detach();
        } else if let Some(found) = self.found_isolated.take() {
            self.isolation.add(&found);
            self.isolation.retain(&found);
        }
    }
}

impl Dataplane {
    /// Makes new tables. An interface that the last daemon left goes on with its own until [`Self::take_over`].
    pub fn start(setup: &Setup, builder: TablesBuilder) -> Result<(Self, ControlSockets), Error> {
        Self::make_tables(setup, builder, None)
    }

    /// `last` describes the pinned tables, if `builder` was made to replace them.
    fn make_tables(
        setup: &Setup,
        mut builder: TablesBuilder,
        last: Option<&Manifest>,
    ) -> Result<(Self, ControlSockets), Error> {
        let ports = Ports::new(setup.mode, setup.pins.clone());
        let dimensions = Dimensions::of(&builder, setup);
        let mut sizes = Sizes::of(&builder, setup.spare, cpu_count()? + dimensions.workers);
        let (mut carry_over, mut arrays) = (CarryOver::default(), Vec::new());
        if let Some((pins, last)) = setup.pins.as_ref().zip(last) {
            carry_over = CarryOver::find(
                |extent| pins.table(extent).ok(),
                &last.sizes,
                &builder,
                &mut sizes,
                setup.spare > last.shape.spare,
            );
            arrays = pins.maps();
            arrays.retain(|(name, _)| carry_over.shares(name));
        }
        let numbering = Numbering::open(setup.numbers.clone());
        numbering.resume(&mut builder);
        carry_over.fill(&mut builder, monotonic_ns());
        let programs = Programs::load_over(&sizes, setup.workers_forward, &setup.spread_cpus, &arrays)?;
        if let Some(pins) = &setup.pins {
            pins.forget(MANIFEST);
            programs.pin_maps(pins)?;
        }
        let (mut dataplane, sockets) = Self::assemble(setup, ports, programs, sizes, dimensions, numbering)?;
        dataplane.carry_over = Some(carry_over);
        dataplane.begin(sockets, builder)
    }

    /// Takes the tables that the last daemon left, with all their state, and revises them as `write` says. If they have
    /// another layout or too little room, it makes new ones that keep what they can. Gives `None` if there are none.
    pub fn adopt<T>(
        setup: &Setup,
        mut write: impl FnMut(&mut TablesBuilder) -> T,
    ) -> Result<Option<(Self, ControlSockets, T)>, Error> {
        let Some(pins) = &setup.pins else { return Ok(None) };
        let Some(last) = pins.read::<Manifest>(MANIFEST) else { return Ok(None) };
        if last.shape == Shape::of(setup)?
            && let Some(adopted) = Self::adopt_tables(setup, pins, &last, &mut write)?
        {
            return Ok(Some(adopted));
        }
        let mut builder = TablesBuilder::for_new_tables(last.handle_map.clone());
        let outcome = write(&mut builder);
        let (dataplane, sockets) = Self::make_tables(setup, builder, Some(&last))?;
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
        mut write: impl FnMut(&mut TablesBuilder) -> T,
    ) -> Result<Option<(Self, ControlSockets, T)>, Error> {
        let (sizes, dimensions) = (last.sizes, last.dimensions.clone());
        let mut ports = Ports::new(setup.mode, setup.pins.clone());
        ports.persistent = true;
        let programs = Programs::load_over(&sizes, setup.workers_forward, &setup.spread_cpus, &pins.maps())?;
        let numbering = Numbering::open(setup.numbers.clone());
        let (mut dataplane, sockets) = Self::assemble(setup, ports, programs, sizes, dimensions, numbering)?;
        dataplane.running.adopt(last.handle_map.clone());
        let Ok((builder, outcome)) = dataplane.prepare(|builder| Ok::<_, Error>(write(builder))) else {
            return Ok(None);
        };
        dataplane.begin(sockets, builder).map(|(dataplane, sockets)| Some((dataplane, sockets, outcome)))
    }

    /// Finds out whether the kernel takes the programs that `builder` needs, and attaches nothing.
    pub fn dry_run(setup: &Setup, builder: &TablesBuilder) -> Result<(), Error> {
        check(builder.used())?;
        let mut programs =
            Programs::load(&Sizes::of(builder, 0, cpu_count()?), setup.workers_forward, &setup.spread_cpus)?;
        builder.used().iter().try_for_each(|used| programs.verify_ingress(used.role))
    }

    fn assemble(
        setup: &Setup,
        ports: Ports,
        mut programs: Programs,
        sizes: Sizes,
        dimensions: Dimensions,
        numbering: Numbering,
    ) -> Result<(Self, ControlSockets), Error> {
        let cpus = cpu_count()?;
        let (running, captures) = (RunningTables::new(programs.tables(sizes)?), Arc::default());
        let spreading = Spreading::new(setup, running.tables(), cpus);
        let (workers, sockets) =
            Workers::start(dimensions, setup, running.tables(), cpus, &captures, &mut programs)?;
        let isolation = Isolation::new(setup.pins.clone());
        let dataplane = Self {
            found_isolated: Some(isolation.held()),
            isolation,
            numbering,
            carry_over: None,
            oam_queues: OamQueues::default(),
            ports,
            programs,
            workers,
            spreading,
            running,
            captures,
            workers_forward: setup.workers_forward,
            ifindexes: Arc::new(std::array::from_fn(|_| Default::default())),
            used: Vec::new(),
            pins: setup.pins.clone(),
            shape: Shape::of(setup)?,
            standby: None,
        };
        Ok((dataplane, sockets))
    }

    fn begin(
        mut self,
        mut sockets: ControlSockets,
        builder: TablesBuilder,
    ) -> Result<(Self, ControlSockets), Error> {
        // Verified here, so that taking over is quick.
        builder.used().iter().try_for_each(|used| self.programs.verify_ingress(used.role))?;
        // Adopted programs send a worker frames as soon as it has a socket.
        self.workers.set_ifindexes(ifindexes_of(builder.used()));
        sockets.update(&mut self.apply(builder)?);
        for used in &self.used {
            self.isolation.clear_stale(used.interface.index);
        }
        Ok((self, sockets))
    }

    /// Replaces the last daemon's programs. Call it once the selectors have been written.
    pub fn take_over(&mut self) -> Result<(), Error> {
        // Taking it closes the old tables once their programs have been replaced.
        let carry_over = self.carry_over.as_mut().map(std::mem::take);
        if let Some(carry_over) = carry_over.as_ref().filter(|_| self.ports.has_inherited()) {
            carry_over.catch_up(self.tables(), monotonic_ns());
        }
        self.found_isolated = None;
        self.ports.take_over(&self.used, &mut self.programs)
    }

    /// Starts the continuity process, if there are pins for it to work from.
    pub fn start_standby(&mut self, pid_file: PathBuf, priority: u8) -> Result<Option<SavedFrames>, Error> {
        let Some(pins) = self.pins.clone() else { return Ok(None) };
        // A MEP repeats up to two frames.
        let started =
            Standby::start(pins, pid_file, 2 * self.tables().sizes().punt_sources as usize, priority);
        let (standby, repetitions) = started.doing("start the continuity process")?;
        standby.use_interfaces(&self.used);
        self.standby = Some(standby);
        Ok(Some(repetitions))
    }

    pub fn standby(&mut self) -> Option<&mut Standby> {
        self.standby.as_mut()
    }

    /// Whether forwarding goes on when this is dropped. At first it does if it was going on before.
    pub fn set_persistent(&mut self, persistent: bool) {
        self.ports.persistent = persistent && self.pins.is_some();
    }

    /// Ends the continuity process, gives the interfaces back and removes the pins.
    pub fn detach(&mut self) {
        if let Some(standby) = self.standby.take() {
            standby.stop();
        }
        self.oam_queues = OamQueues::default();
        self.isolation.retain(&[]);
        self.ports.release();
        self.numbering.save(&self.running, true);
        self.pins = None;
    }

    /// Has XDP stop using the AF_XDP sockets, so that closing them a moment later loses no frame.
    pub fn withdraw_sockets(&mut self) {
        self.workers.withdraw(&self.used, &mut self.programs);
    }

    /// Tells the next daemon how to adopt the tables. Without this it makes new ones.
    fn write_manifest(&self, pins: &Pins) {
        let manifest = Manifest {
            shape: self.shape.clone(),
            sizes: *self.tables().sizes(),
            dimensions: self.workers.dimensions().clone(),
            handle_map: self.running.handle_map(),
        };
        if let Err(error) = pins.write(MANIFEST, &manifest) {
            tracing::warn!("{error}");
        }
    }

    /// As [`RunningTables::prepare`], and checks the interfaces too.
    pub fn prepare<T, E: From<Error>>(
        &mut self,
        write: impl FnMut(&mut TablesBuilder) -> Result<T, E>,
    ) -> Result<(TablesBuilder, T), E> {
        let (builder, outcome) = self.running.prepare(write).map_err(|error| match error {
            PrepareError::Write(error) => error,
            PrepareError::Full(full) => Error::from(full).into(),
        })?;
        check(builder.used())?;
        Ok((builder, outcome))
    }

    /// Forwards as `builder` says from now on, or fails and goes on as before. No frame of what it leaves alone is
    /// lost. The result is for the [`ControlSockets`].
    pub fn apply(&mut self, builder: TablesBuilder) -> Result<SocketChanges, Error> {
        check(builder.used())?;
        // Tables that a crash leaves half revised must not be adopted.
        if let Some(pins) = &self.pins {
            pins.forget(MANIFEST);
        }
        let (before, wanted) = (self.isolation.held(), builder.isolated.clone());
        self.isolation.add(&wanted);
        let outcome = self.revise(builder);
        self.isolation.retain(if outcome.is_ok() { &wanted } else { &before });
        self.isolation.flush_autoconfiguration();
        self.numbering.save(&self.running, false);
        if let Some(pins) = &self.pins
            && (outcome.is_ok() || !self.used.is_empty())
        {
            self.write_manifest(pins);
        }
        outcome
    }

    fn revise(&mut self, builder: TablesBuilder) -> Result<SocketChanges, Error> {
        let used = builder.used();
        // A program leaves an interface alone until the tables name it, so all that can fail comes first.
        let taken = self.ports.take(used, &mut self.programs)?;
        let native = self.ports.mode() == XdpHook::Native;
        self.workers.serve(used, self.workers_forward && native, &mut self.programs)?;
        // Generic XDP's copies share their bytes, so there the workers make them.
        self.programs.open_exits(used, if native { builder.port_sets() } else { &[] })?;
        let copies_in_workers = builder.copies_in_workers() || !(native || builder.port_sets().is_empty());
        self.spreading.open_queues(&mut self.programs.object, copies_in_workers)?;

        let ifindexes = ifindexes_of(used);
        if let Some(standby) = &self.standby {
            standby.use_interfaces(used);
        }
        for (cell, ifindex) in self.ifindexes.iter().zip(ifindexes) {
            cell.store(ifindex, Relaxed);
        }
        self.workers.set_ifindexes(ifindexes);
        self.used = used.to_vec();
        let oam_queues = builder.oam_queues.clone();
        self.running.commit(builder);
        self.ports.keep(&self.used, taken);
        self.oam_queues.keep(&self.used, &oam_queues, self.workers_forward.then(|| self.workers.count()));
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
            return Err(Error::AlreadyCaptured(name.into()));
        }
        // Both directions start together, once the slow part is over.
        let opened = self
            .set_tapped(ifindex, true)
            .and_then(|()| Tap::open(&mut self.programs, &self.captures, ifindex, only_oam));
        opened.map(Some).inspect_err(|_| drop(self.set_tapped(ifindex, false)))
    }

    pub fn untap(&mut self, tap: &mut Tap) -> Result<(), Error> {
        tap.close(&mut self.programs, &self.captures).and(self.set_tapped(tap.ifindex(), false))
    }

    fn set_tapped(&mut self, ifindex: u32, on: bool) -> Result<(), Error> {
        self.programs.set_tapped(ifindex, on).and(self.ports.renew_program(ifindex, &mut self.programs))
    }

    /// Turns off again any offload that would hide frames from XDP. Call it periodically.
    pub fn check_offloads(&mut self) {
        self.ports.check_offloads();
    }

    /// Puts back tc filters that were deleted, and saves hitless services' sequence numbers. Call it periodically.
    pub fn housekeeping(&mut self) {
        self.isolation.repair();
        self.isolation.flush_autoconfiguration();
        self.numbering.save(&self.running, false);
    }

    /// Why any interface isn't isolated as the configuration asks.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.isolation.warnings()
    }

    pub fn tables(&self) -> &Arc<Tables> {
        self.running.tables()
    }

    /// Opens the control thread's sender.
    pub fn sender(&self) -> Result<Sender, Error> {
        Sender::open(
            self.ifindexes.clone(),
            self.tables().clone(),
            self.tables().control_stats(),
            self.captures.clone(),
        )
    }

    /// Starts the OAM transmitter, which keeps the continuity process's `copy` up to date.
    pub fn oam_tx(&self, priority: u8, copy: Option<SavedFrames>) -> Result<OamTx, Error> {
        let tables = self.tables();
        let sender = Sender::open(
            self.ifindexes.clone(),
            tables.clone(),
            tables.oam_tx_stats(),
            self.captures.clone(),
        )?;
        OamTx::start(sender, priority, copy)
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

fn ifindexes_of(used: &[UsedInterface]) -> [u32; MAX_INTERFACES] {
    let mut ifindexes = [0; MAX_INTERFACES];
    for used in used {
        ifindexes[used.id.index()] = used.interface.index;
    }
    ifindexes
}

fn check(used: &[UsedInterface]) -> Result<(), Error> {
    for (position, UsedInterface { interface, .. }) in used.iter().enumerate() {
        let name = &interface.name;
        if interface.queues > MAX_QUEUES {
            return Err(Error::TooManyQueues(name.clone()));
        }
        let slot = Ingress::slot(interface.index);
        if let Some(other) =
            used[..position].iter().find(|other| Ingress::slot(other.interface.index) == slot)
        {
            return Err(Error::IndexClash(name.clone(), other.interface.name.clone()));
        }
    }
    Ok(())
}
