//! Two customers who together send about twice what the working port takes, and the same of the protection port.

use std::time::Duration;

use anyhow::{Context, Result};
use switchback_interrupt as interrupt;
use switchback_lab::meter::{Pace, Stream, Traffic};
use switchback_model::Engine;
use switchback_plan::{Cut, Failure, Plan};

use crate::Options;
use crate::cuts::{LabPool, Member};
use crate::report::{Bound, Report, Target};

/// Each of a's network ports sends a queue of 256 frames in this time: about 70,000 frames/s.
const DRAIN_PERIOD: Duration = Duration::from_millis(4);
/// What each customer sends.
const LOAD: Traffic = Traffic { pace: Pace::PerSecond(70_000), frame_len: 60 };
/// 25,000 of those frames a second, so that both customers' fit the port.
const POLICER: &str = "policer = { cir = '12Mbit/s', cbs = 2000 }";

#[derive(Clone, Copy, PartialEq)]
enum Guard {
    None,
    Policers,
    OamQueue,
}

fn plan(guard: Guard, engine: Engine) -> Result<Plan> {
    let policer = if guard == Guard::Policers { POLICER } else { "" };
    let mut text = String::from(
        "version = 1
        nodes = ['a', 'w', 'p', 'z']
        links = ['a-w-z', 'a-p-z']
        hosts = [{ name = 'h1', at = 'a' }, { name = 'h2', at = 'z' }, { name = 'h3', at = 'a' }, { name = 'h4', at = 'z' }]
        oam = { interval = '10ms' }
        group = [{ name = 'shared', working = 'a-w-z', protection = 'a-p-z' }]\n"
    );
    for (from, to) in [("h1", "h2"), ("h3", "h4")] {
        text += &format!(
            "[[service]]\nname = '{from}'\nhosts = ['{from}', '{to}']\nover = 'shared'\n{policer}\n"
        );
    }
    for link in ["a-w", "a-p"].into_iter().filter(|_| guard == Guard::OamQueue) {
        let queues =
            nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_CONF)?.context("no CPUs")? + 1;
        text += &format!("[[link]]\nbetween = '{link}'\nqueues = {queues}\noam_queue = true\n");
    }
    let mut plan = Plan::parse("overload", &text)?;
    plan.set_engine(engine);
    plan.set_wait_to_restore(Duration::from_millis(50));
    Ok(plan)
}

fn measure(options: &Options, report: &mut Report, name: &str, guard: Guard, engine: Engine) -> Result<()> {
    let (seconds, cuts) = if options.quick { (1, 1) } else { (6, 6) };
    let mut pool =
        LabPool::start(&plan(guard, engine)?, 1, &[Stream::new("h1", "h2"), Stream::new("h3", "h4")])?;
    pool.traffic = LOAD;
    let Member { meter, lab } = &mut pool.members[0];
    ["w", "p"].into_iter().try_for_each(|to| lab.coalesce("a", to, DRAIN_PERIOD))?;

    let (before, run) = (lab.switches()?, meter.start(LOAD)?);
    interrupt::sleep(Duration::from_secs(seconds))?;
    let reading = run.stop()?;
    let switches = lab.switches()? - before;
    let (sent, lost) =
        (reading.total(|stream| stream.sent) as f64, reading.total(|stream| stream.lost) as f64);
    let policers = lab.snapshot("a")?.services.into_iter().filter_map(|service| service.policer);
    let policed = policers.map(|policer| policer.red.frames).sum::<u64>() as f64;
    let (per_second, none) =
        (|frames: f64| (frames / reading.duration.as_secs_f64()).round(), Bound::AtMost(0.0));
    for (figure, value, target) in [
        ("offered_frames_per_s", per_second(sent), Target::None),
        ("delivered_frames_per_s", per_second(sent - lost), Target::None),
        ("policed_frames_per_s", per_second(policed), Target::None),
        // Otherwise it was no overload.
        ("undelivered_percent", 100.0 * lost / sent, Target::Required(Bound::AtLeast(10.0))),
        (
            "false_switches",
            switches as f64,
            if guard == Guard::None { Target::Aim(none) } else { Target::Required(none) },
        ),
    ] {
        report.add(format!("{name}/{figure}"), value, target);
    }

    // Its traffic may be on either path by now.
    if guard == Guard::None {
        return Ok(());
    }
    let failures = [("a", "w", Cut::Silent), ("w", "a", Cut::OneWay), ("a", "w", Cut::Carrier)];
    let failures = failures.map(|(a, b, cut)| Failure::Link { a: a.into(), b: b.into(), cut });
    pool.cut(&failures, cuts)?.report(report, &format!("{name}/cut"), Target::None);
    Ok(())
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        for (label, guard) in
            [("unguarded", Guard::None), ("policers", Guard::Policers), ("oam-queue", Guard::OamQueue)]
        {
            let name = format!("overload/{engine}/{label}");
            measure(options, report, &name, guard, engine).with_context(|| name.clone())?;
        }
    }
    Ok(())
}
