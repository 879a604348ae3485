//! Checks that nobody asked for: waking the passive ones, and finding out that a peer no longer has one.

use std::time::Duration;

use rustc_hash::FxHashMap;
use switchback_machines::Time;
use switchback_machines::oam::{Activation, Defect, Input};
use switchback_model::{Carrier, PortId};

use super::{MaintenanceEntity, MepId, Node, Timer, peer_key};

/// How often the traffic of a silent section is looked at.
const LOOK_INTERVAL: Duration = Duration::from_secs(2);

impl Node {
    /// Tells the end points what they knew before a cold start, or under their old names.
    pub(super) fn recall_peers(&mut self, now: Time) {
        let known = std::mem::take(&mut self.known_peers);
        for end in self.end_points.iter_mut().filter(|_| !known.is_empty()) {
            if let Some(peer) = known.get(&peer_key(&self.model, end.path)) {
                end.mep.restore_peer(now, *peer);
            }
        }
    }

    /// A neighbour that checks a section unasked has LSPs that depend on it, wherever they go from here.
    pub(super) fn wake_sections(&mut self, now: Time) {
        let dormant: Vec<_> =
            self.sections().filter(|id| self.end_points[id.index()].mep.is_dormant()).collect();
        // All are woken before any is settled, so that none of them has the others woken again.
        for id in &dormant {
            self.end_points[id.index()].mep.handle(now, Input::Wake);
        }
        for id in dormant {
            self.tell_end_point(now, id, Input::Wake);
        }
    }

    /// Sections come first among the end points.
    fn sections(&self) -> impl Iterator<Item = MepId> {
        self.each_end_point()
            .take_while(|(_, path)| matches!(path, MaintenanceEntity::Section(_)))
            .map(|(id, _)| id)
    }

    /// Whether the check has failed for a silence that may only mean that the peer has none any more.
    pub(super) fn may_lack_peer(&self, id: MepId) -> bool {
        let end = &self.end_points[id.index()];
        end.config.activation != Activation::AtStart
            && matches!(end.condition.fail, Some(Defect::LossOfContinuity | Defect::NeverHeard))
    }

    /// Something other than the check has come by an end point's path. Says whether that has disarmed it.
    pub(super) fn note_traffic(&mut self, now: Time, id: MepId) -> bool {
        if !self.may_lack_peer(id) {
            return false;
        }
        self.tell_end_point(now, id, Input::Traffic);
        !self.end_points[id.index()].mep.known_peer().armed
    }

    pub(super) fn watch_section_traffic(&mut self, now: Time, port: PortId) {
        if self.section_traffic.is_empty() {
            self.agenda.set(now, Timer::SectionTraffic, Some(now + LOOK_INTERVAL));
        }
        self.section_traffic.entry(port).or_insert(u64::MAX);
    }

    /// A section has no messages of its own to show that it works, so this counts those of its LSPs.
    pub(super) fn look_for_section_traffic(&mut self, now: Time) {
        let silent = |id: MepId| match self.end_points[id.index()].path {
            MaintenanceEntity::Section(port) if self.may_lack_peer(id) => Some((port, id)),
            _ => None,
        };
        let silent: Vec<_> = self.sections().filter_map(silent).collect();
        let counts = self.count_arrivals(silent.iter().map(|(port, _)| *port));
        let before = std::mem::replace(&mut self.section_traffic, counts);
        for (port, id) in silent {
            if before.get(&port).is_some_and(|count| *count < self.section_traffic[&port]) {
                self.note_traffic(now, id);
            }
        }
        let next = (!self.section_traffic.is_empty()).then(|| now + LOOK_INTERVAL);
        self.agenda.set(now, Timer::SectionTraffic, next);
    }

    /// The frames that have come on the first few LSPs of each of these ports.
    fn count_arrivals(&self, ports: impl Iterator<Item = PortId>) -> FxHashMap<PortId, u64> {
        const SAMPLED_LSPS: usize = 64;
        let mut counts: FxHashMap<_, _> = ports.map(|port| (port, (0, 0))).collect();
        let ends = self.model.lsps.iter().zip(&self.layout.lsps);
        let ends = ends
            .map(|(lsp, rows)| (lsp.over, rows.received, Some(rows.point).filter(|point| !point.is_none())));
        let transits = self.model.transits.iter().zip(&self.layout.transits);
        let sides = transits
            .flat_map(|(transit, rows)| [0, 1].map(|side| (transit.sides[side].over, rows[side], None)));
        for (over, counter, point) in ends.chain(sides) {
            let Carrier::Port(port) = over else { continue };
            let Some((sampled, frames)) =
                counts.get_mut(&port).filter(|(sampled, _)| *sampled < SAMPLED_LSPS)
            else {
                continue;
            };
            let checks = point.iter().flat_map(|point| &self.tables[*point].patterns);
            *frames +=
                self.tables.total(counter).frames + checks.map(|pattern| pattern.count.get()).sum::<u64>();
            *sampled += 1;
        }
        counts.into_iter().map(|(port, (_, frames))| (port, frames)).collect()
    }
}
