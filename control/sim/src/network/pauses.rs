//! Nodes that are paused for a while, as a virtual machine does when its host has no CPU for it.

use std::time::Duration;

use super::{End, Network, NodeId, SimEvent};
use crate::sim_node::Sent;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The whole machine stops, and its NICs keep what arrives.
    FramesWait,
    /// The whole machine stops, and its NICs' rings are full.
    FramesAreLost,
    /// The kernel goes on forwarding.
    DaemonOnly,
}

impl Network {
    pub fn pause(&mut self, node: NodeId, span: Duration, pause: Pause) {
        self.machines[node.0].pause = Some((self.now + span, pause));
    }

    /// Returns an event that can be handled now, and postpones one whose node is paused.
    pub(super) fn unless_paused(&mut self, event: SimEvent) -> Option<SimEvent> {
        let (now, node) = (self.now, event.node());
        let machine = &mut self.machines[node.0];
        let Some((until, pause)) = machine.pause.filter(|(until, _)| now < *until) else {
            return Some(event);
        };
        let sim_node = machine.sim_node.as_mut()?;
        match (&event, pause) {
            (SimEvent::Arrival(..), Pause::FramesAreLost) => return None,
            (SimEvent::Arrival(End { interface, .. }, frame), Pause::DaemonOnly) => {
                let (mut sent, mut punted) = (Sent::new(), Vec::new());
                sim_node.forward(now, *interface, frame, &mut sent, |frame| punted.push(frame.to_vec()));
                for frame in punted {
                    self.schedule(until, SimEvent::Punted(node, frame));
                }
                for (interface, frame) in sent {
                    self.transmit(End { node, interface }, frame);
                }
                return None;
            }
            (SimEvent::Arrival(..) | SimEvent::Punted(..), _) => {}
            (SimEvent::Wake(_), _) => *sim_node.wake.as_mut().filter(|wake| **wake == now)? = until,
            (SimEvent::Repeat(_, slot), _) => {
                sim_node.periodic.get_mut(slot).filter(|(_, due)| *due == now)?.1 = until
            }
        }
        self.schedule(until, event);
        None
    }
}
