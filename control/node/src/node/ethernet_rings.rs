//! Hosting G.8032 rings: link defects and R-APS in, gates and R-APS out.

use switchback_core::bridge::{Port, PortState};
use switchback_core::control::{PuntSource, Selector};
use switchback_core::interface::InterfaceId;
use switchback_core::{Id, Reason, ethernet};
use switchback_machines::Time;
use switchback_machines::erps::{self, Command, Input, Output, Ring};
use switchback_tables::{Exit, Outgoing};
use switchback_wire::erps::{Raps, Request, RingPort};

use super::{Changed, Node, Timer};
use crate::report::{Event, Report};

fn passes(gate: erps::Gate) -> u8 {
    match gate {
        erps::Gate::Open => PortState::TRAFFIC | PortState::RAPS,
        erps::Gate::RapsOnly => PortState::RAPS,
        erps::Gate::Closed => 0,
    }
}

impl Node {
    pub(super) fn start_ethernet_rings(&mut self, now: Time, predecessor: Option<&mut Self>) {
        for (index, rows) in self.layout.clone().bridge.rings.iter().enumerate() {
            self.bridge.listeners.extend(RingPort::BOTH.map(|port| (rows.points[port], (index, port))));
            let config =
                erps::Config { node_id: self.layout.bridge.node_id, ..self.model.bridge.rings[index].config };
            let reconfigured = |mut ring: Ring| ring.reconfigure(now, &config).then_some(ring);
            let kept = predecessor.as_deref().and_then(|old| {
                let position = (0..old.bridge.rings.len())
                    .find(|ring| old.ring_ports(*ring) == self.ring_ports(index))?;
                reconfigured(old.bridge.rings[position].clone())
            });
            let name = (self.model.bridge.rings[index].name.clone(), self.ring_port_names(index));
            let mut saved = self.memory.ethernet_rings.remove(&name).and_then(reconfigured);
            if let Some(ring) = &mut saved {
                ring.resume(now);
                self.restore_gates(rows.gates, ring);
            }
            self.bridge.rings.push(kept.or(saved).unwrap_or_else(|| {
                let mut ring = Ring::new(now, config);
                ring.ignore_queued_messages(now);
                ring
            }));
        }
        (0..self.bridge.rings.len()).for_each(|index| self.settle_ethernet_ring(now, index));
    }

    /// Sets the gates as a saved machine had them, blocks first, and keeps what was learned behind them.
    fn restore_gates(&self, gates: [Id<Selector>; 2], ring: &Ring) {
        let mut ports = RingPort::BOTH.map(|port| (gates[port], ring.gate(port).map_or(0, passes)));
        ports.sort_by_key(|(_, passes)| *passes);
        for (word, passes) in ports {
            self.change_gate(word, |gate| gate.passing(passes));
        }
    }

    /// All that a ring's machine depends on besides its settings: its gates and its interfaces.
    fn ring_ports(&self, index: usize) -> ([Id<Selector>; 2], Vec<InterfaceId>) {
        let (ring, rows) = (&self.model.bridge.rings[index], &self.layout.bridge);
        let interfaces = ring.ports.iter().map(|port| rows.ports[*port].interface).collect();
        (rows.rings[index].gates, interfaces)
    }

    /// Takes a frame if its point is a ring's, and says whether it was.
    pub(super) fn offer_to_ethernet_ring(&mut self, now: Time, point: Id<PuntSource>, frame: &[u8]) -> bool {
        let Some(&(index, port)) = self.bridge.listeners.get(&point) else { return false };
        match Raps::parse_frame(frame, self.model.bridge.rings[index].ring_id) {
            Ok(message) => {
                self.tell_ethernet_ring(now, index, Input::Received { port, message });
                if let Some(&link) = self.model.bridge.rings[index].ports.get(port as usize) {
                    self.note_link_traffic(now, link);
                }
            }
            Err(Raps::WRONG_RING) => self.count_drop(Reason::WrongRing),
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
        let outcome = self.bridge.rings[index].handle(now, Input::Command(command));
        self.settle_ethernet_ring(now, index);
        outcome.map_err(|refusal| refusal.to_string())
    }

    pub(super) fn expire_ethernet_ring(&mut self, now: Time, index: usize) {
        self.tell_ethernet_ring(now, index, Input::Timeout);
    }

    pub(super) fn tell_ethernet_ring(&mut self, now: Time, index: usize, input: Input) {
        // Only a command can be refused.
        let _ = self.bridge.rings[index].handle(now, input);
        self.settle_ethernet_ring(now, index);
    }

    fn settle_ethernet_ring(&mut self, now: Time, ring: usize) {
        let (gates, mut opened) = (self.layout.bridge.rings[ring].gates, false);
        while let Some(output) = self.bridge.rings[ring].poll_output() {
            if matches!(output, Output::Gate { .. } | Output::Flush) {
                self.unsettle_bridge(now);
            }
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
                    let (timestamps, cause) =
                        (self.time_switch(now, now, flip), self.bridge.rings[ring].status(now).state);
                    self.reports
                        .log(Report::Switch(timestamps, Event::EthernetRingSwitch { ring, output, cause }));
                }
                Output::Flush => {
                    gates.into_iter().for_each(|gate| self.change_gate(gate, PortState::flushed))
                }
                Output::Send(message) => self.send_raps(ring, message),
                Output::TopologyChange => self.signal_topology_change(now, ring),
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

    /// Flushes what a sub-ring is attached to: rings, or else another network behind ports of this node.
    fn signal_topology_change(&mut self, now: Time, index: usize) {
        let model = self.model.clone();
        let sub_ring = &model.bridge.rings[index];
        for &above in &sub_ring.attached_to {
            self.tell_ethernet_ring(now, above, Input::TopologyChange { propagate: sub_ring.propagate_tc });
        }
        for (port, rows) in model.bridge.ports.iter().zip(&self.layout.bridge.ports) {
            if sub_ring.attached_to.is_empty() && !port.vlans.0.is_disjoint(&sub_ring.vlans.0) {
                self.change_gate(rows.gate, PortState::flushed);
            }
        }
    }

    /// A loop through a sub-ring closes over other rings, so a frame can come round by any port.
    fn unsettle_bridge(&self, now: Time) {
        for port in &self.layout.bridge.ports {
            self.tables[Port::slot(port.interface)].loop_guard_until.set(now.0 + Port::LOOP_GUARD);
        }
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
        let is_open = |word: Id<Selector>| PortState(self.tables[word].bits.get()).passes(PortState::TRAFFIC);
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
}
