//! OAM: the node's maintenance end points (MEPs), and how a defect spreads from a server layer to its clients and to
//! the protection protocols.
//!
//! BFD, CCM and the measurements themselves are in [`switchback_machines::oam`].

pub mod maintenance;
pub mod peers;
pub mod status;

mod attachments;
mod command;
mod fault_reports;
mod loopbacks;
mod lsp_ping;
mod mep;
mod section_traffic;
mod start;

use std::borrow::Cow;

use attachments::Attachments;
pub use command::Command;
use fault_reports::FaultReports;
use loopbacks::Loopbacks;
use lsp_ping::LspPing;
use mep::Mep;
use rustc_hash::FxHashMap;
use section_traffic::SectionTraffic;
use switchback_api::Rejection;
use switchback_core::control::{PuntCause, PuntHeader, PuntSource};
use switchback_core::interface::InterfaceId;
use switchback_core::{Id, Reason};
use switchback_machines::Time;
use switchback_machines::linear::Path;
use switchback_machines::oam::{self, Activation, Condition, Defect, Input, Server};
use switchback_model::{Model, PortId, ServerLayer};
use switchback_tables::CheckpointStore;

use super::{Changed, Context, Indication, Message, OamId, Protocol, Record, Saved, Signal};
use crate::compiler::Compiler;
use crate::entity::{MaintenanceEntity, MaintenancePoint, MepId, monitored_server};
use crate::layout::{LoadedModel, interface_id};
use crate::report::{Event, Report};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Timer {
    Mep(MepId),
    SectionTraffic,
    FaultReporter(usize),
    /// A customer's port that was let up should have carrier by now.
    PortUp(InterfaceId),
}

impl Timer {
    fn set(self, cx: &mut Context, due: Option<Time>) {
        cx.set_timer(super::Timer::Oam(self), due);
    }
}

/// The MEPs over one server layer.
#[derive(Default)]
struct Clients {
    meps: Vec<MepId>,
    /// The state that they were last told.
    told: Option<Server>,
}

pub struct Oam {
    /// What it was built from, for the OAM that takes over on a reload.
    parts: LoadedModel,
    /// In the order of [`MaintenanceEntity::all`], so sections come first.
    meps: Vec<Mep>,
    by_source: FxHashMap<Id<PuntSource>, MepId>,
    clients: FxHashMap<ServerLayer, Clients>,
    attachments: Attachments,
    fault_reports: FaultReports,
    loopbacks: Loopbacks,
    lsp_ping: LspPing,
    section_traffic: SectionTraffic,
}

impl Protocol for Oam {
    type Id = OamId;
    type Timer = Timer;
    type Command = Command;

    fn compile(compiler: &mut Compiler) {
        loopbacks::compile(compiler);
    }

    fn new(now: Time, parts: &LoadedModel) -> Self {
        let model = &parts.model;
        let mut oam = Self {
            parts: parts.clone(),
            meps: Vec::new(),
            by_source: FxHashMap::default(),
            clients: FxHashMap::default(),
            attachments: Attachments::default(),
            fault_reports: FaultReports::new(parts),
            loopbacks: Loopbacks::default(),
            lsp_ping: LspPing::new(model),
            section_traffic: SectionTraffic::default(),
        };
        for entity in MaintenanceEntity::all(model) {
            let Some(mep) = Mep::new(now, parts, entity) else { continue };
            let id = MepId(oam.meps.len() as u32);
            oam.meps.push(mep);
            oam.by_source.insert(parts.layout.punt_source(entity), id);
            if let Some(side) = MaintenancePoint::End(entity).side(model) {
                oam.clients.entry(monitored_server(model, side.over)).or_default().meps.push(id);
            }
            if let MaintenanceEntity::Service(service) = entity {
                oam.attachments.add(&model[service], id);
            }
        }
        oam
    }

    fn start(&mut self, cx: &mut Context, saved: &mut Saved, old: Option<&mut Self>) {
        start::start(self, cx, saved, old);
    }

    fn on_message(&mut self, cx: &mut Context, message: &Message) {
        let PuntHeader { source, cause, .. } = message.header;
        match (cause, self.by_source.get(&source).copied()) {
            (PuntCause::Message, Some(id)) => {
                let mep = &self.meps[id.index()];
                if !self.lsp_ping.offer_at_mep(cx, mep.entity, mep.encapsulation.bytes.len(), message) {
                    self.give_input(cx, id, Input::Message(message.body()));
                }
            }
            (PuntCause::Message, None) if self.lsp_ping.offer_on_section(cx, source, message.body()) => {}
            (PuntCause::Expired | PuntCause::Unwatched, _)
                if self.lsp_ping.offer_labelled(cx, message.body()) => {}
            // The core has counted it.
            (PuntCause::Expired, _) => {}
            (PuntCause::Message | PuntCause::Unwatched, _) => cx.count_drop(Reason::UnwantedControl),
        }
    }

