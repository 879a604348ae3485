//! Shared rings in the snapshot and in the log.

use switchback_api::snapshot::{Crossing, RingNode, SharedRing, SharedRingStatus, SideStatus};
use switchback_machines::Time;
use switchback_machines::rps::{self, Event, Sides};
use switchback_model::{Carrier, SharedRingId};

use super::State;
use super::lists::{Named, count};

impl State {
    pub(super) fn crossing(&self, carrier: Carrier) -> Option<Crossing> {
        let Carrier::Ring(crossing) = carrier else { return None };
        let ring = &self.model[crossing.ring];
        let nodes = ring.egresses[usize::from(crossing.egress)].nodes.iter();
        Some(Crossing {
            egress: nodes.map(|node| ring.name_of(*node).into()).collect(),
            direction: crossing.direction,
        })
    }

    pub(super) fn shared_rings(&self, now: Time, named: Named) -> impl Iterator<Item = SharedRing> {
        self.shared_rings.iter().filter(|(id, _)| named(&self.model[**id].name)).map(move |(&id, status)| {
            let ring = &self.model[id];
            let [working, protection] = self.layout.shared_rings[id.index()].received;
            let node = |&id| RingNode { name: ring.name_of(id).into(), id };
            SharedRing {
                name: ring.name.clone(),
                nodes: ring.config.ring.nodes().iter().map(node).collect(),
                ports: Sides::from_fn(|side| self.model[ring.ports[side]].name.clone()),
                restores_in: status
                    .sides
                    .iter()
                    .filter_map(|side| side.restores_at)
                    .max()
                    .map(|at| at.since(now)),
                received_on_working: count(self.tables.total(working)),
                received_on_protection: count(self.tables.total(protection)),
                status: status.clone(),
            }
        })
    }

    pub(super) fn shared_rings_are_ready(&self) -> bool {
        self.shared_rings.len() == self.model.shared_rings.len()
            && self.shared_rings.values().all(SharedRingStatus::is_ready)
    }

    pub(super) fn describe_shared_ring(&self, id: SharedRingId, event: Event) -> String {
        let ring = &self.model[id];
        match event {
            Event::Entered(state) => format!("state: {state}"),
            Event::Switched(nearest) => {
                let spell = |ends: &[_; 2]| ends.map(|node| ring.name_of(node)).join("-");
                let mut spans: Vec<_> = nearest.iter().flatten().map(spell).collect();
                spans.dedup();
                if spans.is_empty() {
                    "no span is switched".into()
                } else {
                    format!("traffic avoids {}", spans.join(" and "))
                }
            }
            Event::ModeMismatch { side, mode } => {
                let (neighbour, own) = (ring.name_of(ring.config.ring.neighbour(side)), ring.config.mode);
                match mode {
                    Some(mode) => {
                        format!("mode mismatch: {neighbour} uses {mode}, not {own}, so protection is off")
                    }
                    None => format!("mode mismatch with {neighbour} cleared"),
                }
            }
        }
    }
}

pub fn ring_status(status: rps::Status) -> SharedRingStatus {
    SharedRingStatus {
        node: status.node,
        mode: status.mode,
        state: status.state,
        sides: Sides::from_fn(|side| side_status(&status.sides[side])),
        spans: status.spans,
        switches: status.switches,
    }
}

fn side_status(side: &rps::SideStatus) -> SideStatus {
    SideStatus {
        neighbour: side.neighbour,
        signal_fail: side.signal_fail,
        switched: side.switched,
        command: side.command,
        lockout_of_working: side.lockout_of_working,
        restores_at: side.restores_at,
        mode_mismatch: side.mode_mismatch,
        sent: side.sent,
        received: side.received,
    }
}
