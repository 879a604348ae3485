//! LSP ping and trace (RFC 6426): answering requests, and sending the operator's.

use std::collections::VecDeque;
use std::time::Duration;

use switchback_api::ProbeRequest;
use switchback_core::control::PuntSource;
use switchback_core::mpls::{Lse, Path};
use switchback_core::{Id, Reason};
use switchback_machines::Time;
use switchback_machines::oam::Meg;
use switchback_machines::oam::echo::{Answer, Probe, Received, Responder, Role};
use switchback_model::{Carrier, Model, PortId};
use switchback_wire::Label;
use switchback_wire::gach::Channel;
use switchback_wire::oam::NodeId;
use switchback_wire::oam::echo::{CHANNEL, Downstream};

use super::{MaintenanceEntity, MaintenancePoint, Node};
use crate::report::MOST_PROBES;

pub struct Probes {
    /// The place of each incoming label, in the labels' order.
    places: Vec<(Label, MaintenancePoint)>,
    waiting: VecDeque<(MaintenanceEntity, Probe)>,
    /// Each with its probe's handle, until it is reported.
    pub answers: VecDeque<(u32, Answer)>,
}

impl Probes {
    pub fn new(model: &Model) -> Self {
        let mut places: Vec<_> =
            MaintenancePoint::all(model).map(|(place, side)| (side.in_label, place)).collect();
        places.sort_unstable_by_key(|(label, _)| *label);
        Self { places, waiting: VecDeque::new(), answers: VecDeque::new() }
    }
}

pub fn is_echo(message: &[u8]) -> bool {
    Channel::parse(message).is_ok_and(|(channel, _)| channel == CHANNEL)
}

/// The label stack entry that `bytes` start with, and what follows it.
fn split_label(bytes: &[u8]) -> Option<(Lse, &[u8])> {
    bytes.split_first_chunk().map(|(entry, rest)| (Lse(u32::from_be_bytes(*entry)), rest))
}

impl Node {
    pub(super) fn send_probe(
        &mut self,
        now: Time,
        path: MaintenanceEntity,
        handle: u32,
        request: &ProbeRequest,
    ) -> Result<(), String> {
        let (place, meg) = (MaintenancePoint::End(path), path.oam(&self.model).and_then(|oam| oam.meg));
        // The first hop of a trace is checked against this node's own label.
        let own = (request.ttl == 1 && request.trace).then(|| self.downstream(None, place));
        let expected = request.expected.clone().or(own);
        let probe = Probe {
            meg,
            handle,
            sequence: request.sequence,
            sent: now,
            length: request.length.into(),
            expected,
        };
        let frame = self.head(place, Some(request.ttl)).followed_by(&probe.request(self.time_of_day(now)));
        let mtu = self.mtu(place);
        if frame.bytes.len() > mtu.into() {
            return Err(format!(
                "the request takes {} bytes with its labels, and the path has room for {mtu}",
                frame.bytes.len()
            ));
        }
        self.outbox.frames.push(frame);
        if self.probes.waiting.len() == MOST_PROBES {
            self.probes.waiting.pop_front();
        }
        self.probes.waiting.push_back((path, probe));
        Ok(())
    }

    /// Takes a frame, from its path's label on, if it holds an echo message. Says whether it did.
    pub(super) fn offer_labelled_echo(&mut self, now: Time, stack: &[u8]) -> bool {
        let found = split_label(stack).and_then(|(entry, rest)| {
            let message = match split_label(rest) {
                _ if entry.is_bottom() => rest,
                Some((gal, message)) if gal.label() == Lse::GAL && gal.is_bottom() => message,
                _ => return None,
            };
            let places = &self.probes.places;
            let (_, place) =
                places[places.binary_search_by_key(&entry.label(), |(label, _)| label.value()).ok()?];
            // Without the GAL, only a pseudowire's own end can tell a message from data.
            let plain = !entry.is_bottom() || matches!(place, MaintenancePoint::End(_));
            (plain && is_echo(message)).then_some((place, entry.ttl() <= 1, message))
        });
        found
            .map(|(place, ttl_expired, message)| self.receive_echo(now, place, ttl_expired, message))
            .is_some()
    }