    fn on_timer(&mut self, cx: &mut Context, timer: Timer) {
        match timer {
            Timer::Mep(id) => {
                let machine = self.meps[id.index()].read_absorbed(cx);
                // For a steady MEP that is all: what the fast path has absorbed has moved its deadline on.
                match machine.poll_timeout() {
                    Some(due) if due <= cx.now => {
                        let stalled = cx.queues.stalls.since(machine.last_heard());
                        self.give_input(cx, id, Input::Timeout { stalled });
                    }
                    due => timer.set(cx, due.map(|due| cx.queues.stalls.poll_before(cx.now, due))),
                }
            }
            Timer::SectionTraffic => {
                let silent = self.sections().filter(|(id, _)| self.meps[id.index()].may_lack_peer());
                let silent: Vec<_> = silent.map(|(_, port)| port).collect();
                for port in self.section_traffic.poll(cx, &silent) {
                    self.on_signal(
                        cx,
                        Signal::Traffic { over: MaintenanceEntity::Section(port), also: None },
                    );
                }
            }
            Timer::FaultReporter(position) => self.fault_reports.run(cx, position),
            Timer::PortUp(interface) => self.update_attachment(cx, interface, true),
        }
    }

    fn command(&mut self, cx: &mut Context, command: &Command) -> Result<(), Rejection> {
        match *command {
            Command::Maintain(point, command) => {
                if command == oam::Command::Loopback {
                    self.loopbacks.check_room(cx.model, point)?;
                }
                let MaintenancePoint::End(entity) = point else {
                    self.loopbacks.set(cx, point, command == oam::Command::Loopback);
                    return Ok(());
                };
                let id = self.mep_of(cx, entity).ok_or(Rejection::NoMep)?;
                self.command_mep(cx, id, command)
            }
            Command::AcceptPeers(scope) => {
                let mut outcome = Err(oam::Refusal::NoUnexpectedPeer.into());
                for id in self.ids() {
                    if self.meps[id.index()].is_at_or_above(cx, scope) {
                        outcome = self.command_mep(cx, id, oam::Command::AcceptPeer).or(outcome);
                    }
                }
                outcome
            }
            Command::Probe { entity, handle, ref request } => self.lsp_ping.send(cx, entity, handle, request),
        }
    }

    fn report(&self, now: Time, id: OamId) -> Report {
        match id {
            OamId::Hold(interface) => Report::Hold(interface, self.attachments.is_held(interface)),
            OamId::Loopbacks => Report::Loopbacks(self.loopbacks.points()),
            OamId::Mep(id) => {
                let mep = &self.meps[id.index()];
                Report::Mep(id, mep.entity, Box::new(mep.machine.status(now)))
            }
        }
    }

    fn record<'a>(&'a self, model: &'a Model, id: OamId) -> Record<'a> {
        match id {
            OamId::Hold(_) => Record::Holds(self.attachments.holds(model)),
            OamId::Loopbacks => Record::Loopbacks(self.loopbacks.transits(model)),
            OamId::Mep(id) => {
                let mep = &self.meps[id.index()];
                Record::Mep(mep.record_kind(), mep.entity.name(model), Cow::Borrowed(&mep.machine))
            }
        }
    }

    fn record_size(&self, model: &Model, id: OamId) -> usize {
        match id {
            OamId::Hold(_) | OamId::Loopbacks => CheckpointStore::LONGEST,
            OamId::Mep(id) => self.meps[id.index()].record_size(model),
        }
    }

    fn shut_down(&mut self, cx: &mut Context) {
        self.fault_reports.fail_all(cx);
        // A far end whose protection path has failed first doesn't switch to it.
        let mut meps: Vec<_> = self.meps.iter().collect();
        meps.sort_by_key(|mep| cx.layout.member(mep.entity).map(|(_, path)| path == Path::Working));
        for mep in meps {
            let messages = mep.machine.shutdown_messages(cx.now);
            cx.outbox.frames.extend(messages.iter().map(|message| mep.encapsulation.followed_by(message)));
        }
    }
}

