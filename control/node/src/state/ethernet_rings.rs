//! Ethernet rings in the snapshot and in the log.

use switchback_api::snapshot::{
    EthernetRing, EthernetRingStatus, EventKind, RingCounters, RingLink, RingPortStatus,
};
use switchback_machines::Time;
use switchback_machines::erps::{self, Gate, Output, Topology};
use switchback_machines::oam::Defect;

use super::State;
use super::lists::Named;
use crate::entity::MaintenanceEntity;

impl State {
    fn bridge_port_name(&self, port: usize) -> &str {
        MaintenanceEntity::BridgePort(port).name(&self.model)
    }

    pub(super) fn ethernet_rings(&self, now: Time, named: Named) -> impl Iterator<Item = EthernetRing> {
        let rings = &self.model.bridge.rings;
        self.ethernet_rings.iter().filter(|(index, _)| named(&rings[**index].name)).map(
            move |(&index, status)| {
                let ring = &rings[index];
                EthernetRing {
                    name: ring.name.clone(),
                    ring_id: ring.ring_id,
                    raps_vlan: ring.raps_vlan,
                    vlans: ring.vlans.to_string(),
                    virtual_channel: match ring.config.topology {
                        Topology::Ring => None,
                        Topology::SubRing { virtual_channel, .. } => Some(virtual_channel),
                    },
                    attached_to: ring.attached_to.first().map(|&above| rings[above].name.clone()),
                    links: ring.ports.iter().map(|&port| self.ring_link(port)).collect(),
                    reverts_in: status.reverts_at.map(|at| at.since(now)),
                    status: ring_status(status.clone()),
                }
            },
        )
    }

    fn ring_link(&self, port: usize) -> RingLink {
        let checked = self.end_points.values().find(|(path, _)| *path == MaintenanceEntity::BridgePort(port));
        let carrier = self.interfaces[self.model.bridge.ports[port].interface.index()].1;
        let defect =
            checked.map_or((!carrier).then_some(Defect::ServerFailed), |(_, check)| check.condition.fail);
        RingLink { interface: self.bridge_port_name(port).into(), defect }
    }

    /// A non-revertive ring rests in Pending, once every node has had time to hear which block stays.
    pub(super) fn ethernet_rings_are_ready(&self, now: Time) -> bool {
        let rings = &self.model.bridge.rings;
        let rests = |(&index, status): (&usize, &erps::Status)| match status.state {
            erps::State::Pending => {
                !status.revertive && now.since(status.since) > rings[index].config.wait_to_block()
            }
            state => state == erps::State::Idle,
        };
        self.ethernet_rings.len() == rings.len() && self.ethernet_rings.iter().all(rests)
    }

    pub(super) fn describe_ethernet_ring(&self, index: usize, output: Output) -> (EventKind, String, String) {
        let ring = &self.model.bridge.rings[index];
        let text = match output {
            Output::Gate { port, gate } => {
                let now = if gate == Gate::Open { "forwards" } else { "is blocked" };
                format!("{} {now}", self.bridge_port_name(ring.ports[port as usize]))
            }
            Output::State(state) => format!("state: {state}"),
            Output::Alarm { alarm, raised: true } => alarm.to_string(),
            Output::Alarm { alarm, raised: false } => format!("cleared: {alarm}"),
            Output::Send(message) => format!("sends R-APS({message})"),
            Output::Flush | Output::TopologyChange => "flushed".into(),
        };
        (EventKind::Ring, ring.name.clone(), text)
    }
}

fn ring_status(status: erps::Status) -> EthernetRingStatus {
    EthernetRingStatus {
        state: status.state,
        since: status.since,
        node_id: status.node_id,
        role: status.role,
        revertive: status.revertive,
        ports: status.ports.map(|port| port.map(port_status)),
        command: status.command,
        sending: status.sending,
        heard: status.heard,
        reverts_at: status.reverts_at,
        alarms: status.alarms,
        counters: counters(status.counters),
    }
}

fn port_status(port: erps::PortStatus) -> RingPortStatus {
    RingPortStatus { blocked: port.blocked, signal_fail: port.signal_fail }
}

fn counters(counters: erps::Counters) -> RingCounters {
    RingCounters {
        sent: counters.sent,
        received: counters.received,
        wrong_level: counters.wrong_level,
        flushes: counters.flushes,
        switches: counters.switches,
    }
}
