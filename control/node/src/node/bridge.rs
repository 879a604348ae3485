//! Hosting the bridge's G.8032 rings: link defects and R-APS in, gates and R-APS out.

use std::collections::HashMap;
use std::time::Duration;

use switchback_core::bridge::{Gate, Port};
use switchback_core::control::{Point, Word};
use switchback_core::interface::InterfaceId;
use switchback_core::{Id, Reason, ethernet};
use switchback_dataplane::{Exit, Outgoing};
use switchback_machines::Time;
use switchback_machines::erps::{self, Command, Input, Output, Ring};
use switchback_machines::oam::{self, Condition, Continuity, Server};
use switchback_model::LinkCheck;
use switchback_wire::Malformed;
use switchback_wire::erps::{Raps, Request, RingPort};
use switchback_wire::oam::ccm;

use super::{Changed, MepId, Monitored, Node, Timer};
use crate::report::{Event, Report};

/// The step of the clock that addresses age by.
const TICK: Duration = Duration::from_secs(1);
const CFM: u16 = 0x8902;
const CCM_PRIORITY: u8 = 7;

#[derive(Default)]
pub struct Bridge {
    pub rings: Vec<Ring>,
    /// Each port's end point.
    checks: Vec<Option<MepId>>,
    /// The ring and the ring port whose R-APS each point takes.
    listeners: HashMap<Id<Point>, (usize, RingPort)>,
}