    /// Takes an echo message of a section that has no end point, and says whether it was one.
    pub(super) fn offer_section_echo(&mut self, now: Time, point: Id<PuntSource>, message: &[u8]) -> bool {
        let port = (0..)
            .map(PortId)
            .zip(&self.layout.ports)
            .find(|(_, rows)| is_echo(message) && rows.section == point);
        let place = port.map(|(port, _)| MaintenancePoint::End(MaintenanceEntity::Section(port)));
        place.map(|place| self.receive_echo(now, place, true, message)).is_some()
    }

    pub(super) fn receive_echo(
        &mut self,
        now: Time,
        place: MaintenancePoint,
        ttl_expired: bool,
        message: &[u8],
    ) {
        let settings = &self.model.settings;
        let (meg, role) = match place {
            MaintenancePoint::End(path) => {
                (path.oam(&self.model).and_then(|oam| oam.meg), Role::End { ttl_expired })
            }
            MaintenancePoint::Transit(id, side) => {
                let meg = self.model[id].ends.as_deref().map(|&[local, peer]| Meg { local, peer });
                (meg, Role::Transit(self.downstream(Some(place), MaintenancePoint::Transit(id, 1 - side))))
            }
        };
        let responder = Responder {
            node: (!settings.node_id.is_unspecified())
                .then_some(NodeId { global: settings.global_id, node: settings.node_id }),
            meg,
            label: place.side(&self.model).map(|side| side.in_label),
            ingress: self.number_at(place),
            role,
        };
        match responder.receive(self.time_of_day(now), message) {
            Ok(Received::Request(reply)) => {
                let head = self.head(place, Some(u8::MAX));
                self.outbox.frames.extend(reply.map(|reply| head.followed_by(&reply)));
            }
            Ok(Received::Reply(reply)) => {
                // A reply counts only on the reverse of the path that was probed (section 3.4.3).
                let answered = |(position, (path, probe)): (usize, &(MaintenanceEntity, Probe))| {
                    Some((
                        position,
                        probe.answer(now, &reply).filter(|_| place == MaintenancePoint::End(*path))?,
                    ))
                };
                let Some((position, answer)) = self.probes.waiting.iter().enumerate().find_map(answered)
                else {
                    return self.count_drop(Reason::UnwantedControl);
                };
                self.probes.waiting.remove(position);
                self.probes.answers.push_back((reply.handle, answer));
            }
            Err(_) => self.count_drop(Reason::BadControl),
        }
    }

    fn downstream(&self, arrival: Option<MaintenancePoint>, onward: MaintenancePoint) -> Downstream {
        Downstream {
            mtu: self.mtu(onward),
            ingress: arrival.map_or(0, |place| self.number_at(place)),
            egress: self.number_at(onward),
            labels: onward.side(&self.model).map(|side| side.out_label).into_iter().collect(),
        }
    }

    fn number_at(&self, place: MaintenancePoint) -> u32 {
        place.carrier(&self.model).map_or(0, |carrier| self.interface_number(carrier))
    }

    /// The most bytes, from a place's own label on, that every path of its carrier takes.
    fn mtu(&self, place: MaintenancePoint) -> u16 {
        let room = |carrier: Carrier| {
            let paths = self.tables[self.layout.routes[&carrier]].paths.iter().map(|path| path.get());
            let room = |path: &Path| self.tables[path.link.get()].mtu.get() - path.overhead();
            paths.filter(|path| !path.is_none()).map(|path| room(&self.tables[path])).min()
        };
        place.carrier(&self.model).and_then(room).map_or(0, |room| room.try_into().unwrap_or(u16::MAX))
    }

    fn time_of_day(&self, now: Time) -> Duration {
        self.epoch + now.since(Time::ZERO)
    }
}
