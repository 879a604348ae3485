//! The event log: what happened, in an operator's words.

use switchback_api::snapshot;
use switchback_api::snapshot::EventKind;
use switchback_machines::Time;
use switchback_machines::oam::Condition;
use switchback_model::GroupId;

use super::State;
use crate::report::Event;

/// How many events are kept, and how many more for each group, so that a switch of all of them fits.
const KEPT: usize = 10_000;
const KEPT_PER_GROUP: usize = 6;

impl State {
    /// Adds to the log.
    pub fn record(&mut self, at: Time, kind: EventKind, name: String, text: String) -> &snapshot::Event {
        let number = self.last_event() + 1;
        while self.events.len() >= KEPT + KEPT_PER_GROUP * self.model.groups.len() {
            self.events.pop_front();
        }
        self.events.push_back_mut(snapshot::Event {
            number,
            uptime: at.since(self.started),
            kind,
            name,
            text,
            timeline: None,
            missed: None,
        })
    }

    pub(super) fn last_event(&self) -> u64 {
        self.events.back().map_or(0, |last| last.number)
    }

    /// Notes that the node has reported all. It reports its events first, and the statuses that they changed after.
    pub fn catch_up(&mut self) {
        self.first_ahead = None;
    }

    /// The number of the latest event that followers may have: a snapshot shows the outcome of all up to it.
    pub fn last_published(&self) -> u64 {
        self.first_ahead.map_or(self.last_event(), |first| first - 1)
    }

    /// The published events whose number is higher than `number`. One event stands in for those that aren't kept.
    pub fn events_after(&self, number: u64) -> Vec<snapshot::Event> {
        let (first, last) =
            (self.events.partition_point(|event| event.number <= number), self.last_published());
        let mut kept = self.events.range(first..).take_while(|event| event.number <= last).peekable();
        let gap = kept.peek().filter(|next| next.number - 1 > number).map(|next| {
            let missed = next.number - 1 - number;
            snapshot::Event {
                number: next.number - 1,
                uptime: next.uptime,
                kind: EventKind::Node,
                name: self.model.settings.name.clone(),
                text: format!("{missed} events were missed, since only the latest are kept"),
                timeline: None,
                missed: Some(missed),
            }
        });
        gap.into_iter().chain(kept.cloned()).collect()
    }

    /// The kind and name of an event's subject, and what happened to it.
    pub(super) fn describe(&self, event: &Event) -> (EventKind, String, String) {
        let of_group = |group: GroupId, text| (EventKind::Group, self.model[group].name.clone(), text);
        match *event {
            Event::Carrier { interface, up } => {
                let text = if up { "carrier is back" } else { "carrier lost" };
                (EventKind::Port, self.interface_name(interface).into(), text.into())
            }
            Event::Hold { interface, held } => {
                let text = if held { "taken down, since the far end has failed" } else { "let up again" };
                (EventKind::Port, self.interface_name(interface).into(), text.into())
            }
            Event::Condition { path, from, to } => {
                (EventKind::Mep(path.kind()), path.name(&self.model).into(), describe_change(from, to))
            }
            Event::Switch { group, position, cause } => of_group(
                group,
                format!("takes from {}, sends on {}: {cause}", position.selector, position.bridge),
            ),
            Event::Entered { group, state } => of_group(group, format!("state: {state}")),
            Event::Alarm { group, alarm, raised } => {
                of_group(group, format!("{alarm} {}", if raised { "raised" } else { "cleared" }))
            }
            Event::EthernetRing { ring, output } => self.describe_ethernet_ring(ring, output),
            Event::EthernetRingSwitch { ring, output, cause } => {
                let (kind, name, text) = self.describe_ethernet_ring(ring, output);
                (kind, name, format!("{text}: {cause}"))
            }
            Event::SharedRingSwitch { ring, cause } => {
                (EventKind::Ring, self.model[ring].name.clone(), format!("tunnels set: {cause}"))
            }
            Event::SharedRing(id, event) => {
                (EventKind::Ring, self.model[id].name.clone(), self.describe_shared_ring(id, event))
            }
            Event::Stall(length) => {
                (EventKind::Node, self.model.settings.name.clone(), format!("stalled for {length:.1?}"))
            }
        }
    }
}

fn describe_change(from: Condition, to: Condition) -> String {
    let mut changes = Vec::new();
    if from.fail != to.fail {
        changes.push(to.fail.map_or("signal fail cleared".into(), |defect| format!("signal fail: {defect}")));
    }
    let flags = [
        (from.degraded, to.degraded, "signal degrade"),
        (from.block_received, to.block_received, "traffic block"),
        (from.block_sent, to.block_sent, "lock"),
        (from.loopback, to.loopback, "loopback"),
    ];
    for (_, on, what) in flags.into_iter().filter(|(was, is, _)| was != is) {
        changes.push(if on { what.into() } else { format!("{what} cleared") });
    }
    if from.far_end != to.far_end {
        changes.push(format!("far end: {}", to.far_end));
    }
    changes.join("; ")
}