fn passes(gate: erps::Gate) -> u8 {
    match gate {
        erps::Gate::Open => Gate::TRAFFIC | Gate::RAPS,
        erps::Gate::RapsOnly => Gate::RAPS,
        erps::Gate::Closed => 0,
    }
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
        for (index, rows) in self.layout.clone().bridge.rings.iter().enumerate() {
            self.bridge.listeners.extend(RingPort::BOTH.map(|port| (rows.points[port], (index, port))));
            let config =
                erps::Config { node_id: self.layout.bridge.node_id, ..self.model.bridge.rings[index].config };
            let kept = predecessor.as_deref().and_then(|old| {
                let position = (0..old.bridge.rings.len())
                    .find(|ring| old.ring_ports(*ring) == self.ring_ports(index))?;
                old.bridge.rings[position].retimed(config)
            });
            let name = (self.model.bridge.rings[index].name.clone(), self.ring_port_names(index));
            let saved = self.memory.ethernet_rings.remove(&name).and_then(|ring| ring.retimed(config));
            saved.iter().for_each(|ring| self.restore_gates(rows.gates, ring));
            self.bridge.rings.push(kept.or(saved).unwrap_or_else(|| {
                let mut ring = Ring::new(config, now);
                ring.distrust_waiting_messages(now);
                ring
            }));
        }
        (0..self.bridge.rings.len()).for_each(|index| self.settle_ethernet_ring(now, index));
    }

    /// Sets the gates as a saved machine had them, blocks first, and keeps what was learned behind them.
    fn restore_gates(&self, gates: [Id<Word>; 2], ring: &Ring) {
        let mut ports = RingPort::BOTH.map(|port| (gates[port], ring.gate(port).map_or(0, passes)));
        ports.sort_by_key(|(_, passes)| *passes);
        for (word, passes) in ports {
            self.change_gate(word, |gate| gate.passing(passes));
        }
    }

    /// All that a ring's machine depends on besides its settings: its gates and its interfaces.
    fn ring_ports(&self, index: usize) -> ([Id<Word>; 2], Vec<InterfaceId>) {
        let (ring, rows) = (&self.model.bridge.rings[index], &self.layout.bridge);
        let interfaces = ring.ports.iter().map(|port| rows.ports[*port].interface).collect();
        (rows.rings[index].gates, interfaces)
    }

    fn add_link_check(&mut self, now: Time, port: usize, tpid: u16, check: &LinkCheck) -> MepId {
        let rows = self.layout.bridge.ports[port];
        let mut bytes = [ccm::destination(check.ccm.level).0, rows.address.0].concat();
        bytes.extend(
            check.vlan.iter().flat_map(|&vlan| ethernet::tag(tpid, CCM_PRIORITY, vlan).to_be_bytes()),
        );
        bytes.extend(CFM.to_be_bytes());
        let head = Outgoing { exit: Exit::Interface(rows.interface), bytes };
        let config = oam::Config {
            continuity: Continuity::Ccm(check.ccm),
            hold_up: check.hold_up,
            ..Default::default()
        };
        self.add_end_point(now, Monitored::BridgePort(port), &config, head, rows.point)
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
        let passes = if condition.block_received { 0 } else { Gate::TRAFFIC };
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

    /// Takes a frame if its point is a ring's, and says whether it was.
    pub(super) fn offer_to_ethernet_ring(&mut self, now: Time, point: Id<Point>, frame: &[u8]) -> bool {
        let Some(&(index, port)) = self.bridge.listeners.get(&point) else { return false };
        match Raps::parse_frame(frame, self.model.bridge.rings[index].ring_id) {
            Ok(message) => self.tell_ethernet_ring(now, index, Input::Received { port, message }),
            Err(Malformed::Field("ring ID")) => self.count_drop(Reason::WrongRing),
            Err(_) => self.count_drop(Reason::BadControl),
        }
        true
    }

    pub(super) fn command_ethernet_ring(
        &mut self,
        now: Time,
        index: usize,
        command: Command,
    ) -> Result<(), String> {
        let outcome = self.bridge.rings[index].command(now, command);
        self.settle_ethernet_ring(now, index);
        outcome.map_err(|refusal| refusal.to_string())
    }

    pub(super) fn expire_ethernet_ring(&mut self, now: Time, index: usize) {
        self.tell_ethernet_ring(now, index, Input::Timeout);
    }

    pub(super) fn tell_ethernet_ring(&mut self, now: Time, index: usize, input: Input) {
        self.bridge.rings[index].handle(now, input);
        self.settle_ethernet_ring(now, index);
    }

    fn settle_ethernet_ring(&mut self, now: Time, ring: usize) {
        let (gates, mut opened) = (self.layout.bridge.rings[ring].gates, false);
        while let Some(output) = self.bridge.rings[ring].poll_output() {
            match output {
                Output::Gate { port, gate } => {
                    opened |= gate == erps::Gate::Open;
                    // What was learned behind a port is stale by the time that it opens again.
                    let flip = || {
                        self.change_gate(gates[port], |old| match gate {
                            erps::Gate::Open => old.passing(passes(gate)),
                            _ => old.passing(passes(gate)).flushed(),
                        });
                    };
                    let (moments, cause) =
                        (self.time_switch(now, now, flip), self.bridge.rings[ring].status().state);
                    self.reports
                        .log(Report::Switch(moments, Event::EthernetRingSwitch { ring, output, cause }));
                }
                Output::Flush => gates.into_iter().for_each(|gate| self.change_gate(gate, Gate::flushed)),
                Output::Send(message) => self.send_raps(ring, message),
                Output::TopologyChange => {
                    let sub_ring = &self.model.bridge.rings[ring];
                    if let Some(above) = sub_ring.attached_to {
                        self.tell_ethernet_ring(
                            now,
                            above,
                            Input::TopologyChange { propagate: sub_ring.propagate_tc },
                        );
                    }
                }
                Output::State(_) | Output::Alarm { .. } => {
                    self.reports.event(now, Event::EthernetRing { ring, output })
                }
            }
        }
        if opened {
            self.withdraw_unsent_raps(ring);
        }
        self.agenda.set(now, Timer::EthernetRing(ring), self.bridge.rings[ring].poll_timeout());
        self.save(Changed::EthernetRing(ring));
        self.reports.changed(Changed::EthernetRing(ring));
    }

    /// Every request tells of a block at its sender, and others open theirs on it. So one that hasn't left yet must
    /// not leave once this node has no block, as after a message that waited through a restart or a stall.
    fn withdraw_unsent_raps(&mut self, index: usize) {
        let (ring, machine) = (&self.model.bridge.rings[index], &self.bridge.rings[index]);
        if RingPort::BOTH
            .into_iter()
            .filter_map(|port| machine.gate(port))
            .all(|gate| gate == erps::Gate::Open)
        {
            self.outbox.frames.retain(|Outgoing { exit, bytes }| {
                let message = Raps::parse_frame(bytes, ring.ring_id)
                    .ok()
                    .filter(|_| matches!(exit, Exit::Interface(_)));
                let vlan = || u16::from_be_bytes([bytes[14], bytes[15]]) & ethernet::VLAN_ID as u16;
                !message.is_some_and(|message| message.request != Request::Event && vlan() == ring.raps_vlan)
            });
        }
    }

    /// On the ring's own ports whether or not they are blocked, and into the virtual channel where traffic may go.
    fn send_raps(&mut self, index: usize, message: Raps) {
        let (bridge, rows) = (&self.model.bridge, &self.layout.bridge);
        let ring = &bridge.rings[index];
        let is_open = |word: Id<Word>| Gate(self.tables[word].bits.get()).passes(Gate::TRAFFIC);
        let channel =
            rows.rings[index].channel.iter().filter(|(_, gate)| is_open(*gate)).map(|(port, _)| port);
        for &port in ring.ports.iter().chain(channel) {
            let bytes = message.frame(
                ring.ring_id,
                rows.ports[port].address,
                bridge.ports[port].tpid,
                ring.raps_vlan,
            );
            self.outbox.frames.push(Outgoing { exit: Exit::Interface(rows.ports[port].interface), bytes });
        }
    }

    /// A block or a flush: one store, however many VLANs and addresses lie behind the gate.
    fn change_gate(&self, word: Id<Word>, change: impl FnOnce(Gate) -> Gate) {
        let bits = &self.tables[word].bits;
        bits.set(change(Gate(bits.get())).0);
    }
}
