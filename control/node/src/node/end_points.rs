//! Hosting maintenance end points: their messages, their patterns in the fast path, and their conditions.

use std::time::Duration;

use switchback_core::control::Point;
use switchback_core::mpls::Lse;
use switchback_core::{Id, Reason};
use switchback_dataplane::{Exit, Order, Outgoing, Repetition};
use switchback_machines::Time;
use switchback_machines::linear::Path;
use switchback_machines::oam::{self, Condition, Continuity, Discard, FrameCounts, Input, Mep, Output, Slot};
use switchback_model::{Carrier, GroupId, LspId, PortId, ServiceId};

use super::{Changed, Node, Timer};
use crate::compile::EndRows;
use crate::report::Event;

/// OAM takes the highest class, unless its LSP has one of its own.
const OAM_CLASS: u8 = 7;
/// RFC 5586 section 4.2: at the bottom of the stack, with a TTL of at least 1.
const GAL: Lse = Lse::new(Lse::GAL, OAM_CLASS, true, 1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MepId(u32);

impl MepId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What an end point watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Monitored {
    Section(PortId),
    Lsp(LspId),
    Service(ServiceId),
    /// The link of the bridge's port with this index.
    BridgePort(usize),
}

pub struct EndPoint {
    pub mep: Mep,
    pub path: Monitored,
    /// Where its messages go, and what stands before each.
    head: Outgoing,
    point: Id<Point>,
    /// The group that its LSP belongs to, and as which path.
    pub member: Option<(GroupId, Path)>,
    /// The condition that has been acted on.
    pub condition: Condition,
}

impl EndPoint {
    /// A message as it goes on this path.
    pub fn frame(&self, message: &[u8]) -> Outgoing {
        Outgoing { exit: self.head.exit, bytes: [&self.head.bytes, message].concat() }
    }
}

impl Node {
    pub(super) fn add_end_points(&mut self, now: Time) {
        let (model, layout) = (self.model.clone(), self.layout.clone());
        let head = |carrier: Carrier, labels: &[Lse]| Outgoing {
            exit: Exit::Route(layout.routes[&carrier]),
            bytes: labels.iter().flat_map(|label| label.0.to_be_bytes()).collect(),
        };
        for ((id, port), rows) in (0..).map(PortId).zip(&model.ports).zip(&layout.ports) {
            if let Some(config) = &port.oam {
                self.add_end_point(
                    now,
                    Monitored::Section(id),
                    config,
                    head(Carrier::Port(id), &[GAL]),
                    rows.section,
                );
            }
        }
        for ((id, lsp), rows) in (0..).map(LspId).zip(&model.lsps).zip(&layout.lsps) {
            if let Some(config) = &lsp.oam {
                let label =
                    Lse::new(lsp.out_label.value(), lsp.traffic_class.unwrap_or(OAM_CLASS), false, lsp.ttl);
                self.add_end_point(
                    now,
                    Monitored::Lsp(id),
                    config,
                    head(lsp.over, &[label, GAL]),
                    rows.point,
                );
            }
        }
        for ((id, service), rows) in (0..).map(ServiceId).zip(&model.services).zip(&layout.services) {
            if let Some(config) = &service.oam {
                // Without a control word only the GAL can announce the channel (RFC 6423 section 3).
                let label = Lse::new(service.out_label.value(), OAM_CLASS, service.control_word, u8::MAX);
                let labels = if service.control_word { &[label][..] } else { &[label, GAL] };
                self.add_end_point(
                    now,
                    Monitored::Service(id),
                    config,
                    head(service.over, labels),
                    rows.end.point,
                );
            }
        }
    }

    pub(super) fn add_end_point(
        &mut self,
        now: Time,
        path: Monitored,
        config: &oam::Config,
        head: Outgoing,
        point: Id<Point>,
    ) -> MepId {
        let id = MepId(self.end_points.len() as u32);
        match config.continuity {
            Continuity::Off => {}
            Continuity::Bfd(bfd) => self.stalls.watch_for(bfd.interval),
            Continuity::Ccm(ccm) => self.stalls.watch_for(ccm.period.duration()),
        }
        let mep = Mep::new(now, config.clone());
        self.end_points.push(EndPoint {
            mep,
            path,
            head,
            point,
            member: None,
            condition: Condition::default(),
        });
        self.listeners.insert(point, id);
        self.servers.add(&self.model, path, id);
        id
    }

    /// Opens the gates and sends the first messages, once all that listens to the end points exists.
    pub(super) fn start_end_points(&mut self, now: Time) {
        for id in (0..self.end_points.len() as u32).map(MepId) {
            self.set_gate(id);
            self.reports.changed(Changed::Mep(id));
            self.settle_end_point(now, id);
        }
    }

    /// Gives a G-ACh message to the protocol that it belongs to.
    pub(super) fn deliver(&mut self, now: Time, id: MepId, message: &[u8]) {
        if let Monitored::Section(port) = self.end_points[id.index()].path
            && self.offer_to_shared_rings(now, port, message)
        {
            return;
        }
        let member = self.end_points[id.index()].member;
        if !member.is_some_and(|(group, path)| self.offer_to_group(now, group, path, message)) {
            self.tell_end_point(now, id, Input::Message(message));
        }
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
            self.tell_end_point(now, id, Input::Timer { stalled });
        } else {
            self.agenda.set(now, Timer::Mep(id), mep.poll_timeout());
        }
    }

    fn settle_end_point(&mut self, now: Time, id: MepId) {
        while let Some(output) = self.end_points[id.index()].mep.poll_output() {
            let end = &self.end_points[id.index()];
            match output {
                Output::Condition(condition) => self.adopt_condition(now, id, condition),
                Output::Repeat { slot, repetition } => {
                    let repetition = repetition.map(|oam::Repetition { message, interval, jitter }| {
                        let less = |percent: u8| -> Duration { interval * u32::from(100 - percent) / 100 };
                        Repetition {
                            frame: end.frame(&message),
                            gaps: less(jitter.most_percent)..=less(jitter.least_percent),
                        }
                    });
                    self.outbox.beacon.push_back(Order::Repeat { slot: 2 * id.0 + slot as u32, repetition });
                }
                Output::Send(message) => self.outbox.beacon.push_back(Order::Send(end.frame(&message))),
                Output::Expect { slot, pattern } => {
                    let (bytes, mask) =
                        pattern.map(|pattern| (pattern.bytes, pattern.mask)).unwrap_or_default();
                    self.tables[end.point].patterns[slot as usize].expect(&bytes, &mask);
                }
                Output::CountFrames => {
                    let counts =
                        self.rows_of(end.path).map_or_else(FrameCounts::default, |rows| FrameCounts {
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
        if let Monitored::Section(port) = self.end_points[id.index()].path {
            self.tell_rings_of_section(now, port);
        }
    }

    fn adopt_condition(&mut self, now: Time, id: MepId, to: Condition) {
        let end = &mut self.end_points[id.index()];
        let (path, member, from) = (end.path, end.member, std::mem::replace(&mut end.condition, to));
        self.reports.event(now, Event::Condition { path, from, to });
        self.set_gate(id);
        if from.block_sent != to.block_sent {
            self.lock(path, to.block_sent);
        }
        if let Some((group, path)) = member {
            self.path_changed(now, group, path, from, to);
        }
        self.condition_changed(now, path, to);
    }

    fn rows_of(&self, path: Monitored) -> Option<EndRows> {
        match path {
            Monitored::Section(_) | Monitored::BridgePort(_) => None,
            Monitored::Lsp(lsp) => Some(self.layout.lsps[lsp.index()]),
            Monitored::Service(service) => Some(self.layout.services[service.index()].end),
        }
    }

    /// Lets the path's data in, unless its condition forbids that.
    fn set_gate(&self, id: MepId) {
        let end = &self.end_points[id.index()];
        if let Some((group, _)) = end.member {
            self.write_group_word(group);
        } else if let Some(EndRows { gate: (word, bit), .. }) = self.rows_of(end.path) {
            self.tables[word].bits.set(if end.condition.block_received { 0 } else { bit });
        }
    }

    /// Keeps data off a path, or lets it on again.
    fn lock(&self, path: Monitored, locked: bool) {
        match path {
            Monitored::Section(_) | Monitored::BridgePort(_) => {}
            Monitored::Lsp(lsp) => {
                for path in self.layout.paths.get(&lsp).into_iter().flatten() {
                    let locks = &self.tables[*path].locks;
                    locks.set(if locked { locks.get() + 1 } else { locks.get() - 1 });
                }
            }
            Monitored::Service(service) => {
                self.tables[self.layout.services[service.index()].row].locked.set(locked)
            }
        }
    }
}
