//! Hosting shared rings: section defects and RPS messages in, a few words and messages out.

use switchback_core::Reason;
use switchback_core::control::Selector;
use switchback_machines::Time;
use switchback_machines::oam::Server;
use switchback_machines::rps::{
    Command, Direction, Input, Message, NodeId, Output, Refusal, Rps, Sides, Tunnel,
};
use switchback_model::{Carrier, Crossing, PortId, SharedRingId};
use switchback_wire::gach::Channel;
use switchback_wire::rps::CHANNEL;

use super::{Changed, MepId, Node, Timer};
use crate::compile::SharedRingRows;
use crate::report::{Event, Report};

pub struct SharedRing {
    pub machine: Rps,
    sections: Sides<MepId>,
    /// Whether each span has failed, once its OAM has given a verdict.
    pub failed: Sides<Option<bool>>,
    /// The ways across this ring that LSPs take from here.
    crossings: Vec<Crossing>,
}

impl Node {
    pub(super) fn start_shared_rings(&mut self, now: Time, predecessor: Option<&mut Self>) {
        let model = self.model.clone();
        for (id, ring) in (0..).map(SharedRingId).zip(&model.shared_rings) {
            let mut crossings: Vec<_> = (self.layout.routes.keys())
                .filter_map(|carrier| match carrier {
                    Carrier::Ring(crossing) if crossing.ring == id => Some(*crossing),
                    _ => None,
                })
                .collect();
            crossings.sort_unstable();
            let kept = predecessor.as_deref().and_then(|old| {
                let mut rings = old.model.shared_rings.iter().zip(&old.shared_rings);
                let (_, kept) = rings.find(|(was, _)| was.name == ring.name)?;
                Some((kept.machine.clone(), kept.failed))
            });
            let mut saved = self.memory.shared_rings.remove(&ring.name);
            saved.iter_mut().for_each(|(machine, _)| machine.resume(now));
            let kept = kept.or(saved);
            let kept = kept.and_then(|(mut machine, failed)| {
                machine.reconfigure(now, &ring.config).then_some((machine, failed))
            });
            let (machine, failed) =
                kept.unwrap_or_else(|| (Rps::new(now, ring.config.clone()), Sides::default()));
            self.shared_rings.push(SharedRing {
                machine,
                sections: Sides::from_fn(|side| {
                    self.listeners[&self.layout.ports[ring.ports[side].index()].section]
                }),
                failed,
                crossings,
            });
            self.write_ring_words(id);
            self.settle_shared_ring(now, id);
            self.tell_ring_clients(now, id);
            Direction::BOTH.into_iter().for_each(|side| self.tell_rings_of_section(now, ring.ports[side]));
        }
    }

    /// The rings that have `port` as a side: two, on the span between interconnection nodes.
    fn rings_on(&self, port: PortId) -> Vec<(SharedRingId, Direction)> {
        let sides = (0..)
            .map(SharedRingId)
            .take(self.shared_rings.len())
            .flat_map(|id| Direction::BOTH.map(|side| (id, side)));
        sides.filter(|(id, side)| self.model[*id].ports[*side] == port).collect()
    }

    /// Passes a section's verdict on, if it is new. A locked section carries no traffic, and so has failed.
    pub(super) fn tell_rings_of_section(&mut self, now: Time, port: PortId) {
        for (id, side) in self.rings_on(port) {
            let ring = &mut self.shared_rings[id.index()];
            let section = &self.end_points[ring.sections[side].index()];
            let failed = section.condition.fail.is_some() || section.condition.block_sent;
            let is_new = match ring.failed[side] {
                Some(known) => known != failed,
                None => failed || section.mep.status(now).ready,
            };
            if is_new {
                ring.failed[side] = Some(failed);
                // Only a command or a message can be refused.
                let _ = self.tell_shared_ring(now, id, Input::SignalFail { side, failed });
            }
        }
    }

    /// Takes a section's G-ACh message if it is RPS on a ring's span, and says whether it was.
    pub(super) fn offer_to_shared_rings(&mut self, now: Time, port: PortId, message: &[u8]) -> bool {
        let Ok((CHANNEL, body)) = Channel::parse(message) else { return false };
        let rings = self.rings_on(port);
        let Some(&first) = rings.first() else { return false };
        let Ok(message) = Message::parse(body) else {
            self.count_drop(Reason::BadControl);
            return true;
        };
        self.note_traffic(now, self.shared_rings[first.0.index()].sections[first.1]);
        let has_source =
            |(id, _): &(SharedRingId, _)| self.model[*id].config.ring.nodes().contains(&message.source);
        let (id, side) = rings.into_iter().find(has_source).unwrap_or(first);
        if self.tell_shared_ring(now, id, Input::Received { side, message }).is_err() {
            self.count_drop(Reason::UnwantedControl);
        }
        true
    }

