//! Many groups on one fibre: how long the last takes to switch, and how many still do so in time.
//!
//! The meter probes twenty of the groups. The nodes' logs say when every one of them flipped.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use switchback_api::snapshot::{Event, Timeline};
use switchback_interrupt as interrupt;
use switchback_lab::drill::{OUTAGE_LIMIT, Verdict};
use switchback_lab::meter::{Flow, Meter, Pace, Reading, Stream, Traffic};
use switchback_lab::{Lab, TemporaryLab};
use switchback_model::Engine;
use switchback_plan::{Cut, Failure, Plan};

use crate::Options;
use crate::cuts::{LabPool, quantile};
use crate::labs::{self, LINEAR};
use crate::report::{Bound, Report, Target, milliseconds};

const PROBES: u32 = 20;
const PROBING: Traffic = Traffic { pace: Pace::PerSecond(1000), frame_len: 60 };
/// Each group has a service, and a pair of hosts has VLANs for this many.
const PER_HOST: u32 = 4000;
const ENDS: [&str; 2] = ["a", "z"];
/// How long the meter runs before a cut, and after it.
const WATCH: Duration = Duration::from_millis(250);
/// How long a lab may take to come to rest, and the logs to be complete.
const TIMEOUT: Duration = Duration::from_secs(15);
const WAIT_TO_RESTORE: Duration = Duration::from_millis(50);
const FLIP_LIMIT_US: f64 = 100.0;

/// A kind of lab, and what is done to it.
struct Trial {
    working: &'static str,
    /// Of BFD on both LSPs of every group.
    interval: &'static str,
    /// Each with its name and the link that it is made on.
    cuts: &'static [(&'static str, [&'static str; 2], Cut)],
    /// The numbers of groups to try, from the one that is required to the one that is aimed at.
    counts: &'static [u32],
}

const TRIALS: [Trial; 2] = [
    Trial {
        working: "a-w-z",
        interval: "10ms",
        cuts: &[("silent", ["a", "w"], Cut::Silent)],
        counts: &[250, 500, 750, 1000],
    },
    // A second is too slow for BFD to have any part in the switch.
    Trial {
        working: "a-v-w-z",
        interval: "1s",
        cuts: &[("carrier", ["a", "v"], Cut::Carrier), ("link-down-indication", ["v", "w"], Cut::Carrier)],
        counts: &[2000, 3000, 4000, 6000, 10_000],
    },
];

impl Trial {
    fn plan(&self, groups: u32, engine: Engine) -> Result<Plan> {
        let Self { working, interval, .. } = self;
        let nodes: Vec<_> = working.split('-').chain(["p"]).collect();
        let mut text = format!(
            "version = 1\nnodes = {nodes:?}\nlinks = ['{working}', 'a-p-z']\noam.interval = '{interval}'\n"
        );
        for block in 0..groups.div_ceil(PER_HOST) {
            let count = PER_HOST.min(groups - block * PER_HOST);
            text += &format!(
                "[[hosts]]\nname = 'a{block}'\nat = 'a'\n[[hosts]]\nname = 'z{block}'\nat = 'z'
                [[group]]\nname = 'g{block}'\ncount = {count}\nworking = '{working}'\nprotection = 'a-p-z'
                [[service]]\nname = 's{block}'\ncount = {count}\nhosts = ['a{block}', 'z{block}']
                vlan = 1\nover = 'g{block}'\n"
            );
        }
        let mut plan = Plan::parse("many", &text)?;
        plan.set_engine(engine);
        plan.set_wait_to_restore(WAIT_TO_RESTORE);
        Ok(plan)
    }
}

/// Evenly spread up to the last group, and each way in turn. A frame of a 1:1 group needs both ends to have flipped.
fn probes(groups: u32) -> Vec<Stream> {
    let probe = |number| {
        let group = number * groups / PROBES - 1;
        let [from, to] =
            [number, number + 1].map(|end| format!("{}{}", ENDS[end as usize % 2], group / PER_HOST));
        let flow =
            Flow { tpid: Default::default(), vlans: vec![(group % PER_HOST + 1) as u16], source: None };
        Stream { flows: vec![flow], ..Stream::new(&from, &to) }
    };
    (1..=PROBES).map(probe).collect()
}

/// The timeline of an event that is a flip to the protection path.
fn flip(event: &Event) -> Option<Timeline> {
    event.timeline.filter(|_| event.text.starts_with("takes from protection"))
}

fn flip_time_us(timeline: &Timeline) -> f64 {
    (timeline.flipped_us - timeline.detected_us) as f64
}

/// A node's log, as far as it has been read.
struct Log {
    node: &'static str,
    /// No earlier than when the node's uptime was zero.
    started: Instant,
    read: u64,
}

impl Log {
    fn open(lab: &Lab, node: &'static str) -> Result<Self> {
        let mut client = lab.client(node)?;
        let mut started = Instant::now();
        for _ in 0..10 {
            let uptime = client.summary()?.uptime;
            started = started.min(Instant::now() - uptime);
        }
        Ok(Self { node, started, read: 0 })
    }

