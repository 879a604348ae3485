//! From the outcomes of all stories to each service's cases, and to the shortest story of each fault.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use switchback_model::reader::Human;

use super::Story;
use super::probe::{Way, spell_way};
use super::trial::Outcome;
use crate::design::Design;
use crate::finding::{Check, Finding, Findings, Severity};
use crate::service::Service;
use crate::{Case, Fate, ServiceReport};

/// Stories make one case if they have the same fate and ways, and their outages round up to the same millisecond.
type Likeness = (Fate, Vec<Way>, u128);

/// Each with its stories and its longest outage.
type Cases = HashMap<Likeness, (Vec<usize>, Duration)>;

/// The least is the story to tell: the shortest, then the one with the longest outage, then the first.
type Rank = (usize, Reverse<Duration>, usize);

pub struct Tally<'a> {
    design: &'a Design,
    services: &'a [Service],
    stories: &'a [Story],
    limit: Duration,
    /// By service, as `cases` is.
    calm: Vec<Outcome>,
    cases: Vec<Cases>,
    /// By service.
    faults: BTreeMap<(usize, Check), (Rank, String)>,
}

impl<'a> Tally<'a> {
    pub fn new(
        design: &'a Design,
        services: &'a [Service],
        stories: &'a [Story],
        limit: Duration,
        calm: Vec<Outcome>,
    ) -> Self {
        let cases = vec![HashMap::new(); services.len()];
        let mut tally =
            Self { design, services, stories, limit, calm: calm.clone(), cases, faults: BTreeMap::new() };
        calm.iter().enumerate().for_each(|(service, outcome)| tally.note_faults(service, 0, outcome));
        tally
    }

    /// Stories may come in any order.
    pub fn add(&mut self, story: usize, outcomes: Vec<Outcome>) {
        for (service, outcome) in outcomes.into_iter().enumerate() {
            if outcome != self.calm[service] {
                self.note_faults(service, story, &outcome);
                let likeness = (outcome.fate, outcome.ways, outcome.outage.as_micros().div_ceil(1000));
                let (stories, outage) = self.cases[service].entry(likeness).or_default();
                stories.push(story);
                *outage = outcome.outage.max(*outage);
            }
        }
    }

    fn note_faults(&mut self, service: usize, story: usize, outcome: &Outcome) {
        let length = self.stories[story].len();
        let check = match outcome.fate {
            Fate::Survives | Fate::CutOff => None,
            // Two failures can beat any pair of paths.
            Fate::Unprotected => {
                (length == 1 && self.calm[service].fate == Fate::Survives).then_some(Check::Unprotected)
            }
            Fate::BlackHole => Some(Check::BlackHole),
            Fate::Corruption => Some(Check::Corruption),
            Fate::Misdelivery => Some(Check::Misdelivery),
            Fate::Loop => Some(Check::Loop),
        };
        let fault = check.zip(outcome.text.clone()).map(|(check, text)| (check, Duration::ZERO, text));
        let slow = (outcome.outage > self.limit).then(|| {
            let (outage, limit) =
                (Duration::from_millis(outcome.outage.as_micros().div_ceil(1000) as u64), self.limit);
            (
                Check::Slow,
                outcome.outage,
                format!("traffic stops for {}, and the limit is {}", Human(outage), Human(limit)),
            )
        });
        for (check, outage, text) in fault.into_iter().chain(slow) {
            let rank = (length, Reverse(outage), story);
            if self.faults.get(&(service, check)).is_none_or(|(known, _)| rank < *known) {
                self.faults.insert((service, check), (rank, text));
            }
        }
    }

    pub fn finish(self, findings: &mut Findings) -> Vec<ServiceReport> {
        let Self { design, services, stories, calm, cases, faults, .. } = self;
        let steps =
            |story: usize| stories[story].iter().map(|failure| failure.spell(design)).collect::<Vec<_>>();
        let mut alike = BTreeMap::<_, Vec<String>>::new();
        for ((service, check), ((.., story), message)) in faults {
            alike.entry((story, check, message)).or_default().push(services[service].name.clone());
        }
        for ((story, check, message), services) in alike {
            let severity = if check == Check::Unprotected { Severity::Warning } else { Severity::Error };
            findings.push(Finding { severity, check, message, services, story: Some(steps(story)) });
        }

        let names: Vec<Arc<str>> =
            (0..stories.len()).map(|story| steps(story).join(", then ").into()).collect();
        let mut spelled = HashMap::new();
        let mut paths = |ways: Vec<Way>| -> Vec<String> {
            ways.into_iter()
                .map(|way| spelled.entry(way).or_insert_with_key(|way| spell_way(design, way)).clone())
                .collect()
        };
        let report = |((service, calm), cases): ((&Service, Outcome), Cases)| {
            let mut cases: Vec<_> = cases.into_iter().collect();
            cases.iter_mut().for_each(|(_, (stories, _))| stories.sort_unstable());
            cases.sort_by_key(|((fate, ..), (stories, _))| (*fate, stories[0]));
            let case = |((result, ways, _), (stories, outage)): (Likeness, (Vec<usize>, Duration))| {
                let failures = stories.into_iter().map(|story| names[story].clone()).collect();
                Case { failures, result, paths: paths(ways), outage }
            };
            ServiceReport {
                name: service.name.clone(),
                ends: service.attachments.iter().map(|end| end.spell(design)).collect(),
                cases: cases.into_iter().map(case).collect(),
                result: calm.fate,
                paths: paths(calm.ways),
            }
        };
        services.iter().zip(calm).zip(cases).map(report).collect()
    }
}
