//! Half an hour of seeded cuts, flaps, commands, reloads and kills, on each kind of lab at once.
//!
//! Each lab has two customers. One receiving the other's frame is a misdelivery, and receiving a frame twice, or its
//! own, is a loop. After every episode, protection must come to rest and all traffic must flow.

mod episode;
mod turns;

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use switchback_interrupt as interrupt;
use switchback_lab::drill::Verdict;
use switchback_lab::meter::{Meter, Pace, Reading, Stream, Traffic};
use switchback_lab::{Lab, ready_timeout};
use switchback_model::Engine;
use switchback_plan::Plan;

use self::episode::{Disturbance, Script};
use self::turns::in_turn;
use crate::report::{Bound, Report, Target, milliseconds};
use crate::usage::status_megabytes;
use crate::{Options, labs};

const LABS: [(&str, &str); 3] = [
    ("linear", include_str!("../../labs/soak-linear.toml")),
    ("ethernet-ring", include_str!("../../labs/soak-ladder.toml")),
    ("shared-ring", include_str!("../../labs/soak-shared-ring.toml")),
];
/// The first lab's seed. The others count up from it.
const SEED: u64 = 8032;
/// In each of a lab's streams. One machine carries all three labs.
const TRAFFIC: Traffic = Traffic { pace: Pace::PerSecond(500), frame_len: 60 };
/// How long the effect of a change may take to show.
const WATCH: Duration = Duration::from_millis(150);
/// A node's list of events grows for the first 10,000, and the allocator's arenas with its threads.
const FLAT_MB: f64 = 4.0;

/// What the daemon of the node that is never stopped holds.
#[derive(Clone, Copy, Default)]
struct Resources {
    megabytes: f64,
    descriptors: usize,
}

impl Resources {
    fn of(lab: &Lab, node: &str) -> Result<Self> {
        let pid = lab.pid(node)?;
        // The least of several counts leaves out what is open for a moment, such as a client's connection.
        let mut descriptors = usize::MAX;
        for _ in 0..5 {
            interrupt::sleep(WATCH)?;
            descriptors = descriptors.min(fs::read_dir(format!("/proc/{pid}/fd"))?.count());
        }
        let [megabytes] = status_megabytes(pid as u32, ["VmRSS:"])?;
        Ok(Self { megabytes, descriptors })
    }
}

#[derive(Default)]
struct Tally {
    episodes: u32,
    disturbances: [u32; Disturbance::KINDS.len()],
    frames: u64,
    duplicated: u64,
    returned: u64,
    misdelivered: u64,
    stuck: u32,
    /// Of the episodes with a single fault.
    longest_outage: Duration,
    stalled: u32,
    too_slow: u32,
    /// After a quarter of the time, and at the end.
    holdings: [Resources; 2],
}

impl Tally {
    /// Counts an episode, and says what was wrong with it, if anything.
    fn count(&mut self, episode: &[Disturbance], single: bool, reading: &Reading) -> Option<String> {
        self.episodes += 1;
        for disturbance in episode {
            self.disturbances[disturbance.kind()] += 1;
        }
        let duplicated = reading.total(|stream| stream.duplicated);
        let returned = reading.total(|stream| stream.returned);
        let misdelivered = reading.total(|stream| stream.misdelivered);
        self.frames += reading.total(|stream| stream.sent);
        self.duplicated += duplicated;
        self.returned += returned;
        self.misdelivered += misdelivered;
        let (verdict, outage) = (if single { Verdict::of(reading) } else { Verdict::Ok }, reading.outage());
        if single {
            self.longest_outage = self.longest_outage.max(outage.gap);
        }
        self.stalled += u32::from(verdict == Verdict::MachineStalled);
        self.too_slow += u32::from(verdict.is_fault());
        (verdict != Verdict::Ok || duplicated + returned + misdelivered != 0).then(|| {
            format!(
                "{verdict}, {duplicated} twice, {returned} back, {misdelivered} misdelivered, {outage:.1?}"
            )
        })
    }

