//! What is known of a node, kept off its control thread: the reports so far, and the counters in the tables.

mod addresses;
mod ethernet_rings;
mod events;
mod hitless;
mod linear;
mod lists;
mod lookup;
mod maintenance;
mod oam;
mod peers;
mod shared_rings;
mod switches;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

pub use linear::group_status;
use switchback_api::snapshot::{self, EventKind, GroupStatus, SharedRingStatus, Timing};
use switchback_api::{Query, Snapshot, Topic};
use switchback_core::interface::InterfaceId;
use switchback_machines::{self as machines, Time, erps};
use switchback_model::{GroupId, Model, SharedRingId};
use switchback_tables::{Interface, Tables};

use crate::entity::{MaintenanceEntity, MepId};
use crate::report::{Event, StallTotals};
use crate::{KnownPeers, Layout, Parts, Report};

pub struct State {
    model: Arc<Model>,
    layout: Arc<Layout>,
    tables: Arc<Tables>,
    started: Time,
    warnings: Vec<String>,
    /// Each with its carrier.
    interfaces: Vec<(Interface, bool)>,
    /// Each with the time of its report.
    groups: BTreeMap<GroupId, (Time, GroupStatus)>,
    shared_rings: BTreeMap<SharedRingId, SharedRingStatus>,
    end_points: BTreeMap<MepId, (MaintenanceEntity, machines::oam::Status)>,
    known_peers: KnownPeers,
    ethernet_rings: BTreeMap<usize, erps::Status>,
    maintenance: maintenance::Maintenance,
    stalls: StallTotals,
    switch_times: snapshot::SwitchTimes,
    events: VecDeque<snapshot::Event>,
    /// The number of the first event that is ahead of the statuses: they may not show yet what it tells of.
    first_ahead: Option<u64>,
    /// The number of each group's last switch among the events.
    last_switches: BTreeMap<GroupId, u64>,
}

impl State {
    pub fn new(
        now: Time,
        Parts { model, layout, tables }: Parts,
        interfaces: Vec<Interface>,
        warnings: Vec<String>,
    ) -> Self {
        Self {
            model,
            layout,
            tables,
            started: now,
            warnings,
            interfaces: interfaces.into_iter().map(|interface| (interface, true)).collect(),
            groups: BTreeMap::new(),
            shared_rings: BTreeMap::new(),
            end_points: BTreeMap::new(),
            known_peers: KnownPeers::new(),
            ethernet_rings: BTreeMap::new(),
            maintenance: Default::default(),
            stalls: StallTotals::default(),
            switch_times: snapshot::SwitchTimes::default(),
            events: VecDeque::new(),
            first_ahead: None,
            last_switches: BTreeMap::new(),
        }
    }

    /// Moves on to another configuration, whose node reports everything anew. The log carries on.
    pub fn succeed(&mut self, parts: Parts, interfaces: Vec<Interface>, warnings: Vec<String>) {
        let (events, stalls) = (std::mem::take(&mut self.events), self.stalls);
        let known_peers = std::mem::take(&mut self.known_peers);
        *self = Self {
            events,
            first_ahead: self.first_ahead,
            stalls,
            switch_times: self.switch_times,
            ..Self::new(self.started, parts, interfaces, warnings)
        };
        self.adopt_known_peers(known_peers);
    }

