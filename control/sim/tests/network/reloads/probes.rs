//! Test frames, and a record of every link that they cross.

use std::time::Duration;

use switchback_sim::{End, Passage};

use super::design::{HOSTS, SERVICES, VLANS};
use crate::bridge::BROADCAST;
use crate::harness::{Lab, ms};

/// Ends each test frame, and no frame of the nodes' own.
const PAYLOAD: [u8; 32] = [0x5a; 32];
/// Longer than any frame takes to cross the network.
const CROSSING: Duration = ms(1);

/// A frame that a node sent to a neighbour or to a host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hop {
    pub from: String,
    pub to: String,
    /// With 0 for any sequence number, since each start picks its own.
    pub frame: Vec<u8>,
}

/// Its first nibble tells it from a control word.
pub fn address(host: usize, generation: u8) -> [u8; 6] {
    [0x22, 0, 0, 0, generation, host as u8]
}

pub fn frame(to: [u8; 6], from: [u8; 6], vlan: u16, size: usize) -> Vec<u8> {
    let mut frame = [&to[..], &from, &[0x81, 0], &vlan.to_be_bytes(), &[0x88, 0xb6]].concat();
    frame.resize(size - PAYLOAD.len(), 0);
    frame.extend(PAYLOAD);
    frame
}

/// The control word of a labelled frame that has one.
pub fn control_word(frame: &mut [u8]) -> Option<&mut [u8; 4]> {
    let start = if frame[12..14] == [0x81, 0] { 18 } else { 14 };
    if frame[start - 2..start] != [0x88, 0x47] {
        return None;
    }
    let mut words = frame[start..].as_chunks_mut::<4>().0.iter_mut();
    words.find(|label| label[2] & 1 == 1)?;
    words.next().filter(|word| word[0] >> 4 == 0)
}

impl Lab {
    /// The node's interface towards a neighbour or a host, if it has ever used it.
    fn used_end(&self, node: &str, towards: &str) -> Option<End> {
        self.network.end(self.node(node), &format!("to-{towards}"))
    }

    /// The node that has this interface, and what the interface leads to.
    fn link_of(&self, end: End) -> (String, String) {
        let node = &self.plan.nodes[end.node.index()].name;
        let mut others = self.plan.links.iter().flat_map(|link| &link.ends).map(|other| &other.name);
        (node.clone(), others.find(|other| self.used_end(node, other) == Some(end)).unwrap().clone())
    }

    /// Gives a node frames from a neighbour or a host, all at once. Returns each copy that any node sends.
    pub fn offer(&mut self, from: &str, node: &str, frames: &[Vec<u8>]) -> Vec<Passage> {
        let Some(end) = self.used_end(node, from) else { return Vec::new() };
        let mut sent = self.network.trace(|network| {
            for frame in frames {
                network.inject(end, frame.clone());
            }
            network.run(CROSSING);
        });
        sent.extend(self.network.delivered());
        sent.retain(|passage| passage.frame.ends_with(&PAYLOAD));
        sent
    }

    /// As [`Self::offer`], in a form that another network's can be compared with.
    pub fn hops(&mut self, from: &str, node: &str, frames: &[Vec<u8>]) -> Vec<Hop> {
        let mut hops = Vec::new();
        for Passage { from, mut frame, .. } in self.offer(from, node, frames) {
            if let Some(word) = control_word(&mut frame) {
                *word = [0; 4];
            }
            let (from, to) = self.link_of(from);
            hops.push(Hop { from, to, frame });
        }
        hops.sort();
        hops
    }

    /// Tries every VLAN of every host, with bursts that overrun policers and storm limits. The addresses are those of
    /// this `generation`, which no bridge has learned yet.
    pub fn probe_all(&mut self, generation: u8) -> Vec<(String, Vec<Hop>)> {
        let mut outcomes = Vec::new();
        for (index, (host, node)) in HOSTS.into_iter().enumerate() {
            let (own, previous) = (address(index, generation), address(index.max(1) - 1, generation));
            let mut send = |to, vlan, count| {
                let hops = self.hops(host, node, &vec![frame(to, own, vlan, 900); count]);
                outcomes.push((format!("{count} from {host} to {to:02x?} in VLAN {vlan}"), hops));
            };
            if index < 2 {
                for vlan in (0..SERVICES as u16).flat_map(|slot| [10 + slot, 20 + slot]) {
                    send(previous, vlan, 7);
                }
            } else {
                for vlan in (100..).take(VLANS) {
                    send(BROADCAST, vlan, 1);
                    send(previous, vlan, 1);
                }
                send(BROADCAST, 100, 25);
            }
        }
        outcomes
    }
}
