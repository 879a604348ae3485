//! Hosting maintenance end points: their messages, their patterns in the fast path, and their conditions.

use std::time::Duration;

use switchback_core::control::PuntSource;
use switchback_core::mpls::Lse;
use switchback_core::{Id, Reason};
use switchback_machines::Time;
use switchback_machines::linear::Path;
use switchback_machines::oam::{
    self, Activation, Condition, Discard, FrameCounts, Input, Mep, Output, Rate, Slot,
};
use switchback_model::{Carrier, GroupId, LspId, PortId, ServiceId};
use switchback_tables::{OamTxRequest, Outgoing, PeriodicFrame};

use super::probes::is_echo;
use super::{Changed, MaintenanceEntity, MaintenancePoint, MepId, Node, Timer};
use crate::compile::EndRows;
use crate::report::Event;

pub struct EndPoint {
    pub mep: Mep,
    pub path: MaintenanceEntity,
    /// Where its messages go, and what stands before each.
    pub(super) head: Outgoing,
    pub(super) point: Id<PuntSource>,
    /// The group that its LSP belongs to, and as which path.
    pub member: Option<(GroupId, Path)>,
    /// The condition that has been acted on.
    pub condition: Condition,
    /// The rate that has been acted on.
    pub rate: Rate,
    /// Whether the node has taken its check into account, as it does once that runs.
    is_awake: bool,
    pub(super) config: oam::Config,
    /// What the beacon repeats in each [`Slot`].
    pub(super) repetitions: [Option<oam::Repetition>; 2],
}

impl EndPoint {
    /// A message as it goes on this path.
    pub fn frame(&self, message: &[u8]) -> Outgoing {
        self.head.followed_by(message)
    }

    /// The same for a short message, which `emit` appends.
    pub fn frame_with(&self, emit: impl FnOnce(&mut Vec<u8>)) -> Outgoing {
        let mut bytes = Vec::with_capacity(64);
        bytes.extend_from_slice(&self.head.bytes);
        emit(&mut bytes);
        Outgoing { exit: self.head.exit, bytes }
    }

    /// Tells the beacon what a slot is to repeat. Its slots go by the point, which outlasts a reload.
    pub(super) fn repeat(&self, slot: Slot) -> OamTxRequest {
        let repetition =
            self.repetitions[slot as usize].as_ref().map(|oam::Repetition { message, interval, jitter }| {
                let less = |percent: u8| -> Duration { *interval * u32::from(100 - percent) / 100 };
                PeriodicFrame {
                    frame: self.frame(message),
                    gaps: less(jitter.most_percent)..=less(jitter.least_percent),
                }
            });
        OamTxRequest::Repeat { slot: 2 * self.point.index() + slot as u32, repetition }
    }
}

impl Node {
    pub(super) fn add_end_points(&mut self, now: Time) {
        let (model, layout) = (self.model.clone(), self.layout.clone());
        let sections = (0..)
            .map(|id| MaintenanceEntity::Section(PortId(id)))
            .zip(layout.ports.iter().map(|rows| rows.section));
        let lsps =
            (0..).map(|id| MaintenanceEntity::Lsp(LspId(id))).zip(layout.lsps.iter().map(|rows| rows.point));
        let services = (0..)
            .map(|id| MaintenanceEntity::Service(ServiceId(id)))
            .zip(layout.services.iter().map(|rows| rows.end.point));
        for (path, point) in sections.chain(lsps).chain(services) {
            if let Some(config) = path.oam(&model) {
                self.add_end_point(now, path, config, self.head(MaintenancePoint::End(path), None), point);
            }
        }
    }

    pub(super) fn each_end_point(&self) -> impl Iterator<Item = (MepId, MaintenanceEntity)> {
        (0..).map(MepId).zip(self.end_points.iter().map(|end| end.path))
    }

    pub(super) fn add_end_point(
        &mut self,
        now: Time,
        path: MaintenanceEntity,
        config: &oam::Config,
        head: Outgoing,
        point: Id<PuntSource>,
    ) -> MepId {
        let id = MepId(self.end_points.len() as u32);
        let mep = Mep::new(now, config.clone());
        self.end_points.push(EndPoint {
            mep,
            path,
            head,
            point,
            member: None,
            condition: Condition::default(),
            rate: Rate::Unknown,
            is_awake: false,
            config: config.clone(),
            repetitions: [None, None],
        });
        self.listeners.insert(point, id);
        self.servers.add(&self.model, path, id);
        id
    }

