//! Whether protection ever switches with no fault, idle and under full load.
//!
//! Every lab is up from start to end. The two of one engine and interval get all that their meters can send, both
//! ways, while the others idle. So each engine's labs are idle while the other's are loaded.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use switchback_config::value::TimeOrOff;
use switchback_interrupt as interrupt;
use switchback_lab::meter::{Meter, Pace, Reading, StallMonitor, Stalls, Stream, Traffic};
use switchback_lab::{TemporaryLab, ready_timeout};
use switchback_plan::Plan;

use crate::Options;
use crate::labs::{self, INTERVALS, LINEAR};
use crate::report::{Bound, Report, Target, milliseconds};

/// The time under load is divided by this for an interval that the examples do not use.
const SHORTER: u32 = 10;
const DISCOUNTS: [&str; 2] = ["discount-on", "discount-off-at-z"];
const EVENTS_QUOTED: usize = 16;

struct Subject {
    name: String,
    plan: Plan,
    lab: TemporaryLab,
    on_example_timers: bool,
}

impl Subject {
    fn meter(&self) -> Result<Meter> {
        self.lab.batch_host_wires()?;
        Meter::open(&self.lab, Stream::through(&self.plan.services))
    }

    fn report_load(&self, report: &mut Report, reading: &Reading) -> Result<()> {
        let seconds = reading.duration.as_secs_f64();
        let (sent, lost) = (reading.total(|stream| stream.sent), reading.total(|stream| stream.lost));
        ensure!(lost < sent, "{}: none of the load was delivered", self.name);
        for (figure, value) in [
            ("loaded_s", seconds),
            ("offered_frames_per_s", (sent as f64 / seconds).round()),
            ("delivered_frames_per_s", ((sent - lost) as f64 / seconds).round()),
        ] {
            report.add(format!("{}/{figure}", self.name), value, Target::None);
        }
        Ok(())
    }
}

/// Loads labs side by side, and returns the machine's stalls meanwhile.
fn load(subjects: &[Subject], report: &mut Report, time: Duration) -> Result<Stalls> {
    let mut meters = subjects.iter().map(Subject::meter).collect::<Result<Vec<_>>>()?;
    let runs =
        meters.iter_mut().map(|meter| meter.start(Traffic { pace: Pace::FlatOut, ..Traffic::default() }));
    let (runs, stall_monitor) = (runs.collect::<Result<Vec<_>>>()?, StallMonitor::start()?);
    interrupt::sleep(time)?;
    subjects.iter().zip(runs).try_for_each(|(subject, run)| subject.report_load(report, &run.stop()?))?;
    Ok(stall_monitor.stop())
}

fn start_subjects(options: &Options) -> Result<Vec<Subject>> {
    let example = Plan::parse("linear", LINEAR)?;
    let mut subjects = Vec::new();
    for engine in options.engines() {
        for (label, interval) in INTERVALS {
            for discount in DISCOUNTS {
                let mut plan = example.clone();
                plan.set_oam_interval(interval);
                let on_example_timers = plan.nodes[0].model()? == example.nodes[0].model()?;
                plan.set_engine(engine);
                for node in plan.nodes.iter_mut().filter(|node| node.name == "z" && discount != "discount-on")
                {
                    node.file.settings.stall_discount = Some(TimeOrOff(Duration::ZERO));
                }
                let name = format!("false-switch/{engine}/{label}/{discount}");
                subjects.push(Subject { name, lab: labs::start(&plan)?, plan, on_example_timers });
            }
        }
    }
    ensure!(subjects.iter().any(|subject| subject.on_example_timers), "no lab has the example's timers");
    subjects.iter().try_for_each(|subject| subject.lab.await_ready(ready_timeout(&subject.plan)))?;
    Ok(subjects)
}

/// Runs one period, and lists its longest stall and the labs that switched in it.
fn watch(
    subjects: &[Subject],
    report: &mut Report,
    period: &str,
    run: impl FnOnce(&mut Report) -> Result<Stalls>,
) -> Result<()> {
    let before = switches(subjects)?;
    let stall = milliseconds(run(report)?.longest());
    report.add(format!("{period}/longest_machine_stall_ms"), stall, Target::None);
    for ((subject, before), after) in subjects.iter().zip(before).zip(switches(subjects)?) {
        if after > before {
            eprintln!("{} switched in this period; the events at z end:", subject.name);
            let events = subject.lab.snapshot("z")?.events;
            for event in &events[events.len().saturating_sub(EVENTS_QUOTED)..] {
                eprintln!("  {:.4?} {} {}: {}", event.uptime, event.kind, event.name, event.text);
            }
        }
    }
    Ok(())
}

fn switches(subjects: &[Subject]) -> Result<Vec<u64>> {
    subjects.iter().map(|subject| subject.lab.switches()).collect()
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let soak = Duration::from_secs(options.soak.unwrap_or(if options.quick { 3 } else { 300 }));
    let subjects = start_subjects(options)?;
    let (began, at_start) = (Instant::now(), switches(&subjects)?);

    for pair in subjects.chunks(DISCOUNTS.len()) {
        let time = if pair[0].on_example_timers { soak } else { soak / SHORTER };
        let period = pair[0].name.replace(DISCOUNTS[0], "loaded");
        eprintln!("{period} for {time:?}");
        watch(&subjects, report, &period, |report| load(pair, report, time))?;
    }
    // If only one engine is measured, its labs still need an idle period.
    if let Some(rest) = (2 * soak).checked_sub(began.elapsed()) {
        watch(&subjects, report, "false-switch/idle", |_| {
            let stall_monitor = StallMonitor::start()?;
            interrupt::sleep(rest)?;
            Ok(stall_monitor.stop())
        })?;
    }

    report.add("false-switch/total_s".into(), began.elapsed().as_secs_f64(), Target::None);
    for ((subject, before), after) in subjects.iter().zip(at_start).zip(switches(&subjects)?) {
        let target =
            if subject.on_example_timers { Target::Required(Bound::AtMost(0.0)) } else { Target::None };
        report.add(format!("{}/switches", subject.name), (after - before) as f64, target);
    }
    Ok(())
}
