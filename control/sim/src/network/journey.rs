//! Following one frame through the tables as they stand, while the clock is stopped.

use std::collections::BTreeMap;
use std::time::Duration;

use switchback_core::bridge::Port;
use switchback_core::control::{PuntCause, PuntHeader};
use switchback_core::{Reason, Verdict};

use super::{End, Network};
use crate::sim_node::Sent;

/// Beyond one arrival for each fibre, more than any TTL allows.
const SPARE_STEPS: usize = 1024;

/// All that became of a frame and of its copies.
#[derive(Clone, Debug, Default)]
pub struct Journey {
    pub steps: Vec<Step>,
    /// Each with the step at which it came about.
    pub endings: Vec<(usize, Ending)>,
}

/// The arrival of a copy at a node.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub at: End,
    /// The step that sent it. The first has none.
    pub previous: Option<usize>,
    /// The delay of the fibres so far.
    pub delay: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It left by an interface that has no link: a customer's.
    Left(End, Vec<u8>),
    /// It was sent into a link that is cut, or that leads to a node that is off.
    Lost(End),
    Dropped(Reason),
    /// The node sent it nowhere, and counted no drop.
    Kept,
    /// It was still going round when the journey was given up.
    Endless,
}

impl Journey {
    /// The arrivals that led to a step, first to last.
    pub fn way_to(&self, step: usize) -> Vec<End> {
        let steps = std::iter::successors(Some(step), |&step| self.steps[step].previous);
        let mut way: Vec<_> = steps.map(|step| self.steps[step].at).collect();
        way.reverse();
        way
    }
}

impl Network {
    /// Follows a frame that arrives at `end`, the earliest copy first. Bridges learn from it, and no machine
    /// hears of it.
    pub fn follow(&self, end: End, frame: &[u8]) -> Journey {
        let first = Step { at: end, previous: None, delay: Duration::ZERO };
        let mut journey = Journey { steps: vec![first], endings: Vec::new() };
        let (mut frames, mut sent) = (BTreeMap::from([((Duration::ZERO, 0), frame.to_vec())]), Sent::new());
        while let Some(((delay, step), frame)) = frames.pop_first() {
            if step > self.fibres.len() + SPARE_STEPS {
                journey.endings.push((step, Ending::Endless));
                break;
            }
            let at = journey.steps[step].at;
            let ending = self.forward(at, &frame, &mut sent);
            journey.endings.extend(ending.map(|ending| (step, ending)));
            for (interface, frame) in sent.drain(..) {
                let from = End { interface, ..at };
                match self.fibres.get(&from) {
                    None => journey.endings.push((step, Ending::Left(from, frame))),
                    Some(fibre) if fibre.loss < 1.0 && self.has_carrier(from) => {
                        let delay = delay + fibre.delay;
                        frames.insert((delay, journey.steps.len()), frame);
                        journey.steps.push(Step { at: fibre.to, previous: Some(step), delay });
                    }
                    Some(_) => journey.endings.push((step, Ending::Lost(from))),
                }
            }
        }
        journey
    }

    /// Runs a frame through one node's core, and says why if nothing is sent.
    fn forward(&self, at: End, frame: &[u8], sent: &mut Sent) -> Option<Ending> {
        let Some(sim_node) = &self.machines[at.node.0].sim_node else { return Some(Ending::Lost(at)) };
        let mut expired = false;
        let mut forward = |now| {
            sim_node.forward(now, at.interface, frame, sent, |marked| {
                expired = PuntHeader::read(marked).is_some_and(|mark| mark.cause == PuntCause::Expired);
            })
        };
        let verdict = match forward(self.now) {
            // That guard soon ends, and would hide a loop that lasts.
            Verdict::Drop(Reason::CameRound) => forward(self.now + Duration::from_nanos(Port::LOOP_GUARD)),
            verdict => verdict,
        };
        match verdict {
            Verdict::Drop(reason) => Some(Ending::Dropped(reason)),
            _ if expired => Some(Ending::Dropped(Reason::TtlExpired)),
            _ => sent.is_empty().then_some(Ending::Kept),
        }
    }
}