    /// Acts on each end point's condition and sends its first messages, once all that listens to it exists.
    pub(super) fn start_end_points(&mut self, now: Time) {
        let ids = (0..self.end_points.len() as u32).map(MepId);
        for id in ids.clone() {
            let EndPoint { path, condition, .. } = self.end_points[id.index()];
            if condition.block_sent {
                self.lock(path, true);
            }
        }
        // A service's lock is a flag and not a count, so the predecessor leaves it as it is.
        for (service, rows) in self.model.services.iter().zip(&self.layout.services) {
            let end = service.oam.as_ref().map(|_| &self.end_points[self.listeners[&rows.end.point].index()]);
            self.tables[rows.row].locked.set(end.is_some_and(|end| end.condition.block_sent));
        }
        for id in ids {
            self.reports.changed(Changed::Mep(id));
            self.act_on_condition(now, id, Condition::default());
            self.settle_end_point(now, id);
        }
    }

    /// Gives a G-ACh message to the protocol that it belongs to.
    pub(super) fn deliver(&mut self, now: Time, id: MepId, frame: &[u8], start: usize) {
        let message = frame.get(start..).unwrap_or_default();
        if let MaintenanceEntity::Section(port) = self.end_points[id.index()].path
            && self.offer_to_shared_rings(now, port, message)
        {
            return;
        }
        let end = &self.end_points[id.index()];
        if !matches!(end.path, MaintenanceEntity::BridgePort(_)) && is_echo(message) {
            // As many labels stand before a message that arrives as before one that leaves.
            let ttl = frame.get(start.saturating_sub(end.head.bytes.len()) + Lse::SIZE - 1);
            return self.receive_echo(now, MaintenancePoint::End(end.path), ttl <= Some(&1), message);
        }
        let member = end.member;
        if !member.is_some_and(|(group, path)| self.offer_to_group(now, group, path, message)) {
            self.tell_end_point(now, id, Input::Message(message));
        }
    }

    pub(super) fn command_end_point(
        &mut self,
        now: Time,
        path: MaintenanceEntity,
        command: oam::Command,
    ) -> Result<(), String> {
        let (id, _) =
            self.each_end_point().find(|(_, own)| *own == path).ok_or("the path has no OAM end point")?;
        self.give_command(now, id, command)
    }

    /// Accepts the new peer of each end point at or above a port or a group that hears one.
    pub(super) fn accept_peers(&mut self, now: Time, scope: Carrier) -> Result<(), String> {
        let model = self.model.clone();
        let is_in_scope = |&(id, path): &(MepId, MaintenanceEntity)| {
            let own_group = self.end_points[id.index()].member.map(|(group, _)| Carrier::Group(group));
            let outer =
                |over: &Carrier| if let Carrier::Lsp(lsp) = over { Some(model[*lsp].over) } else { None };
            let carriers = || std::iter::successors(MaintenancePoint::End(path).carrier(&model), outer);
            own_group == Some(scope) || carriers().any(|carrier| carrier == scope)
        };
        let ends: Vec<_> = self.each_end_point().filter(is_in_scope).collect();
        let accepted =
            ends.into_iter().filter(|(id, _)| self.give_command(now, *id, oam::Command::AcceptPeer).is_ok());
        if accepted.count() == 0 { Err(oam::Refusal::NoUnexpectedPeer.to_string()) } else { Ok(()) }
    }

    fn give_command(&mut self, now: Time, id: MepId, command: oam::Command) -> Result<(), String> {
        self.end_points[id.index()].mep.command(now, command).map_err(|refusal| refusal.to_string())?;
        self.reports.changed(Changed::Mep(id));
        self.settle_end_point(now, id);
        Ok(())
    }

    pub(super) fn tell_end_point(&mut self, now: Time, id: MepId, input: Input) {
        self.end_points[id.index()].mep.handle(now, input);
        self.reports.changed(Changed::Mep(id));
        self.settle_end_point(now, id);
    }

    pub(super) fn expire_end_point(&mut self, now: Time, id: MepId) {
        let EndPoint { mep, point, .. } = &mut self.end_points[id.index()];
        for (slot, pattern) in Slot::ALL.into_iter().zip(&self.tables[*point].patterns) {
            mep.handle(now, Input::Heard { slot, at: Time(pattern.heard.get()) });
        }
        // A steady end point gets no further: what was heard has moved its deadline on.
        if mep.poll_timeout().is_some_and(|due| due <= now) {
            let stalled = self.stalls.since(mep.last_heard());
            self.tell_end_point(now, id, Input::Timeout { stalled });
        } else {
            self.agenda.set(
                now,
                Timer::Mep(id),
                mep.poll_timeout().map(|due| self.stalls.look_before(now, due)),
            );
        }
    }

