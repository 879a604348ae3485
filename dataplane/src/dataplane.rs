//! Starting and stopping all that forwards.

use std::sync::Arc;

use switchback_core::interface::{Ingress, InterfaceId, MAX_QUEUES, Role};

use crate::error::Context;
use crate::kernel::packet::Transmitter;
use crate::programs::Programs;
use crate::tables::Sizes;
use crate::xsk::{Dimensions, Workers};
use crate::{Beacon, ControlSockets, Draft, Error, Interface, Sender, Tables, XdpMode};

/// What a node asks of the dataplane.
pub struct Setup {
    /// In the order of their [`InterfaceId`]s.
    pub interfaces: Vec<(Interface, Role)>,
    pub draft: Draft,
    /// The AF_XDP engine, not the XDP one.
    pub workers_forward: bool,
    /// `None` is native, with a fall-back to generic.
    pub mode: Option<XdpMode>,
    /// The CPUs that workers are pinned to, in turn.
    pub worker_cpus: Vec<usize>,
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
    programs: Programs,
    workers: Workers,
    tables: Arc<Tables>,
    attachment: Attachment,
    ifindexes: Vec<u32>,
    _promiscuous: Transmitter,
}

impl Dataplane {
    pub fn start(setup: Setup) -> Result<(Self, ControlSockets), Error> {
        let Setup { interfaces, draft, workers_forward, mode, worker_cpus } = setup;
        check(&interfaces)?;
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error).doing("count the CPUs")? as u32;
        let dimensions = Dimensions::new(&interfaces, &draft, workers_forward, worker_cpus, cpus);
        let port_sets = draft.port_sets().to_vec();

        let sizes = Sizes::of(&draft, cpus + dimensions.workers);
        let mut programs = Programs::load(&sizes, interfaces.len(), workers_forward)?;
        let tables = Arc::new(Tables::shared(draft, &sizes, &programs.object)?);

        let promiscuous = Transmitter::open().doing("open a packet socket")?;
        for (interface, _) in &interfaces {
            promiscuous
                .promiscuous(interface.index)
                .doing(format_args!("make {} promiscuous", interface.name))?;
        }

        let mode = programs.attach(&interfaces, mode)?;
        let zero_copy = workers_forward && mode == XdpMode::Native;
        let (workers, sockets) = Workers::start(&interfaces, &dimensions, zero_copy, &tables, &mut programs)?;
        // Generic XDP's copies share their bytes, so there the workers make them.
        programs.open_exits(&interfaces, if mode == XdpMode::Native { &port_sets } else { &[] })?;

        let attachment = Attachment { mode, zero_copy: workers.zero_copy(), workers: dimensions.workers };
        let ifindexes = interfaces.iter().map(|(interface, _)| interface.index).collect();
        Ok((Self { programs, workers, tables, attachment, ifindexes, _promiscuous: promiscuous }, sockets))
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
        self.attachment
    }

    /// Frames that found a receive ring full, which only the kernel counts.
    pub fn overflows(&self) -> u64 {
        self.workers.overflows()
    }
}

impl Drop for Dataplane {
    fn drop(&mut self) {
        self.programs.detach();
    }
}

fn check(interfaces: &[(Interface, Role)]) -> Result<(), Error> {
    for (position, (interface, _)) in interfaces.iter().enumerate() {
        let name = &interface.name;
        if interface.queues > MAX_QUEUES {
            return Err(Error(format!(
                "interface {name} has more than {MAX_QUEUES} queues; run: ethtool -L {name} combined {MAX_QUEUES}"
            )));
        }
        let slot = Ingress::slot(interface.index);
        if let Some((other, _)) =
            interfaces[..position].iter().find(|(other, _)| Ingress::slot(other.index) == slot)
        {
            return Err(Error(format!(
                "interfaces {name} and {} are the same, or their indexes differ by a multiple of {}; create one again",
                other.name,
                Ingress::SLOTS
            )));
        }
    }
    Ok(())
}

impl Draft {
    /// Writes the row by which the core knows an interface, and returns it.
    pub fn interface(&mut self, id: InterfaceId, interface: &Interface) -> &Ingress {
        let row = self.at(Ingress::slot(interface.index));
        row.interface.set(id.0);
        row.address.set(switchback_core::ethernet::address(interface.address));
        row.jumbo.set(interface.is_jumbo());
        row
    }
}
