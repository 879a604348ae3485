//! The test frames that stand for a service's traffic, and what their traces show.

use std::time::Duration;

use switchback_core::Reason;
use switchback_core::ethernet::{self, ADDRESSES, TAG};
use switchback_model::Role;
use switchback_sim::End;
use switchback_trace::{Ending, PacketTrace};

use super::simulator::Simulator;
use crate::Fate;
use crate::design::{Design, Interface};
use crate::service::{Attachment, Service};

/// IEEE 802's second EtherType for local experiments.
const ETHER_TYPE: u16 = 0x88b6;
const BROADCAST: [u8; 6] = [0xff; 6];

/// The interfaces at which a frame arrived, starting with the customer's.
pub type Path = Vec<Interface>;

/// A frame of the service's full size, from one attachment to another or to all.
pub struct Probe {
    pub from: usize,
    pub to: Option<usize>,
    frame: Vec<u8>,
}

/// What became of a probe.
#[derive(Clone, Debug, Default)]
pub struct Observation {
    /// The path of the copy that arrived as it should, and its delay.
    pub arrival: Option<(Path, Duration)>,
    /// What went wrong, other than a plain loss.
    pub fault: Option<Fault>,
    /// Where it was lost, if it didn't arrive.
    pub loss: Option<(usize, Loss)>,
    /// Every interface at which a copy arrived.
    pub visited: Vec<Interface>,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub fate: Fate,
    pub text: String,
    /// It is reported even if it lasts only while protection switches.
    pub severe: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Loss {
    NotForwarded,
    Dropped(Reason),
    Into(Interface),
}

fn interface(end: End) -> Interface {
    Interface { node: end.node.index(), id: end.interface() }
}

/// Each attachment has one address to send from and another to receive at. So no probe corrects a stale FDB entry
/// for another probe's destination, which would hide a missing flush.
fn address(attachment: usize, sends: bool) -> [u8; 6] {
    let [.., a, b, c] = attachment.to_be_bytes();
    [0x02, 0x5c, sends.into(), a, b, c]
}

fn frame(destination: [u8; 6], source: [u8; 6], from: Attachment, size: u16) -> Vec<u8> {
    let mut frame = [destination, source].concat();
    frame.extend(from.tag.iter().flat_map(|&(tpid, vlan)| ethernet::tag(tpid, 0, vlan).to_be_bytes()));
    frame.extend(ETHER_TYPE.to_be_bytes());
    frame.resize(frame.len() + usize::from(size), 0xa5);
    frame
}

/// A frame's addresses, its outer tag, and the rest.
fn parts(frame: &[u8]) -> (&[u8], Option<(u16, u16)>, &[u8]) {
    let (addresses, rest) = frame.split_at(ADDRESSES.min(frame.len()));
    match *rest {
        [a, b, c, d, ..] if ethernet::is_tag(u16::from_be_bytes([a, b])) => {
            let vlan = u16::from_be_bytes([c, d]) & ethernet::VLAN_ID as u16;
            (addresses, Some((u16::from_be_bytes([a, b]), vlan)), &rest[TAG..])
        }
        _ => (addresses, None, rest),
    }
}

impl Probe {
    pub fn all(service: &Service) -> Vec<Self> {
        let ends = 0..service.attachments.len();
        let others = |from: usize| ends.clone().filter(move |&to| to != from).map(move |to| (from, Some(to)));
        // One broadcast is enough. Wherever it doesn't reach, the frames to its sender are flooded, and test that part.
        let pairs = ends.clone().flat_map(others).chain(service.vlans.as_ref().map(|_| (0, None)));
        let probe = |(from, to): (usize, Option<usize>)| {
            let destination = to.map_or(BROADCAST, |to| address(to, false));
            Self {
                from,
                to,
                frame: frame(destination, address(from, true), service.attachments[from], service.mtu),
            }
        };
        pairs.map(probe).collect()
    }

    /// Has the bridges learn the address at which each of a service's attachments receives.
    pub fn announce(sim: &Simulator, service: &Service) {
        for (index, &attachment) in service.attachments.iter().enumerate().filter(|_| service.vlans.is_some())
        {
            let frame = frame(BROADCAST, address(index, false), attachment, ethernet::SHORTEST as u16);
            PacketTrace::follow(&sim.network, sim.end(attachment.interface), frame);
        }
    }

