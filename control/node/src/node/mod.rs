//! The machines of one node, wired to each other and to its tables. Like them, it does no I/O.

mod agenda;
mod arming;
mod attachments;
mod bridge;
mod diversions;
mod end_points;
mod ethernet_rings;
mod farewell;
mod groups;
mod inherited_checks;
mod memory;
mod place;
mod probes;
mod reports;
mod servers;
mod shared_rings;
mod stalls;
mod succession;
mod transits;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use agenda::Agenda;
use attachments::Attachments;
use diversions::Diversions;
use end_points::EndPoint;
use groups::Protection;
pub use memory::Checkpoint;
use probes::Probes;
use reports::{Changed, Reports};
use rustc_hash::FxHashMap;
use servers::Servers;
use stalls::Stalls;
use switchback_core::control::{PuntCause, PuntHeader, PuntSource};
use switchback_core::interface::InterfaceId;
use switchback_core::{Id, Reason};
use switchback_machines::{Time, linear};
use switchback_model::{GroupId, Model, PortId, Role, SharedRingId};
use switchback_tables::{CheckpointStore, OamTxRequest, Outgoing, Tables};
use transits::FaultReports;

use crate::entity::{KnownPeers, MaintenanceEntity, MaintenancePoint, MepId, peer_key};
use crate::report::{Event, SwitchTimestamps};
use crate::{Layout, OperatorCommand, Parts};

/// What a node wants sent. Its owner empties this after each call.
#[derive(Default)]
pub struct Outbox {
    /// Protection messages, to go at once.
    pub frames: Vec<Outgoing>,
    /// OAM, for the beacon.
    pub oam_tx: VecDeque<OamTxRequest>,
    /// How many groups have switched.
    pub switches: usize,
    /// While its owner sets this, a group's message that says nothing new waits for [`Node::send_deferred_repeats`].
    pub defers_repeats: bool,
}

/// Whose time has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    Heartbeat,
    Mep(MepId),
    SectionTraffic,
    FaultReporter(usize),
    Rise(InterfaceId),
    Group(GroupId),
    EthernetRing(usize),
    BridgeClock,
    SharedRing(SharedRingId),
}

pub struct Node {
    pub outbox: Outbox,
    /// The time of day at [`Time::ZERO`], since the Unix epoch. LSP ping's time stamps count from it.
    pub epoch: Duration,
    /// The path that each group, by name, was on before a cold start (RFC 8234 section 4.1).
    pub previous_paths: BTreeMap<String, linear::Path>,
    /// What each end point, by its kind and name, knew of its peer before a cold start.
    pub known_peers: KnownPeers,
    /// Reads the time between two inputs, for the steps of a switch. Without it they take none.
    pub clock: Option<fn() -> Time>,
    /// Where the machines are saved for the next daemon.
    pub checkpoint_store: Option<CheckpointStore>,
    /// The last daemon's machines, while this node resumes.
    memory: Checkpoint,
    model: Arc<Model>,
    layout: Arc<Layout>,
    tables: Arc<Tables>,
    agenda: Agenda<Timer>,
    stalls: Stalls,
    reports: Reports,
    /// By interface.
    carrier: Vec<bool>,
    end_points: Vec<EndPoint>,
    listeners: FxHashMap<Id<PuntSource>, MepId>,
    /// The count of frames that had come by each section which is silent, when it was last looked at.
    section_traffic: FxHashMap<PortId, u64>,
    servers: Servers,
    fault_reports: FaultReports,
    attachments: Attachments,
    diversions: Diversions,
    probes: Probes,
    groups: Vec<Protection>,
    /// The groups that have a message to repeat.
    repeats: VecDeque<GroupId>,
    bridge: bridge::Bridge,
    shared_rings: Vec<shared_rings::SharedRing>,
}

impl Node {
    /// Builds a node and touches nothing, so any thread may do it. [`Self::start`] comes next. Every interface
    /// has carrier but those that are `down`.
    pub fn new(now: Time, Parts { model, layout, tables }: Parts, down: &[InterfaceId]) -> Self {
        let mut node = Self {
            outbox: Outbox::default(),
            agenda: Agenda::default(),
            stalls: Stalls::new(model.settings.stall_discount),
            reports: Reports::default(),
            carrier: (0..model.interfaces.len() as u8).map(|id| !down.contains(&InterfaceId(id))).collect(),
            end_points: Vec::new(),
            listeners: FxHashMap::default(),
            section_traffic: FxHashMap::default(),
            servers: Servers::default(),
            epoch: Duration::ZERO,
            previous_paths: BTreeMap::new(),
            known_peers: KnownPeers::new(),
            clock: None,
            checkpoint_store: None,
            memory: Checkpoint::default(),
            fault_reports: FaultReports::default(),
            attachments: Attachments::default(),
            diversions: Diversions::default(),
            probes: Probes::new(&model),
            groups: Vec::new(),
            repeats: VecDeque::new(),
            bridge: bridge::Bridge::default(),
            shared_rings: Vec::new(),
            model,
            layout,
            tables,
        };
        node.add_end_points(now);
        node.add_fault_reports();
        node.add_attachments();
        node.add_link_checks(now);
        node.add_members();
        node
    }

