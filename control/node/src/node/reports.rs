//! What the node has yet to report. A status is only marked as changed, and is read when it is asked for, so a
//! slow reader loses nothing and costs no memory.

use std::collections::{BTreeSet, VecDeque};

use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_model::{GroupId, SharedRingId};
use switchback_tables::CheckpointStore;

use super::{MepId, Node};
use crate::report::{Event, Report};

/// Enough for every group of a full node to fail and switch at once.
const MOST_EVENTS: usize = 1 << 17;

/// A status that is newer than its last report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Changed {
    Carrier(InterfaceId),
    Hold(InterfaceId),
    Loopbacks,
    Stalls,
    Mep(MepId),
    Group(GroupId),
    EthernetRing(usize),
    SharedRing(SharedRingId),
}

#[derive(Default)]
pub struct Reports {
    events: VecDeque<Report>,
    lost: u64,
    changed: BTreeSet<Changed>,
}

impl Reports {
    pub fn event(&mut self, now: Time, event: Event) {
        self.log(Report::Event(now, event));
    }

    /// Queues a report that is an entry of the log.
    pub fn log(&mut self, report: Report) {
        if self.events.len() == MOST_EVENTS {
            self.lost += 1;
        } else {
            self.events.push_back(report);
        }
    }

    pub fn changed(&mut self, what: Changed) {
        self.changed.insert(what);
    }
}

impl Node {
    /// The next thing to tell the keeper of the state.
    pub fn poll_report(&mut self, now: Time) -> Option<Report> {
        if let Some(report) = self.reports.events.pop_front() {
            return Some(report);
        }
        if let Some((handle, answer)) = self.probes.answers.pop_front() {
            return Some(Report::Answer(handle, Box::new(answer)));
        }
        if self.reports.lost != 0 {
            return Some(Report::EventsLost(std::mem::take(&mut self.reports.lost)));
        }
        let Some(changed) = self.reports.changed.pop_first() else {
            // Every machine counts as changed at the start.
            self.checkpoint_store.iter().for_each(CheckpointStore::complete);
            return None;
        };
        self.save(changed);
        Some(match changed {
            Changed::Carrier(interface) => Report::Carrier(interface, self.carrier[interface.index()]),
            Changed::EthernetRing(ring) => {
                Report::EthernetRing(ring, Box::new(self.bridge.rings[ring].status(now)))
            }
            Changed::Hold(interface) => Report::Hold(interface, self.attachments.is_held(interface)),
            Changed::Loopbacks => Report::Loopbacks(self.diversions.looped()),
            Changed::Stalls => Report::Stalls(self.stalls.totals),
            Changed::SharedRing(id) => {
                Report::SharedRing(id, Box::new(self.shared_rings[id.index()].machine.status(now)))
            }
            Changed::Mep(id) => {
                let end = &self.end_points[id.index()];
                Report::Mep(id, end.path, Box::new(end.mep.status(now)))
            }
            Changed::Group(id) => {
                Report::Group(id, now, Box::new(self.groups[id.index()].machine.status(now)))
            }
        })
    }
}