    /// Takes a report in, and returns it in words if it is an event.
    pub fn apply(&mut self, now: Time, report: Report) -> Option<&snapshot::Event> {
        self.first_ahead.get_or_insert(self.last_event() + 1);
        match report {
            Report::Event(at, event) => {
                let (kind, name, text) = self.describe(&event);
                return Some(self.record(at, kind, name, text));
            }
            Report::Switch(timestamps, event) => {
                let group = if let Event::Switch { group, .. } = event { Some(group) } else { None };
                let number =
                    self.apply(now, Report::Event(timestamps.flipped, event)).map(|event| event.number);
                self.last_switches.extend(group.zip(number));
                self.time_switch(timestamps);
                return self.events.back();
            }
            Report::Confirmed(timestamps, group, at) => {
                self.record(
                    at,
                    EventKind::Group,
                    self.model[group].name.clone(),
                    "the far end confirms".into(),
                );
                self.confirm_switch(group, timestamps, at);
                return self.events.back();
            }
            Report::EventsLost(count) => {
                let text = format!("{count} events came too fast to be recorded");
                self.record(now, EventKind::Node, self.model.settings.name.clone(), text);
                let event = self.events.back_mut()?;
                event.missed = Some(count);
                return Some(event);
            }
            Report::Group(id, at, status) => drop(self.groups.insert(id, (at, group_status(*status)))),
            Report::SharedRing(id, status) => {
                drop(self.shared_rings.insert(id, shared_rings::ring_status(*status)))
            }
            Report::Mep(id, path, status) => {
                let peer = status.known_peer;
                if status.dormant {
                    self.end_points.remove(&id);
                } else {
                    self.end_points.insert(id, (path, *status));
                }
                if self.note_peer(now, path, peer) {
                    return self.events.back();
                }
            }
            Report::EthernetRing(ring, status) => drop(self.ethernet_rings.insert(ring, *status)),
            Report::Carrier(interface, up) => self.interfaces[interface.index()].1 = up,
            Report::Hold(interface, held) => self.maintenance.set_hold(interface, held),
            Report::Loopbacks(places) => self.maintenance.set_loopbacks(places),
            Report::Answer(handle, answer) => self.maintenance.keep_answer(handle, oam::probe_reply(*answer)),
            Report::Stalls(totals) => self.stalls = totals,
        }
        None
    }

    /// The snapshot, less what only a daemon knows.
    pub fn snapshot(&self, now: Time, query: &Query) -> Snapshot {
        let named = |name: &str| query.name.as_deref().is_none_or(|wanted| wanted == name);
        let asks = |topics: &[Topic]| topics.iter().any(|topic| query.topics.contains(topic));
        fn list<T>(asked: bool, items: impl Iterator<Item = T>) -> Vec<T> {
            if asked { items.collect() } else { Vec::new() }
        }
        Snapshot {
            node: self.model.settings.name.clone(),
            engine: self.model.settings.engine,
            runtime: snapshot::Runtime::default(),
            spread: Vec::new(),
            uptime: now.since(self.started),
            ready: self.is_ready(now),
            switches: self.groups.values().map(|(_, group)| u64::from(group.switches())).sum::<u64>()
                + self.ethernet_rings.values().map(|ring| ring.counters.switches).sum::<u64>()
                + self.shared_rings.values().map(|ring| ring.switches).sum::<u64>(),
            timing: Timing {
                stalls: self.stalls.count,
                longest_stall: self.stalls.longest,
                switches: self.switch_times,
                ..Timing::default()
            },
            alarms: Vec::new(),
            warnings: self
                .warnings
                .iter()
                .cloned()
                .chain(self.maintenance_warnings())
                .chain(self.peer_warnings())
                .collect(),
            groups: list(asks(&[Topic::Groups]), self.groups(now, &named)),
            ethernet_rings: list(asks(&[Topic::Rings]), self.ethernet_rings(now, &named)),
            addresses: if asks(&[Topic::Addresses]) { self.addresses(&named) } else { Vec::new() },
            shared_rings: list(asks(&[Topic::Rings]), self.shared_rings(now, &named)),
            oam: list(asks(&[Topic::Oam]), self.end_points(&named)),
            services: list(asks(&[Topic::Services, Topic::Counters]), self.services(&named)),
            ports: list(asks(&[Topic::Ports, Topic::Counters]), self.ports(&named)),
            lsps: list(asks(&[Topic::Counters]), self.lsps(&named)),
            drops: list(asks(&[Topic::Counters]), self.drops(&named)),
            events: list(
                asks(&[Topic::Events]),
                self.events.iter().filter(|event| named(&event.name)).cloned(),
            ),
        }
    }

    fn interface_name(&self, id: InterfaceId) -> &str {
        &self.interfaces[id.index()].0.name
    }

    fn is_ready(&self, now: Time) -> bool {
        let at_rest =
            |group: &GroupStatus| group.is_ready() && group.state != machines::linear::State::WaitToRestore;
        self.groups.len() == self.model.groups.len()
            && self.groups.values().all(|(_, group)| at_rest(group))
            && self.shared_rings_are_ready()
            && self.ethernet_rings_are_ready(now)
            && self.end_points.values().all(|(_, end_point)| end_point.ready)
    }
}
