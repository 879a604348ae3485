//! Hosting the bridge: its clock, and the checks and gates of its ports.

use std::collections::HashMap;
use std::time::Duration;

use switchback_core::bridge::{Port, PortState};
use switchback_core::control::{PuntSource, Selector};
use switchback_core::interface::InterfaceId;
use switchback_core::{Id, ethernet};
use switchback_machines::Time;
use switchback_machines::erps::{Input, Ring};
use switchback_machines::oam::{self, Condition, Server};
use switchback_model::LinkCheck;
use switchback_tables::{Exit, Outgoing};
use switchback_wire::erps::RingPort;
use switchback_wire::oam::ccm;

use super::{MaintenanceEntity, MepId, Node, Timer};

/// The step of the clock that addresses age by.
const TICK: Duration = Duration::from_secs(1);
const CCM_PRIORITY: u8 = 7;

#[derive(Default)]
pub struct Bridge {
    pub rings: Vec<Ring>,
    /// Each port's end point.
    checks: Vec<Option<MepId>>,
    /// The ring and the ring port whose R-APS each point takes.
    pub listeners: HashMap<Id<PuntSource>, (usize, RingPort)>,
}

impl Node {
    pub(super) fn add_link_checks(&mut self, now: Time) {
        for (index, port) in self.model.clone().bridge.ports.iter().enumerate() {
            let check = port.check.as_ref().map(|check| self.add_link_check(now, index, port.tpid, check));
            self.bridge.checks.push(check);
        }
    }

    pub(super) fn start_bridge(&mut self, now: Time, predecessor: Option<&mut Self>) {
        if !self.model.bridge.ports.is_empty() {
            self.tick_bridge(now);
        }
        self.start_ethernet_rings(now, predecessor);
    }

    fn add_link_check(&mut self, now: Time, port: usize, tpid: u16, check: &LinkCheck) -> MepId {
        let rows = self.layout.bridge.ports[port];
        let mut bytes = [ccm::destination(check.ccm.level).0, rows.address.0].concat();
        bytes.extend(
            check.vlan.iter().flat_map(|&vlan| ethernet::tag(tpid, CCM_PRIORITY, vlan).to_be_bytes()),
        );
        bytes.extend(ccm::ETHERTYPE.to_be_bytes());
        let head = Outgoing { exit: Exit::Interface(rows.interface), bytes };
        self.add_end_point(now, MaintenanceEntity::BridgePort(port), &check.config(), head, rows.point)
    }

    /// R-APS has arrived by a port.
    pub(super) fn note_link_traffic(&mut self, now: Time, port: usize) {
        if let Some(mep) = self.bridge.checks[port] {
            self.note_traffic(now, mep);
        }
    }

    pub(super) fn tick_bridge(&mut self, now: Time) {
        for port in &self.layout.bridge.ports {
            self.tables[Port::slot(port.interface)].clock.set(now.since(Time::ZERO).as_secs() as u32);
        }
        self.agenda.set(now, Timer::BridgeClock, Some(now + TICK));
    }

    /// A link with an end point hears of carrier through it, so that its hold-up time applies.
    pub(super) fn bridge_carrier_changed(&mut self, now: Time, interface: InterfaceId, up: bool) {
        let Some(port) = self.layout.bridge.ports.iter().position(|port| port.interface == interface) else {
            return;
        };
        match self.bridge.checks[port] {
            Some(mep) => {
                self.tell_end_point(
                    now,
                    mep,
                    oam::Input::Server(if up { Server::Up } else { Server::Failed }),
                );
            }
            None => {
                let fail = (!up).then_some(oam::Defect::ServerFailed);
                self.bridge_link_changed(now, port, Condition { fail, ..Condition::default() });
            }
        }
    }

    pub(super) fn bridge_link_changed(&mut self, now: Time, port: usize, condition: Condition) {
        let passes = if condition.block_received { 0 } else { PortState::TRAFFIC };
        self.change_gate(self.layout.bridge.ports[port].gate, |gate| {
            if condition.fail.is_some() { gate.passing(passes).flushed() } else { gate.passing(passes) }
        });
        for index in 0..self.bridge.rings.len() {
            if let Some(side) = self.model.bridge.rings[index].ports.iter().position(|&own| own == port) {
                let defect = Input::Defect { port: RingPort::BOTH[side], present: condition.fail.is_some() };
                self.tell_ethernet_ring(now, index, defect);
            }
        }
    }

    /// A block or a flush: one store, however many VLANs and addresses lie behind the gate.
    pub(super) fn change_gate(&self, word: Id<Selector>, change: impl FnOnce(PortState) -> PortState) {
        let bits = &self.tables[word].bits;
        bits.set(change(PortState(bits.get())).0);
    }
}