impl Oam {
    pub fn mep_count(&self) -> usize {
        self.meps.len()
    }

    /// The entity whose MEP a punted frame is for.
    pub fn entity_of(&self, header: PuntHeader) -> Option<MaintenanceEntity> {
        let id = self.by_source.get(&header.source).filter(|_| header.cause == PuntCause::Message)?;
        Some(self.meps[id.index()].entity)
    }

    /// Takes the queued signals from `first` on, each with all its consequences before the next. Any before `first`
    /// belong to a caller.
    pub fn take_signals(&mut self, cx: &mut Context, first: usize) {
        for position in first..cx.queues.signals.len() {
            self.on_signal(cx, cx.queues.signals[position]);
        }
        cx.queues.signals.truncate(first);
    }

    pub fn on_signal(&mut self, cx: &mut Context, signal: Signal) {
        match signal {
            Signal::Carrier(interface) => self.on_carrier(cx, interface),
            Signal::Server(server, state) => self.set_server(cx, server, state),
            Signal::Traffic { over, also } => {
                let Some(id) = self.mep_of(cx, over).filter(|id| self.meps[id.index()].may_lack_peer())
                else {
                    return;
                };
                self.give_input(cx, id, Input::Traffic);
                if !self.meps[id.index()].machine.known_peer().armed
                    && let Some(other) = also.and_then(|entity| self.mep_of(cx, entity))
                {
                    self.give_input(cx, other, Input::Disarm);
                }
            }
        }
    }

    fn ids(&self) -> impl Iterator<Item = MepId> + use<> {
        (0..self.meps.len() as u32).map(MepId)
    }

    fn sections(&self) -> impl Iterator<Item = (MepId, PortId)> {
        self.ids().map_while(|id| match self.meps[id.index()].entity {
            MaintenanceEntity::Section(port) => Some((id, port)),
            _ => None,
        })
    }

    fn mep_of(&self, cx: &Context, entity: MaintenanceEntity) -> Option<MepId> {
        self.by_source.get(&cx.layout.punt_source(entity)).copied()
    }

    /// Where a link has a MEP, its carrier goes through that, so that the hold-up time applies.
    fn on_carrier(&mut self, cx: &mut Context, interface: InterfaceId) {
        let up = cx.carrier[interface.index()];
        let state = if up { Server::Up } else { Server::Failed };
        self.update_attachment(cx, interface, up);
        for (id, port) in (0..).map(PortId).zip(&cx.model.ports) {
            if interface_id(port.interface) == interface {
                match self.mep_of(cx, MaintenanceEntity::Section(id)) {
                    Some(mep) => self.give_input(cx, mep, Input::Server(state)),
                    None => self.set_server(cx, ServerLayer::Port(id), state),
                }
            }
        }
        if let Some(port) = cx.layout.bridge.ports.iter().position(|port| port.interface == interface) {
            let link = MaintenanceEntity::BridgePort(port);
            let condition = Condition { fail: (!up).then_some(Defect::ServerFailed), ..Condition::default() };
            match self.mep_of(cx, link) {
                Some(mep) => self.give_input(cx, mep, Input::Server(state)),
                None => self.indicate(cx, link, Indication::Condition(condition)),
            }
        }
    }

    /// Passes the state of a server layer, changed or not, to the MEPs and the transit LSPs over it.
    fn set_server(&mut self, cx: &mut Context, server: ServerLayer, state: Server) {
        self.fault_reports.set_server(cx, server, state);
        if let Some(clients) = self.clients.get_mut(&server)
            && clients.told.replace(state) != Some(state)
        {
            for id in clients.meps.clone() {
                self.give_input(cx, id, Input::Server(state));
            }
        }
    }

    /// `has_come_up` says that carrier has come, or that the time for it is over.
    fn update_attachment(&mut self, cx: &mut Context, interface: InterfaceId, has_come_up: bool) {
        let Some((meps, failed)) = self.attachments.update(cx, interface, has_come_up) else { return };
        for id in meps {
            self.give_input(cx, id, Input::CustomerPort { failed });
        }
    }

    /// Tells the protection protocols, and takes the signals that they answer with.
    fn indicate(&mut self, cx: &mut Context, entity: MaintenanceEntity, indication: Indication) {
        let first = cx.queues.signals.len();
        cx.indicate(entity, indication);
        self.take_signals(cx, first);
    }

    fn command_mep(&mut self, cx: &mut Context, id: MepId, command: oam::Command) -> Result<(), Rejection> {
        self.meps[id.index()].machine.command(cx.now, command)?;
        self.run_outputs(cx, id);
        Ok(())
    }