    /// The flips since `cut`, once there is one for each of `groups` or the wait has timed out.
    fn flips(&mut self, lab: &Lab, cut: Instant, groups: u32) -> Result<Vec<Timeline>> {
        let (mut flipped, mut flips) = (HashSet::new(), Vec::new());
        interrupt::wait_for(TIMEOUT, Duration::from_millis(100), || {
            for event in lab.client(self.node)?.events(self.read)? {
                self.read = event.number;
                let timeline = flip(&event).filter(|_| self.started + event.uptime >= cut);
                flips.extend(timeline.filter(|_| flipped.insert(event.name)));
            }
            Ok(flips.len() == groups as usize)
        })?;
        Ok(flips)
    }
}

/// What one cut did.
struct Outcome {
    reading: Reading,
    flips: Vec<Timeline>,
    /// From just before the cut to the last flip at either end.
    last_flip: Duration,
    /// Switches other than one for each group at each end.
    stray_switches: u64,
}

struct Subject {
    groups: u32,
    meter: Meter,
    logs: [Log; 2],
    lab: TemporaryLab,
}

impl Subject {
    fn start(trial: &Trial, groups: u32, engine: Engine) -> Result<Self> {
        let plan = trial.plan(groups, engine)?;
        let lab = labs::start(&plan)?;
        labs::coalesce_links(&lab, &plan)?;
        lab.await_ready(TIMEOUT)?;
        let logs = [Log::open(&lab, ENDS[0])?, Log::open(&lab, ENDS[1])?];
        Ok(Self { groups, meter: Meter::open(&lab, probes(groups))?, logs, lab })
    }

