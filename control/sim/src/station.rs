//! One simulated machine: a node, its tables and its state, from power-on to power-off.

use std::collections::BTreeMap;
use std::sync::Arc;

use switchback_core::interface::{Ingress, InterfaceId};
use switchback_core::{Buffer, Id, Verdict};
use switchback_machines::Time;
use switchback_model::Model;
use switchback_node::{Checkpoint, Compiled, Event, KnownPeers, Node, Parts, Report, State, Unfit, compile};
use switchback_tables::{Interface, Outgoing, PeriodicFrame, Tables, TablesBuilder, View};
use switchback_wire::Mac;

/// What a real node would learn of an interface from the kernel.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub address: Mac,
    pub mtu: u32,
}

/// Frames to send, each with its interface.
pub type Sent = Vec<(InterfaceId, Vec<u8>)>;

/// How a node's forwarding may have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shift {
    /// Its bridge has forgotten addresses, and nothing more.
    Flush,
    Any,
}

pub struct Station {
    pub node: Node,
    pub state: State,
    /// What the beacon repeats in each slot, and when it next does.
    pub repetitions: BTreeMap<u32, (PeriodicFrame, Time)>,
    /// When the node has asked to be woken.
    pub wake: Option<Time>,
    parts: Parts,
    /// While it has no daemon, the marked frames that wait for the next.
    unclaimed: Option<Vec<Vec<u8>>>,
    /// How often each Ethernet ring had flushed at its last report.
    flushes: BTreeMap<usize, u64>,
}

fn ifindex(interface: InterfaceId) -> u32 {
    u32::from(interface.0) + 1
}

impl Station {
    /// `peers` is what its store has from before.
    pub fn start(
        now: Time,
        model: &Arc<Model>,
        ports: &[Port],
        down: &[InterfaceId],
        peers: KnownPeers,
    ) -> Result<Self, Unfit> {
        let mut station = Self::build(now, model, ports, down, None)?;
        station.state.adopt_known_peers(peers.clone());
        station.node.known_peers = peers;
        station.node.start(now, None);
        Ok(station)
    }

    /// With new tables, unless it is given the `adopted`.
    fn build(
        now: Time,
        model: &Arc<Model>,
        ports: &[Port],
        down: &[InterfaceId],
        adopted: Option<Parts>,
    ) -> Result<Self, Unfit> {
        let found: Vec<_> = ((0..).map(InterfaceId).zip(&model.interfaces).zip(ports))
            .map(|((id, interface), port)| Interface {
                name: interface.name.clone(),
                index: ifindex(id),
                address: port.address.0,
                mtu: port.mtu,
                queues: 1,
            })
            .collect();
        let mut draft = TablesBuilder::default();
        let Compiled { layout, warnings, .. } = compile(model, &found, &mut draft).fit()?;
        let parts = adopted.unwrap_or_else(|| Parts {
            model: model.clone(),
            layout: Arc::new(layout),
            tables: Arc::new(Tables::private(draft)),
        });
        Ok(Self {
            node: Node::new(now, parts.clone(), down),
            state: State::new(now, parts.clone(), found, warnings),
            repetitions: BTreeMap::new(),
            wake: None,
            parts,
            unclaimed: None,
            flushes: BTreeMap::new(),
        })
    }

    /// Says that the machine ran before, as a daemon that makes new tables must assume.
    pub fn follow_earlier_life(&self, now: Time) {
        for service in self.parts.layout.services.iter().filter(|service| !service.sequence.is_none()) {
            self.parts.tables[service.sequence].start_at(now.0);
        }
    }

    pub fn has_daemon(&self) -> bool {
        self.unclaimed.is_none()
    }

    pub fn kill_daemon(&mut self) {
        self.unclaimed.get_or_insert_default();
        self.wake = None;
    }

    /// Starts the next daemon, unless there is one.
    pub fn resume(&mut self, now: Time, ports: &[Port], down: &[InterfaceId], adopt: bool) {
        let Some(unclaimed) = self.unclaimed.take() else { return };
        let (records, parts) = (self.node.records(), self.parts.clone());
        let fit =
            records.iter().zip(self.node.checkpoint_slot_sizes()).all(|(record, room)| record.len() <= room);
        assert!(fit, "a record is too long for its place in the journal");
        let next = Self::build(now, &parts.model, ports, down, adopt.then(|| parts.clone()));
        *self = next.expect("the model has run on these ports");
        if !adopt {
            self.follow_earlier_life(now);
        }
        self.node.resume(now, Checkpoint::read(&records), adopt);
        for frame in unclaimed.iter().filter(|_| adopt) {
            self.node.receive(now, frame);
        }
        self.node.expire(now);
    }

    /// Runs a frame through the core, and gives the node what is for it.
    pub fn receive(&mut self, now: Time, interface: InterfaceId, frame: &[u8], sent: &mut Sent) {
        let mut marked = Vec::new();
        self.forward(now, interface, frame, sent, |frame| marked.push(frame.to_vec()));
        match &mut self.unclaimed {
            Some(unclaimed) => unclaimed.extend(marked),
            None => marked.iter().for_each(|frame| self.node.receive(now, frame)),
        }
    }

    /// Runs a frame through the core alone. `control` gets what the core marks for the control thread.
    pub fn forward(
        &self,
        now: Time,
        interface: InterfaceId,
        frame: &[u8],
        sent: &mut Sent,
        mut control: impl FnMut(&[u8]),
    ) -> Verdict {
        let engine = View::new(&self.parts.tables, Id::new(0), || now.0);
        let ingress = &self.parts.tables[Ingress::slot(ifindex(interface))];
        let Some(role) = ingress.role() else { return Verdict::Pass };
        let mut scratch = Vec::with_capacity(frame.len() + Buffer::GROWTH);
        let mut frame = View::<fn() -> u64>::copy(frame, &mut scratch);
        let copy = role.copy_for_control(&engine, ingress, &mut frame);
        let verdict = role.receive(&engine, ingress, &mut frame);
        engine.emit(verdict, frame.contents(), &mut Vec::new(), |to, bytes| sent.push((to, bytes.to_vec())));
        if let Some(copy) = copy {
            control(&copy);
        }
        if verdict == Verdict::Punt {
            control(frame.contents());
        }
        verdict
    }

    pub fn originate(&self, now: Time, outgoing: &Outgoing, sent: &mut Sent) {
        let engine = View::new(&self.parts.tables, self.parts.tables.control_stats(), || now.0);
        engine.originate(outgoing, |to, bytes| sent.push((to, bytes)));
    }

    /// Brings the state up to date, and says how the node may have changed its tables since the last time.
    pub fn publish(&mut self, now: Time) -> Option<Shift> {
        let mut shift = None;
        while let Some(report) = self.node.poll_report(now) {
            shift = shift.max(match &report {
                // A ring's gates are told of as switches.
                Report::Event(_, Event::EthernetRing { .. }) => None,
                Report::Switch(..) | Report::Event(..) | Report::EventsLost(_) => Some(Shift::Any),
                Report::EthernetRing(ring, status) => {
                    let flushes = status.counters.flushes;
                    (self.flushes.insert(*ring, flushes) != Some(flushes)).then_some(Shift::Flush)
                }
                _ => None,
            });
            self.state.apply(now, report);
        }
        shift
    }
}