    fn give_input(&mut self, cx: &mut Context, id: MepId, input: Input) {
        self.meps[id.index()].machine.handle(cx.now, input);
        self.run_outputs(cx, id);
    }

    fn run_outputs(&mut self, cx: &mut Context, id: MepId) {
        let entity = self.meps[id.index()].entity;
        while let Some(to) = self.meps[id.index()].run_until_condition(cx) {
            let mep = &mut self.meps[id.index()];
            let from = std::mem::replace(&mut mep.condition, to);
            if !mep.machine.is_dormant() || from.block_sent != to.block_sent {
                cx.event(Event::Condition { path: entity, from, to });
            }
            if from.block_sent != to.block_sent {
                mep.lock(&self.parts, to.block_sent);
            }
            self.apply_condition(cx, id, from);
        }
        cx.changed(Changed::Oam(OamId::Mep(id)));
        Timer::Mep(id).set(cx, self.meps[id.index()].machine.poll_timeout());
        self.note_check_state(cx, id);
        if let MaintenanceEntity::Section(port) = entity
            && self.meps[id.index()].may_lack_peer()
        {
            self.section_traffic.watch(cx, port);
        }
    }

    /// The consequent actions of a MEP's condition, which was `from` before. Protection comes first.
    fn apply_condition(&mut self, cx: &mut Context, id: MepId, from: Condition) {
        let Mep { entity, condition: to, .. } = self.meps[id.index()];
        self.indicate(cx, entity, Indication::Condition(to));
        // A group's selector blocks its own two LSPs.
        if cx.layout.member(entity).is_none()
            && let Some((selector, bit)) = cx.layout.end(entity).map(|rows| rows.gate)
        {
            cx.tables[selector].bits.set(if to.block_received { 0 } else { bit });
        }
        if from.loopback != to.loopback {
            self.loopbacks.set(cx, MaintenancePoint::End(entity), to.loopback);
        }
        let state = match to {
            Condition { block_sent: true, .. } => Server::Locked,
            Condition { fail: Some(_), .. } => Server::Failed,
            _ => Server::Up,
        };
        match entity {
            MaintenanceEntity::Section(port) => {
                self.set_server(cx, ServerLayer::Port(port), state);
                self.loopbacks.block_section(cx, port, to);
            }
            MaintenanceEntity::Lsp(lsp) => self.set_server(cx, ServerLayer::Lsp(lsp), state),
            MaintenanceEntity::Service(id) if from.far_end != to.far_end && cx.model[id].follow_far_end => {
                let interface = interface_id(cx.model[id].interface);
                self.attachments.set_far_end(interface, to.far_end);
                self.update_attachment(cx, interface, false);
            }
            _ => {}
        }
    }

    /// Acts on a continuity check that has begun to run, has changed its rate, or has become ready.
    fn note_check_state(&mut self, cx: &mut Context, id: MepId) {
        let mep = &mut self.meps[id.index()];
        let (entity, rate, is_ready) = (mep.entity, mep.machine.rate(), mep.machine.is_ready());
        let is_new_rate = std::mem::replace(&mut mep.rate, rate) != rate;
        let is_new_readiness = std::mem::replace(&mut mep.is_ready, is_ready) != is_ready;
        if !mep.machine.is_dormant() && !std::mem::replace(&mut mep.is_awake, true) {
            if mep.config.continuity.interval().is_some_and(|interval| cx.queues.stalls.watch_for(interval)) {
                cx.queues.set_heartbeat(cx.now);
            }
            if mep.config.activation == Activation::Passive {
                self.wake_sections(cx);
            }
        }
        if is_new_rate {
            self.indicate(cx, entity, Indication::Rate(rate));
        }
        if is_new_readiness {
            self.indicate(cx, entity, Indication::Ready(is_ready));
        }
    }

    /// Starts every passive section check. A neighbour that has woken one has LSPs that rely on section checks,
    /// whichever port they leave this node by.
    fn wake_sections(&mut self, cx: &mut Context) {
        let sections = self.sections().map(|(id, _)| id);
        let dormant: Vec<_> = sections.filter(|id| self.meps[id.index()].machine.is_dormant()).collect();
        // All are woken before any output is run, so that none of them wakes the others again.
        for id in &dormant {
            self.meps[id.index()].machine.handle(cx.now, Input::Wake);
        }
        for id in dormant {
            self.run_outputs(cx, id);
        }
    }
}