    fn report(&self, report: &mut Report, name: &str) {
        let none = Target::Required(Bound::AtMost(0.0));
        let mut add = |figure: &str, value, target| report.add(format!("{name}/{figure}"), value, target);
        add("episodes", self.episodes.into(), Target::None);
        for (kind, count) in Disturbance::KINDS.into_iter().zip(self.disturbances) {
            add(kind, count.into(), Target::None);
        }
        add("frames", self.frames as f64, Target::None);
        add("frames_twice", self.duplicated as f64, none);
        add("frames_back_at_their_sender", self.returned as f64, none);
        add("frames_misdelivered", self.misdelivered as f64, none);
        add("stuck", self.stuck.into(), none);
        add("single-fault/max_ms", milliseconds(self.longest_outage), Target::None);
        add("single-fault/over_the_limit_in_a_stall", self.stalled.into(), Target::None);
        add("single-fault/faults", self.too_slow.into(), none);
        let [early, late] = self.holdings;
        add("memory_mb", late.megabytes, Target::None);
        add("memory_growth_mb", late.megabytes - early.megabytes, Target::Required(Bound::AtMost(FLAT_MB)));
        add("descriptors_growth", late.descriptors as f64 - early.descriptors as f64, none);
    }
}

/// Both customers' frames both ways. A bridge also gets broadcasts, which any loop would repeat.
fn streams(plan: &Plan) -> Vec<Stream> {
    let mut streams = Stream::through(&plan.services);
    if plan.services[0].bridged {
        streams.push(Stream { broadcast: true, ..streams[0].clone() });
    }
    streams
}

fn soak(name: &str, plan: &Plan, engine: Engine, seed: u64, time: Duration) -> Result<Tally> {
    let lab = in_turn(plan.nodes.len(), || {
        let lab = labs::start(plan)?;
        lab.await_nodes(ready_timeout(plan)).map(|()| lab)
    })?;
    lab.await_ready(ready_timeout(plan))?;
    let mut ends = plan.links.iter().map(|link| link.ends.each_ref().map(|end| end.name.as_str()));
    let long_lived = ends.find_map(|[a, b]| (a == "h1").then_some(b).or((b == "h1").then_some(a)));
    let long_lived = long_lived.context("h1 has no node")?;
    let mut script = Script::new(plan, engine, long_lived, seed)?;
    let mut meter = Meter::open(&lab, streams(plan))?;
    let (began, mut tally, mut early) = (Instant::now(), Tally::default(), None);
    while began.elapsed() < time && tally.stuck == 0 {
        let episode = script.draw()?;
        let daemons = episode.iter().filter(|disturbance| disturbance.starts_a_daemon()).count();
        let (reading, rest, flows) = in_turn(daemons, || {
            let run = meter.start(TRAFFIC)?;
            ensure!(run.await_flow(ready_timeout(plan))?, "no traffic passes, even without a failure");
            script.play(&lab, &episode).with_context(|| format!("{episode:?}"))?;
            interrupt::sleep(WATCH)?;
            let rest = lab.await_ready(ready_timeout(plan));
            interrupt::sleep(WATCH)?;
            let flows = run.await_flow(ready_timeout(plan))?;
            Ok((run.stop()?, rest, flows))
        })?;
        let mut trouble = tally.count(&episode, script.is_single(&episode), &reading);
        if rest.is_err() || !flows {
            tally.stuck += 1;
            trouble = Some(rest.err().map_or("traffic is not back".into(), |error| error.to_string()));
        }
        if let Some(trouble) = trouble {
            eprintln!("{name}, episode {}: {trouble}: {episode:?}", tally.episodes);
        }
        if early.is_none() && began.elapsed() >= time / 4 {
            early = Some(Resources::of(&lab, long_lived)?);
        }
    }
    let late = Resources::of(&lab, long_lived)?;
    Ok(Tally { holdings: [early.unwrap_or(late), late], ..tally })
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let time = Duration::from_secs(options.soak.unwrap_or(if options.quick { 5 } else { 1800 }));
    // In turn: the real-time threads of six labs can fill two CPUs, which keeps AF_XDP workers waiting for 50 ms.
    options.engines().into_iter().try_for_each(|engine| soak_all(engine, time, report))
}

fn soak_all(engine: Engine, time: Duration, report: &mut Report) -> Result<()> {
    let mut subjects = Vec::new();
    for (kind, file) in LABS {
        let mut plan = Plan::parse(kind, file)?;
        plan.set_engine(engine);
        subjects.push((format!("soak/{kind}/{engine}"), plan));
    }
    thread::scope(|scope| {
        let soaks: Vec<_> = subjects
            .iter()
            .zip(SEED..)
            .map(|((name, plan), seed)| (name, scope.spawn(move || soak(name, plan, engine, seed, time))))
            .collect();
        // One lab's error doesn't cost the others their report.
        let outcomes: Vec<_> = soaks
            .into_iter()
            .map(|(name, thread)| {
                let tally = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                tally.map(|tally| tally.report(report, name)).context(name.clone())
            })
            .collect();
        outcomes.into_iter().collect()
    })
}