    fn settle_end_point(&mut self, now: Time, id: MepId) {
        while let Some(output) = self.end_points[id.index()].mep.poll_output() {
            let end = &self.end_points[id.index()];
            match output {
                Output::Condition(condition) => self.adopt_condition(now, id, condition),
                Output::Repeat { slot, repetition } => {
                    let end = &mut self.end_points[id.index()];
                    end.repetitions[slot as usize] = repetition;
                    self.outbox.oam_tx.push_back(end.repeat(slot));
                }
                Output::Send(message) => {
                    self.outbox.oam_tx.push_back(OamTxRequest::Send(end.frame(&message)))
                }
                Output::Expect { slot, pattern } => {
                    let (bytes, mask) =
                        pattern.map(|pattern| (pattern.bytes, pattern.mask)).unwrap_or_default();
                    self.tables[end.point].patterns[slot as usize].expect(&bytes, &mask);
                }
                Output::CountFrames => {
                    let counts = self.rows_of(end.path).map(|rows| FrameCounts {
                        sent: self.tables.total(rows.sent).frames,
                        received: self.tables.total(rows.received).frames,
                    });
                    self.end_points[id.index()].mep.handle(now, Input::Frames(counts));
                }
                Output::Discarded(Discard::Malformed(_)) => self.count_drop(Reason::BadControl),
                Output::Discarded(_) => self.count_drop(Reason::UnwantedControl),
            }
        }
        self.agenda.set(now, Timer::Mep(id), self.end_points[id.index()].mep.poll_timeout());
        self.note_check_state(now, id);
        if let MaintenanceEntity::Section(port) = self.end_points[id.index()].path {
            self.tell_rings_of_section(now, port);
            if self.may_lack_peer(id) {
                self.watch_section_traffic(now, port);
            }
        }
    }

    /// Acts on a check that has begun to run, or runs at another rate.
    fn note_check_state(&mut self, now: Time, id: MepId) {
        let end = &mut self.end_points[id.index()];
        let has_woken = !end.mep.is_dormant() && !std::mem::replace(&mut end.is_awake, true);
        let is_new_rate = std::mem::replace(&mut end.rate, end.mep.rate()) != end.rate;
        let (interval, activation, member) =
            (end.config.continuity.interval(), end.config.activation, end.member);
        if has_woken && interval.is_some_and(|interval| self.stalls.watch_for(interval)) {
            self.agenda.set(now, Timer::Heartbeat, self.stalls.next_heartbeat(now));
        }
        if has_woken && activation == Activation::Passive {
            self.wake_sections(now);
        }
        if let Some((group, _)) = member.filter(|(group, _)| is_new_rate && self.has_started(*group)) {
            self.state_signal_fails(now, group);
        }
    }

    fn adopt_condition(&mut self, now: Time, id: MepId, to: Condition) {
        let end = &mut self.end_points[id.index()];
        let (path, from) = (end.path, std::mem::replace(&mut end.condition, to));
        if !end.mep.is_dormant() || from.block_sent != to.block_sent {
            self.reports.event(now, Event::Condition { path, from, to });
        }
        if from.block_sent != to.block_sent {
            self.lock(path, to.block_sent);
        }
        self.act_on_condition(now, id, from);
    }

    fn act_on_condition(&mut self, now: Time, id: MepId, from: Condition) {
        let EndPoint { path, member, condition: to, .. } = self.end_points[id.index()];
        self.set_gate(id);
        if let Some((group, path)) = member.filter(|(group, _)| self.has_started(*group)) {
            self.path_changed(now, group, path, from, to);
        }
        if from.loopback != to.loopback {
            self.set_loopback(MaintenancePoint::End(path), to.loopback);
        }

        self.condition_changed(now, path, to);
        match path {
            MaintenanceEntity::Section(port) => self.block_section(port, to),
            MaintenanceEntity::Service(service) if from.far_end != to.far_end => {
                self.far_end_changed(now, service, to.far_end)
            }
            _ => {}
        }
    }

    fn rows_of(&self, path: MaintenanceEntity) -> Option<EndRows> {
        match path {
            MaintenanceEntity::Section(_) | MaintenanceEntity::BridgePort(_) => None,
            MaintenanceEntity::Lsp(lsp) => Some(self.layout.lsps[lsp.index()]),
            MaintenanceEntity::Service(service) => Some(self.layout.services[service.index()].end),
        }
    }

    /// Lets the path's data in, unless its condition forbids that.
    fn set_gate(&self, id: MepId) {
        let end = &self.end_points[id.index()];
        if let Some((group, _)) = end.member {
            if self.has_started(group) {
                self.write_group_word(group);
            }
        } else if let Some(EndRows { gate: (word, bit), .. }) = self.rows_of(end.path) {
            self.tables[word].bits.set(if end.condition.block_received { 0 } else { bit });
        }
    }

    /// Keeps data off a path, or lets it on again.
    pub(super) fn lock(&self, path: MaintenanceEntity, locked: bool) {
        let carrier = match path {
            MaintenanceEntity::BridgePort(_) => return,
            MaintenanceEntity::Section(port) => Carrier::Port(port),
            MaintenanceEntity::Lsp(lsp) => Carrier::Lsp(lsp),
            MaintenanceEntity::Service(service) => {
                return self.tables[self.layout.services[service.index()].row].locked.set(locked);
            }
        };
        for path in self.layout.paths.get(&carrier).into_iter().flatten() {
            let locks = &self.tables[*path].locks;
            locks.set(if locked { locks.get() + 1 } else { locks.get() - 1 });
        }
    }
}