    fn cut(&mut self, [a, b]: [&str; 2], cut: Cut) -> Result<Outcome> {
        let Self { groups, meter, logs, lab } = self;
        lab.await_ready(TIMEOUT)?;
        // The last repair's work is then done, though the nodes were at rest before.
        interrupt::sleep(WATCH)?;
        let (before, run) = (lab.switches()?, meter.start(PROBING)?);
        ensure!(run.await_flow(TIMEOUT)?, "no traffic passes, even without a failure");
        interrupt::sleep(WATCH)?;
        let cut_at = Instant::now();
        lab.cut(a, b, cut)?;
        interrupt::sleep(WATCH)?;
        run.await_flow(TIMEOUT)?;
        let (reading, mut flips, mut last_flip) = (run.stop()?, Vec::new(), Duration::ZERO);
        for log in logs {
            let own = log.flips(lab, cut_at, *groups)?;
            let last = own.iter().map(|timeline| timeline.flipped_us).max().unwrap_or_default();
            last_flip = last_flip.max(log.started + Duration::from_micros(last) - cut_at);
            flips.extend(own);
        }
        let expected = before + 2 * u64::from(*groups);
        interrupt::wait_for(TIMEOUT, Duration::from_millis(50), || Ok(lab.switches()? >= expected))?;
        let stray_switches = lab.switches()?.abs_diff(expected);
        lab.heal(a, b)?;
        Ok(Outcome { reading, flips, last_flip, stray_switches })
    }
}

/// Reports the cuts of one kind, and says whether every group was restored in time in each. As in any series of
/// cuts, one that is late by no more than the machine stalled is shown, and is no fault.
fn report_cuts(report: &mut Report, name: &str, groups: u32, outcomes: &[Outcome], required: bool) -> bool {
    let is_fault = |Outcome { reading, flips, last_flip, stray_switches }: &&Outcome| {
        Verdict::of(reading).is_fault()
            || *last_flip >= OUTAGE_LIMIT + reading.outage().machine_stall
            || flips.len() != 2 * groups as usize
            || *stray_switches != 0
    };
    let faults = outcomes.iter().filter(is_fault).count();
    let of_cuts = |share, time: fn(&Outcome) -> Duration| {
        quantile(outcomes.iter().map(|outcome| milliseconds(time(outcome))).collect(), share)
    };
    let flip_times: Vec<_> = outcomes.iter().flat_map(|outcome| &outcome.flips).map(flip_time_us).collect();
    let (limit, none) = (Target::Aim(Bound::AtMost(milliseconds(OUTAGE_LIMIT))), Bound::AtMost(0.0));
    for (figure, value, target) in [
        ("cuts", outcomes.len() as f64, Target::None),
        ("worst_probe_median_ms", of_cuts(0.5, |cut| cut.reading.outage().gap), Target::None),
        ("worst_probe_max_ms", of_cuts(1.0, |cut| cut.reading.outage().gap), limit),
        ("last_flip_max_ms", of_cuts(1.0, |cut| cut.last_flip), limit),
        ("machine_stall_max_ms", of_cuts(1.0, |cut| cut.reading.outage().machine_stall), Target::None),
        ("meter_stall_max_ms", of_cuts(1.0, |cut| cut.reading.outage().meter_stall), Target::None),
        ("flips_logged", flip_times.len() as f64, Target::None),
        ("defect_to_flip_p99_us", quantile(flip_times, 0.99), Target::None),
        ("stray_switches", outcomes.iter().map(|cut| cut.stray_switches).sum::<u64>() as f64, Target::None),
        ("faults", faults as f64, if required { Target::Required(none) } else { Target::Aim(none) }),
    ] {
        report.add(format!("{name}/{groups}-groups/{figure}"), value, target);
    }
    faults == 0
}

/// Tries more and more groups, for as long as they recover in time from some kind of cut.
fn find_capacity(options: &Options, report: &mut Report, trial: &Trial, engine: Engine) -> Result<()> {
    let name = |kind| format!("many-groups/{engine}/{kind}");
    let (mut most, mut tried) = (vec![0; trial.cuts.len()], 0);
    let (least, aim) = (trial.counts[0], trial.counts[trial.counts.len() - 1]);
    let counts = match options.groups {
        Some(groups) => Vec::from_iter((least..=aim).contains(&groups).then_some(groups)),
        None if options.quick => vec![least],
        None => trial.counts.to_vec(),
    };
    for &groups in &counts {
        let required = groups == least;
        let cuts = if options.quick {
            1
        } else if required {
            5
        } else {
            3
        };
        let mut attempt = || {
            let mut subject = Subject::start(trial, groups, engine)?;
            for (&(kind, link, cut), most) in
                trial.cuts.iter().zip(&mut most).filter(|(_, most)| **most == tried)
            {
                let outcomes = (0..cuts).map(|_| subject.cut(link, cut)).collect::<Result<Vec<_>>>()?;
                *most = if report_cuts(report, &name(kind), groups, &outcomes, required) {
                    groups
                } else {
                    *most
                };
            }
            anyhow::Ok(())
        };
        match attempt().with_context(|| format!("{groups} groups in the {engine} engine")) {
            Err(error) if !required => interrupt::check().map(|()| eprintln!("{error:#}"))?,
            result => result?,
        }
        tried = groups;
        if !most.contains(&groups) {
            break;
        }
    }
    for (&(kind, ..), most) in trial.cuts.iter().zip(most).filter(|_| counts == trial.counts) {
        report.add(
            format!("{}/most_groups", name(kind)),
            most.into(),
            Target::Aim(Bound::AtLeast(aim.into())),
        );
    }
    Ok(())
}

/// The time from a defect being known to its selector flipping, for a group alone and so with cold caches.
fn single_flips(options: &Options, report: &mut Report, engine: Engine) -> Result<()> {
    let mut plan = Plan::parse("linear", LINEAR)?;
    plan.set_engine(engine);
    plan.set_wait_to_restore(WAIT_TO_RESTORE);
    let (cuts, copies) = if options.quick { (4, 4) } else { (100, 6) };
    let mut pool = LabPool::start(&plan, copies, &Stream::through(&plan.services))?;
    pool.traffic = PROBING;
    let failures = [Cut::Carrier, Cut::Silent].map(|cut| Failure::Link { a: "a".into(), b: "w".into(), cut });
    pool.cut(&failures, cuts)?;
    let mut times = Vec::new();
    for (member, node) in pool.members.iter().flat_map(|member| ENDS.map(|node| (member, node))) {
        times.extend(
            member.lab.snapshot(node)?.events.iter().filter_map(flip).map(|flip| flip_time_us(&flip)),
        );
    }
    for (figure, value, target) in [
        ("flips_logged", times.len() as f64, Target::Required(Bound::AtLeast(2.0 * cuts as f64))),
        ("defect_to_flip_median_us", quantile(times.clone(), 0.5), Target::None),
        ("defect_to_flip_p99_us", quantile(times, 0.99), Target::Required(Bound::AtMost(FLIP_LIMIT_US))),
    ] {
        report.add(format!("many-groups/{engine}/one-group/{figure}"), value, target);
    }
    Ok(())
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        if options.groups.is_none() {
            single_flips(options, report, engine)?;
        }
        TRIALS.iter().try_for_each(|trial| find_capacity(options, report, trial, engine))?;
    }
    Ok(())
}
