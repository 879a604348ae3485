//! Whether protection ever switches with no fault, idle and under full load.
//!
//! Every lab is up from start to end. All are idle at first. Then each in turn gets all that the meter
//! can send, both ways, since one generator for each direction already takes two cores.

use std::time::{Duration, Instant};

use anyhow::Result;
use switchback_lab::meter::{Meter, Pace, Stream, Traffic, Witness};
use switchback_lab::{TemporaryLab, interrupt, patience};
use switchback_plan::Plan;

use crate::Options;
use crate::labs::{self, INTERVALS, LINEAR};
use crate::report::{Bound, Report, Target, milliseconds};

/// An interval that the examples do not use is loaded for this many times less.
const SHORTER: u32 = 10;

struct Subject {
    name: String,
    plan: Plan,
    lab: TemporaryLab,
    on_example_timers: bool,
}

impl Subject {
    fn report_switches(&self, report: &mut Report, figure: &str, count: u64) {
        let target = if self.on_example_timers { Target::Required(Bound::AtMost(0.0)) } else { Target::None };
        report.add(format!("{}/{figure}", self.name), count as f64, target);
    }

    fn load(&self, report: &mut Report, soak: Duration) -> Result<()> {
        let mut meter = Meter::open(&self.lab, Stream::through(&self.plan.services))?;
        let run = meter.start(Traffic { pace: Pace::FlatOut, ..Traffic::default() })?;
        interrupt::sleep(if self.on_example_timers { soak } else { soak / SHORTER })?;
        let reading = run.stop()?;
        let seconds = reading.duration.as_secs_f64();
        let (sent, lost) = (reading.total(|stream| stream.sent), reading.total(|stream| stream.lost));
        for (figure, value) in [
            ("loaded_s", seconds),
            ("offered_frames_per_s", (sent as f64 / seconds).round()),
            ("delivered_frames_per_s", ((sent - lost) as f64 / seconds).round()),
            ("longest_machine_stall_ms", milliseconds(reading.machine_stalls.longest())),
        ] {
            report.add(format!("{}/{figure}", self.name), value, Target::None);
        }
        Ok(())
    }
}

fn start_subjects(options: &Options) -> Result<Vec<Subject>> {
    let example = Plan::parse("linear", LINEAR)?;
    let mut subjects = Vec::new();
    for engine in options.engines() {
        for (label, interval) in INTERVALS {
            for discount in ["discount-on", "discount-off-at-z"] {
                let mut plan = example.clone();
                plan.set_oam_interval(interval);
                let on_example_timers = plan.nodes[0].file.model()? == example.nodes[0].file.model()?;
                plan.set_engine(engine);
                for node in plan.nodes.iter_mut().filter(|node| node.name == "z" && discount != "discount-on")
                {
                    node.file.set("stall_discount", "off");
                }
                let name = format!("false-switch/{engine}/{label}/{discount}");
                subjects.push(Subject { name, lab: labs::start(&plan)?, plan, on_example_timers });
            }
        }
    }
    anyhow::ensure!(
        subjects.iter().any(|subject| subject.on_example_timers),
        "no lab has the example's timers"
    );
    subjects.iter().try_for_each(|subject| subject.lab.await_ready(patience(&subject.plan)))?;
    Ok(subjects)
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let soak = Duration::from_secs(options.soak.unwrap_or(if options.quick { 3 } else { 300 }));
    let subjects = start_subjects(options)?;
    let switches = || subjects.iter().map(|subject| subject.lab.switches()).collect::<Result<Vec<_>>>();
    let (began, at_start) = (Instant::now(), switches()?);

    eprintln!("Leaving {} labs idle for {soak:?}, then loading each.", subjects.len());
    let witness = Witness::start()?;
    interrupt::sleep(soak)?;
    let stall = milliseconds(witness.stop().longest());
    report.add("false-switch/idle_s".into(), soak.as_secs_f64(), Target::None);
    report.add("false-switch/idle_longest_machine_stall_ms".into(), stall, Target::None);
    let after_idling = switches()?;

    subjects.iter().try_for_each(|subject| subject.load(report, soak))?;
    report.add("false-switch/total_s".into(), began.elapsed().as_secs_f64(), Target::None);
    for (number, (subject, at_end)) in subjects.iter().zip(switches()?).enumerate() {
        subject.report_switches(report, "switches_idle", after_idling[number] - at_start[number]);
        subject.report_switches(report, "switches_loaded", at_end - after_idling[number]);
    }
    Ok(())
}