    /// Takes a frame that the core marked for the control thread.
    pub fn receive(&mut self, now: Time, frame: &[u8]) {
        let Some(mark) = PuntHeader::read(frame) else {
            return self.count_drop(Reason::BadControl);
        };
        let rest = frame.get(mark.offset.into()..).unwrap_or_default();
        if self.offer_to_ethernet_ring(now, mark.source, rest) {
            return;
        }
        match (mark.cause, self.listeners.get(&mark.source).copied()) {
            (PuntCause::Message, Some(mep)) => self.deliver(now, mep, frame, mark.offset.into()),
            (PuntCause::Expired | PuntCause::Unwatched, _) if self.offer_labelled_echo(now, rest) => {}
            (PuntCause::Message, None) if self.offer_section_echo(now, mark.source, rest) => {}
            // The core has counted it.
            (PuntCause::Expired, _) => {}
            (PuntCause::Message | PuntCause::Unwatched, _) => self.count_drop(Reason::UnwantedControl),
        }
    }

    /// Takes an interface's carrier, changed or not.
    pub fn carrier(&mut self, now: Time, interface: InterfaceId, up: bool) {
        let is_used = self.model.interfaces[interface.index()].role != Role::Unused;
        if is_used && std::mem::replace(&mut self.carrier[interface.index()], up) != up {
            self.reports.event(now, Event::Carrier { interface, up });
            self.reports.changed(Changed::Carrier(interface));
            self.carrier_changed(now, interface, up);
            self.bridge_carrier_changed(now, interface, up);
        }
    }

    /// Carries out a command, or says why not.
    pub fn command(&mut self, now: Time, order: &OperatorCommand) -> Result<(), String> {
        match *order {
            OperatorCommand::Group(group, command) => self.command_group(now, group, command),
            OperatorCommand::Maintain(place, command) => self.maintain(now, place, command),
            OperatorCommand::AcceptPeers(scope) => self.accept_peers(now, scope),
            OperatorCommand::Probe { path, handle, ref request } => {
                self.send_probe(now, path, handle, request)
            }
            OperatorCommand::EthernetRing(ring, command) => self.command_ethernet_ring(now, ring, command),
            OperatorCommand::SharedRing(ring, command) => self.command_shared_ring(now, ring, command),
        }
    }

    /// Whether repeats or the beacon's orders are waiting.
    pub fn has_unsent(&self) -> bool {
        !self.repeats.is_empty() || !self.outbox.oam_tx.is_empty()
    }

    /// When [`Self::expire`] is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.agenda.next()
    }

    /// Runs the timers that are due. Give the node what has arrived first.
    pub fn expire(&mut self, now: Time) {
        if let Some(due) = self.agenda.next() {
            self.note_lateness(due, now);
        }
        while let Some(timer) = self.agenda.pop(now) {
            match timer {
                Timer::Heartbeat => self.agenda.set(now, timer, self.stalls.next_heartbeat(now)),
                Timer::Mep(mep) => self.expire_end_point(now, mep),
                Timer::SectionTraffic => self.look_for_section_traffic(now),
                Timer::FaultReporter(position) => self.run_fault_reporter(now, position),
                Timer::Rise(interface) => self.settle_attachment(now, interface, true),
                Timer::Group(group) => self.expire_group(now, group),
                Timer::EthernetRing(ring) => self.expire_ethernet_ring(now, ring),
                Timer::BridgeClock => self.tick_bridge(now),
                Timer::SharedRing(ring) => self.expire_shared_ring(now, ring),
            }
        }
    }

    /// Times `flip`, which stores the words of a switch whose cause was known at `detected`.
    fn time_switch(&self, now: Time, detected: Time, flip: impl FnOnce()) -> SwitchTimestamps {
        let read = || self.clock.map_or(now, |read| read());
        let decided = read();
        flip();
        SwitchTimestamps { detected, decided, flipped: read() }
    }

    fn count_drop(&self, reason: Reason) {
        self.tables[self.tables.control_stats()].dropped(reason).add(1);
    }
}