    pub(super) fn command_shared_ring(
        &mut self,
        now: Time,
        id: SharedRingId,
        command: Command,
    ) -> Result<(), String> {
        self.tell_shared_ring(now, id, Input::Command(command)).map_err(|refusal| refusal.to_string())
    }

    pub(super) fn expire_shared_ring(&mut self, now: Time, id: SharedRingId) {
        let _ = self.tell_shared_ring(now, id, Input::Timeout);
    }

    pub(super) fn tell_shared_ring(
        &mut self,
        now: Time,
        id: SharedRingId,
        input: Input,
    ) -> Result<(), Refusal> {
        let outcome = self.shared_rings[id.index()].machine.handle(now, input);
        self.settle_shared_ring(now, id);
        outcome
    }

    fn settle_shared_ring(&mut self, now: Time, id: SharedRingId) {
        while let Some(output) = self.shared_rings[id.index()].machine.poll_output() {
            match output {
                Output::Switch => {
                    let timestamps = self.time_switch(now, now, || self.write_ring_words(id));
                    let cause = self.shared_rings[id.index()].machine.state();
                    self.reports.log(Report::Switch(timestamps, Event::SharedRingSwitch { ring: id, cause }));
                    self.tell_ring_clients(now, id);
                }
                Output::Send { side, message } => {
                    let section = self.shared_rings[id.index()].sections[side];
                    self.outbox.frames.push(self.end_points[section.index()].frame_with(|bytes| {
                        CHANNEL.emit(bytes);
                        message.emit(bytes);
                    }));
                }
                Output::Event(event) => self.reports.event(now, Event::SharedRing(id, event)),
            }
        }
        self.agenda.set(now, Timer::SharedRing(id), self.shared_rings[id.index()].machine.poll_timeout());
        self.reports.changed(Changed::SharedRing(id));
    }

    /// The switch itself: one store for the tunnels that pass through, and two for each egress.
    fn write_ring_words(&self, id: SharedRingId) {
        let (ring, rows) = (&self.model[id], &self.layout.shared_rings[id.index()]);
        let machine = &self.shared_rings[id.index()].machine;
        let switches = machine.switches();
        let open = if switches.protection_open { SharedRingRows::PROTECTION_OPEN } else { 0 };
        let switched = Direction::BOTH.into_iter().filter(|side| switches.switched(*side));
        self.tables[rows.gates]
            .bits
            .set(switched.map(SharedRingRows::switched).fold(open, |a, b| a | b).into());

        // A partner that this node can reach is in its segment, and so is cut off from the same egresses.
        let groups = ring.egresses[ring.node_count()..].iter().enumerate();
        let apart = groups.filter(|(_, group)| !reaches(machine, &group.nodes));
        let hand_over = apart.fold(0, |bits, (nth, _)| bits | SharedRingRows::hand_over(nth));
        for (egress, words) in ring.egresses.iter().zip(&rows.ingress) {
            for direction in Direction::BOTH {
                self.tables[words[direction]].bits.set(
                    match machine.ingress_tunnel(&egress.nodes, direction) {
                        Some(Tunnel::Working(_)) => Selector::SEND_FIRST,
                        Some(Tunnel::Protection(_)) => Selector::SEND_SECOND,
                        None => hand_over.into(),
                    },
                );
            }
        }
    }

    /// To an LSP, a ring has failed only when its egress is cut off.
    fn tell_ring_clients(&mut self, now: Time, id: SharedRingId) {
        for crossing in self.shared_rings[id.index()].crossings.clone() {
            let egress = &self.model[id].egresses[usize::from(crossing.egress)];
            let reached = reaches(&self.shared_rings[id.index()].machine, &egress.nodes);
            self.set_server(now, Carrier::Ring(crossing), if reached { Server::Up } else { Server::Failed });
        }
    }
}

fn reaches(machine: &Rps, egress: &[NodeId]) -> bool {
    Direction::BOTH.into_iter().any(|direction| machine.reaches(egress, direction))
}