    pub fn send(&self, sim: &Simulator, service: &Service) -> Observation {
        let design = sim.design;
        let start = sim.end(service.attachments[self.from].interface);
        let trace = PacketTrace::follow(&sim.network, start, self.frame.clone());
        let visited = trace.steps.iter().map(|step| interface(step.at)).collect();
        let mut observation = Observation { visited, ..Observation::default() };
        let mut reached = Vec::new();
        for (step, ending) in &trace.endings {
            let node = trace.steps[*step].at.node.index();
            match ending {
                Ending::Left(end, frame) if design.role(interface(*end)) != Role::Network => {
                    match self.examine(design, service, interface(*end), frame, &mut reached) {
                        Ok(end) if self.to == Some(end) => {
                            observation.arrival = Some((path_to(&trace, *step), trace.steps[*step].delay));
                        }
                        Ok(_) => {}
                        Err(fault) => observation.note(fault),
                    }
                }
                Ending::Left(end, _) | Ending::Lost(end) => {
                    observation.lose(node, Loss::Into(interface(*end)))
                }
                Ending::NotForwarded => observation.lose(node, Loss::NotForwarded),
                Ending::Dropped(Reason::TtlExpired | Reason::RateLimited) | Ending::Looping => {
                    observation.lose(node, Loss::Dropped(Reason::TtlExpired));
                    if let Some(first_loop) = first_loop(&path_to(&trace, *step)) {
                        let text = format!("go round {}", spell_path(design, first_loop));
                        // The TTL makes a transient loop harmless, and wrapping relies on that.
                        observation.note(Fault {
                            fate: Fate::Loop,
                            text,
                            severe: *ending == Ending::Looping,
                        });
                    }
                }
                Ending::Dropped(reason) => observation.lose(node, Loss::Dropped(*reason)),
            }
        }
        observation
    }

    /// The attachment at which a frame came out. It is a fault if the frame is changed, misdelivered or a duplicate.
    fn examine(
        &self,
        design: &Design,
        service: &Service,
        interface: Interface,
        frame: &[u8],
        reached: &mut Vec<usize>,
    ) -> Result<usize, Fault> {
        let ((addresses, tag, payload), sent) = (parts(frame), parts(&self.frame));
        let exit = Attachment { interface, tag };
        let fault = |fate, how: &str| Fault {
            fate,
            text: format!("come out at {}{how}", exit.spell(design)),
            severe: true,
        };
        let own = service.attachments.iter().position(|own| *own == exit).filter(|&own| own != self.from);
        match own {
            _ if (addresses, payload) != (sent.0, sent.2) => {
                Err(fault(Fate::Corruption, " with their bytes changed"))
            }
            None => Err(fault(Fate::Misdelivery, ", where they don't belong")),
            Some(own) if reached.contains(&own) => Err(fault(Fate::Corruption, " twice")),
            Some(own) => Ok(*reached.push_mut(own)),
        }
    }
}

impl Observation {
    fn note(&mut self, fault: Fault) {
        if self.fault.as_ref().is_none_or(|known| known.fate < fault.fate) {
            self.fault = Some(fault);
        }
    }

    fn lose(&mut self, node: usize, loss: Loss) {
        if self.loss.is_none_or(|(_, known)| known.weight() <= loss.weight()) {
            self.loss = Some((node, loss));
        }
    }
}

impl Loss {
    /// If all of a frame's copies are lost, the loss with the highest weight is the one to report.
    fn weight(self) -> u8 {
        match self {
            Self::NotForwarded => 0,
            Self::Dropped(Reason::Blocked | Reason::Filtered | Reason::NotSelected | Reason::Duplicate) => 1,
            Self::Into(_) => 2,
            Self::Dropped(_) => 3,
        }
    }

    pub fn spell(self, design: &Design, node: usize) -> String {
        let name = design.name(node);
        match self {
            Self::NotForwarded => format!("get no further than {name}"),
            Self::Dropped(reason) => {
                format!("are dropped at {name} as `{}`: {}", reason.name(), reason.meaning())
            }
            Self::Into(exit) => format!("are still sent out of {}, where they are lost", design.spell(exit)),
        }
    }
}

fn path_to(trace: &PacketTrace<End>, step: usize) -> Path {
    trace.steps_to(step).into_iter().map(|step| interface(trace.steps[step].at)).collect()
}

/// The first loop in a path.
fn first_loop(path: &[Interface]) -> Option<&[Interface]> {
    (0..path.len())
        .find_map(|last| Some(&path[path[..last].iter().position(|end| *end == path[last])?..=last]))
}

/// As a lab file writes a path: `a-w-z`. Where two nodes have several links, the first names its interface.
pub fn spell_path(design: &Design, path: &[Interface]) -> String {
    let senders = path.iter().skip(1).filter_map(|&end| Some(design.spell_briefly(design.far(end)?.1)));
    senders.chain(path.last().map(|end| design.name(end.node).into())).collect::<Vec<_>>().join("-")
}
