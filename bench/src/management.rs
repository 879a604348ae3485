//! Whether a manager can slow a switch, and how a walk's time grows with the node.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use switchback_lab::meter::Stream;
use switchback_lab::{Lab, ready_timeout};
use switchback_plan::{Cut, Failure, Plan};

use crate::Options;
use crate::cuts::{LabPool, Series};
use crate::labs::{self, output};
use crate::report::{Bound, Report, Target, milliseconds};

const LAB: &str = include_str!("../labs/managed.toml");
const GROUPS: usize = 1000;
const FEWER_GROUPS: usize = 100;
const LPS_MIB: &str = "1.3.6.1.2.1.10.166.22";
/// A domain's two rows, and two for each of its MEs.
const OBJECTS_PER_GROUP: usize = 15 + 11 + 2 * (2 + 6);

fn plan(groups: usize) -> Result<Plan> {
    Ok(Plan::parse("managed", &LAB.replace(&format!("count = {GROUPS}"), &format!("count = {groups}")))?)
}

/// Walks MPLS-LPS-MIB at node a over SNMPv3, and checks that all of it came.
fn walk(lab: &Lab, groups: usize) -> Result<()> {
    let mut command = lab.command("a", "snmpbulkwalk")?;
    let text = output(command.args(["-Cr50", "-t", "10", "-Onx", "-Oq", "localhost", LPS_MIB]))?;
    let objects = text.lines().filter(|line| line.starts_with('.')).count();
    ensure!(objects == groups * OBJECTS_PER_GROUP + 2, "a walk of {groups} groups gave {objects} objects");
    Ok(())
}

/// Scrapes node a's metrics, and checks that every group is in them.
fn scrape(lab: &Lab, groups: usize) -> Result<()> {
    let text =
        output(lab.command("a", "curl")?.args(["-sSf", "--noproxy", "*", "http://127.0.0.1:9469/metrics"]))?;
    let found = text.lines().filter(|line| line.starts_with("switchback_group_state{")).count();
    ensure!(found == groups, "a scrape of {groups} groups gave {found}");
    Ok(())
}

/// The median time of a walk, in milliseconds.
fn time_walks(lab: &Lab, groups: usize, count: usize) -> Result<f64> {
    let timed = |_| {
        let began = Instant::now();
        walk(lab, groups).map(|()| began.elapsed())
    };
    let mut times: Vec<Duration> = (0..count).map(timed).collect::<Result<_>>()?;
    times.sort();
    Ok(milliseconds(times[count / 2]))
}

type Load = fn(&Lab, usize) -> Result<()>;

/// What managers do in a loop, each under the name of its count.
const LOADS: [(&str, Load); 2] = [("walks", walk), ("scrapes", scrape)];

/// Runs `action` while every load runs in a loop. Returns how often each did.
fn under_load<T>(lab: &Lab, action: impl FnOnce() -> Result<T>) -> Result<(T, Vec<usize>)> {
    let over = &AtomicBool::new(false);
    thread::scope(|scope| {
        let loops = LOADS.map(|(_, load)| {
            scope.spawn(move || {
                let rounds =
                    std::iter::from_fn(|| (!over.load(Ordering::Relaxed)).then(|| load(lab, GROUPS)));
                rounds.collect::<Result<Vec<()>>>().map(|rounds| rounds.len())
            })
        });
        let outcome = action();
        over.store(true, Ordering::Relaxed);
        let counts = loops.into_iter().map(|thread| thread.join().ok().context("a load crashed")?);
        Ok((outcome?, counts.collect::<Result<_>>()?))
    })
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let (walks, rounds, cuts) = if options.quick { (1, 1, 3) } else { (5, 4, 5) };
    for engine in options.engines() {
        let name = format!("management/{engine}");
        let [mut small, mut large] = [plan(FEWER_GROUPS)?, plan(GROUPS)?];
        small.set_engine(engine);
        large.set_engine(engine);

        let lab = labs::start(&small)?;
        lab.await_node("a", ready_timeout(&small)).and_then(|()| lab.await_ready(ready_timeout(&small)))?;
        let short = time_walks(&lab, FEWER_GROUPS, walks)?;
        drop(lab);
        let mut pool = LabPool::start(&large, 1, &Stream::through(&large.services))?;
        let lab = Lab::clone(&pool.members[0].lab);
        labs::coalesce_links(&lab, &large)?;
        lab.await_node("a", ready_timeout(&large))?;
        let long = time_walks(&lab, GROUPS, walks)?;
        report.add(format!("{name}/walk/{FEWER_GROUPS}-groups_ms"), short, Target::None);
        report.add(format!("{name}/walk/{GROUPS}-groups_ms"), long, Target::None);
        // A linear walk gives 1, and a quadratic one 10.
        let growth = (long / GROUPS as f64) / (short / FEWER_GROUPS as f64);
        report.add(format!("{name}/walk/time_per_group_ratio"), growth, Target::Required(Bound::AtMost(2.0)));

        // The two kinds take turns, so that a drift in the machine falls on both.
        let failure = [Failure::Link { a: "a".into(), b: "w".into(), cut: Cut::Carrier }];
        let (mut quiet, mut loaded, mut totals) = (Series(Vec::new()), Series(Vec::new()), [0; LOADS.len()]);
        for _ in 0..rounds {
            quiet.0.extend(pool.cut(&failure, cuts)?.0);
            let (series, counts) = under_load(&lab, || pool.cut(&failure, cuts))?;
            loaded.0.extend(series.0);
            for (total, count) in totals.iter_mut().zip(counts) {
                *total += count;
            }
        }
        quiet.report(report, &format!("{name}/quiet"), Target::None);
        loaded.report(report, &format!("{name}/loaded"), Target::None);
        for ((load, _), total) in LOADS.into_iter().zip(totals) {
            report.add(format!("{name}/loaded/{load}"), total as f64, Target::Required(Bound::AtLeast(1.0)));
        }
        let ratio = loaded.quantile(0.5) / quiet.quantile(0.5);
        report.add(format!("{name}/loaded_to_quiet_median_ratio"), ratio, Target::Aim(Bound::AtMost(1.1)));
    }
    Ok(())
}
