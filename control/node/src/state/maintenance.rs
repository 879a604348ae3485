//! What is known of maintenance under way: loopbacks, ports held down, and the answers to probes.

use std::collections::{BTreeSet, VecDeque};

use switchback_api::ProbeReply;
use switchback_core::interface::InterfaceId;

use super::State;
use crate::entity::MaintenancePoint;
use crate::report::MOST_PROBES;

#[derive(Default)]
pub(super) struct Maintenance {
    held: BTreeSet<InterfaceId>,
    loopbacks: Vec<MaintenancePoint>,
    answers: VecDeque<(u32, ProbeReply)>,
}

impl Maintenance {
    pub fn set_hold(&mut self, interface: InterfaceId, held: bool) {
        let _ = if held { self.held.insert(interface) } else { self.held.remove(&interface) };
    }

    pub fn set_loopbacks(&mut self, places: Vec<MaintenancePoint>) {
        self.loopbacks = places;
    }

    /// An answer that comes too late is never taken, so only the latest are kept.
    pub fn keep_answer(&mut self, handle: u32, answer: ProbeReply) {
        if self.answers.len() == MOST_PROBES {
            self.answers.pop_front();
        }
        self.answers.push_back((handle, answer));
    }
}

impl State {
    /// The answer to a probe, once it has come.
    pub fn take_answer(&mut self, handle: u32) -> Option<ProbeReply> {
        let answers = &mut self.maintenance.answers;
        answers.remove(answers.iter().position(|(own, _)| *own == handle)?).map(|(_, answer)| answer)
    }

    /// What keeps traffic from flowing on purpose, and is easily forgotten.
    pub(super) fn maintenance_warnings(&self) -> Vec<String> {
        let held = self.maintenance.held.iter().map(|interface| {
            format!("port {} is held down, since its far end has failed", self.interface_name(*interface))
        });
        let looped = self.maintenance.loopbacks.iter().map(|place| {
            let (name, side) = match *place {
                MaintenancePoint::End(path) => (path.name(&self.model), ""),
                MaintenancePoint::Transit(id, side) => {
                    (self.model[id].name.as_str(), [" west", " east"][side])
                }
            };
            format!("{name} is looped back; to end that, run: switchback command {name} clear-loopback{side}")
        });
        let mut warnings: Vec<_> = held.chain(looped).collect();
        warnings.sort();
        warnings
    }
}
