//! Nodes that stand still for a while, as a virtual machine does when its host has no CPU for it.

use std::time::Duration;

use super::{End, Happening, Network, NodeId};
use crate::station::Sent;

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

    /// Gives back what can happen now, and puts off what its node is not running for.
    pub(super) fn unless_paused(&mut self, happening: Happening) -> Option<Happening> {
        let (now, node) = (self.now, happening.node());
        let machine = &mut self.machines[node.0];
        let Some((until, pause)) = machine.pause.filter(|(until, _)| now < *until) else {
            return Some(happening);
        };
        let station = machine.station.as_mut()?;
        match (&happening, pause) {
            (Happening::Arrival(..), Pause::FramesAreLost) => return None,
            (Happening::Arrival(End { interface, .. }, frame), Pause::DaemonOnly) => {
                let (mut sent, mut marked) = (Sent::new(), Vec::new());
                station.forward(now, *interface, frame, &mut sent, |frame| marked.push(frame.to_vec()));
                for frame in marked {
                    self.schedule(until, Happening::Marked(node, frame));
                }
                for (interface, frame) in sent {
                    self.transmit(End { node, interface }, frame);
                }
                return None;
            }
            (Happening::Arrival(..) | Happening::Marked(..), _) => {}
            (Happening::Wake(_), _) => *station.wake.as_mut().filter(|wake| **wake == now)? = until,
            (Happening::Repeat(_, slot), _) => {
                station.repetitions.get_mut(slot).filter(|(_, due)| *due == now)?.1 = until
            }
        }
        self.schedule(until, happening);
        None
    }
}
