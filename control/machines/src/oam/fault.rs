//! Alarm indication signal, link down indication and lock report (RFC 6427 section 5).

use std::collections::VecDeque;
use std::num::NonZeroU8;

use serde::{Deserialize, Serialize};
use switchback_wire::oam::InterfaceId;
use switchback_wire::oam::fault::{self, Fault, Kind};

use super::outbox::{changed, message};
use super::timer::{SECOND, Timer, lifetime};
use super::{Defect, Server};
use crate::Time;

/// Generates AIS and lock reports for the LSPs that are switched from one link or tunnel. The node sends
/// each output on every one of them, away from the fault.
#[derive(Clone, Debug)]
pub struct FaultSender {
    global: u32,
    interface: InterfaceId,
    server: Server,
    current: Option<Fault>,
    removals_left: u8,
    repeat: Timer,
    outputs: VecDeque<Vec<u8>>,
}

impl FaultSender {
    /// A `global` of zero is left out of the messages.
    pub fn new(global: u32, interface: InterfaceId) -> Self {
        Self {
            global,
            interface,
            server: Server::Up,
            current: None,
            removals_left: 0,
            repeat: Timer::default(),
            outputs: VecDeque::new(),
        }
    }

    /// Takes the server's state, changed or not. Call it also when `poll_timeout` has passed.
    ///
    /// A protected server has failed only once protection can't restore it, so every AIS carries
    /// the link down indication (section 2.1.1).
    pub fn handle(&mut self, now: Time, server: Server) {
        if changed(&mut self.server, server) {
            if let Some(fault) = self.current.as_mut().filter(|fault| !fault.removed) {
                (fault.removed, self.removals_left) = (true, 3);
                self.send(now);
            }
            let kind = match server {
                Server::Up => return,
                Server::Failed => Kind::Ais { link_down: true },
                Server::Locked => Kind::LockReport,
            };
            self.current = Some(Fault {
                kind,
                removed: false,
                // A short refresh bounds the harm when all three removals are lost.
                refresh_seconds: NonZeroU8::MIN,
                interface: Some(self.interface),
                global: (self.global != 0).then_some(self.global),
            });
            self.send(now);
        } else if self.repeat.expire(now) {
            self.send(now);
        }
    }

    fn send(&mut self, now: Time) {
        let Some(fault) = self.current else { return };
        self.outputs.push_back(message(fault::CHANNEL, |out| fault.emit(out)));
        self.removals_left -= u8::from(fault.removed);
        if fault.removed && self.removals_left == 0 {
            self.repeat.stop()
        } else {
            self.repeat.set(now + SECOND)
        }
    }

    pub fn poll_output(&mut self) -> Option<Vec<u8>> {
        self.outputs.pop_front()
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.repeat.deadline()
    }
}

/// The conditions that a MEP has been told of (section 5.3): at most one AIS and one lock report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct FaultReceiver {
    conditions: [Option<(Fault, Time)>; 2],
}

impl FaultReceiver {
    pub fn receive(&mut self, now: Time, fault: Fault) {
        let condition = &mut self.conditions[usize::from(fault.kind == Kind::LockReport)];
        if fault.removed {
            condition.take_if(|(present, _)| present.interface == fault.interface);
        } else {
            *condition = Some((fault, now + lifetime(SECOND * fault.refresh_seconds.get().into())));
        }
    }

    pub fn on_timer(&mut self, now: Time) {
        for condition in &mut self.conditions {
            condition.take_if(|(_, expiry)| *expiry <= now);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.conditions.iter().flatten().map(|(_, expiry)| *expiry).min()
    }

    pub fn defects(&self) -> impl Iterator<Item = Defect> {
        self.conditions.iter().flatten().map(|(fault, _)| match fault.kind {
            Kind::Ais { link_down: true } => Defect::LinkDown,
            Kind::Ais { link_down: false } => Defect::Ais,
            Kind::LockReport => Defect::LockReport,
        })
    }

    /// An AIS without link down indication only explains a failure, and isn't one.
    pub fn failure(&self) -> Option<Defect> {
        self.defects().find(|defect| *defect != Defect::Ais)
    }

    pub fn location(&self) -> Option<InterfaceId> {
        self.conditions.iter().flatten().find_map(|(fault, _)| fault.interface)
    }
}
