//! Whether the machine wakes a thread punctually enough for the file's continuity checks.
//!
//! A node discounts its own stalls when it listens. Its neighbour can't, so what counts is how late it may send.

use std::thread;
use std::time::{Duration, Instant};

use switchback_config::value::Human;
use switchback_daemon::PRIORITY;
use switchback_linux::{pin_to_cpu, real_time};
use switchback_machines::oam::Continuity;
use switchback_model::Model;

use super::{Finding, machine};
use crate::layout::brief;

const PERIOD: Duration = Duration::from_millis(1);
/// Intervals that both BFD and CCM allow.
const INTERVALS: [Duration; 4] =
    [Duration::from_millis(10), Duration::from_millis(100), Duration::from_secs(1), Duration::from_secs(10)];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Timing {
    /// How late a message may leave before the far end declares a loss of continuity.
    margin: Duration,
    interval: Duration,
}

impl Timing {
    fn of(continuity: Continuity) -> Option<Self> {
        match continuity {
            Continuity::Off => None,
            Continuity::Bfd(bfd) => {
                Some(Self { margin: bfd.interval * (u32::from(bfd.multiplier) - 1), interval: bfd.interval })
            }
            // A MEP gives up after 3.25 periods at the earliest.
            Continuity::Ccm(ccm) => {
                Some(Self { margin: ccm.period.duration() * 9 / 4, interval: ccm.period.duration() })
            }
        }
    }
}

pub(super) fn examine(model: &Model, watch: Duration) -> std::io::Result<Finding> {
    Ok(match tightest(model) {
        Some(timing) => judge(timing, worst_lateness(watch)?, watch),
        None => Finding::ok("jitter", "no continuity check depends on it"),
    })
}

fn tightest(model: &Model) -> Option<Timing> {
    let ports = model.ports.iter().map(|port| &port.oam);
    let ends = model.lsps.iter().map(|lsp| &lsp.oam).chain(model.services.iter().map(|service| &service.oam));
    let links = model.bridge.ports.iter().filter_map(|port| Some(Continuity::Ccm(port.check.as_ref()?.ccm)));
    ports.chain(ends).flatten().map(|oam| oam.continuity).chain(links).filter_map(Timing::of).min()
}

/// Watches each CPU with a thread of the node's own priority.
fn worst_lateness(watch: Duration) -> std::io::Result<Duration> {
    let watch_cpu = move |cpu| {
        // Without either, the node would be as late as this thread is.
        _ = (real_time(PRIORITY), pin_to_cpu(cpu));
        let (start, mut worst) = (Instant::now(), Duration::ZERO);
        let mut woke = start;
        while woke - start < watch {
            let due = woke + PERIOD;
            thread::sleep(PERIOD);
            woke = Instant::now();
            worst = worst.max(woke - due);
        }
        worst
    };
    let spawn = |cpu| thread::Builder::new().name("jitter".into()).spawn(move || watch_cpu(cpu));
    let threads = machine::cpus().into_iter().map(spawn).collect::<Result<Vec<_>, _>>()?;
    Ok(threads.into_iter().filter_map(|thread| thread.join().ok()).max().unwrap_or_default())
}

fn judge(Timing { margin, interval }: Timing, worst: Duration, watch: Duration) -> Finding {
    let found = format!(
        "up to {} late in {}; at an interval of {}, the far end switches at {}",
        brief(worst),
        Human(watch),
        brief(interval),
        brief(margin)
    );
    // A short watch misses the rarer stalls, so it must leave half the margin unused.
    if worst * 2 < margin {
        return Finding::ok("jitter", found);
    }
    let quieter = "give the node CPUs that nothing else uses, and turn deep idle states off";
    let remedy = match INTERVALS.into_iter().find(|longer| *longer > interval.max(worst)) {
        Some(longer) => {
            format!("set `interval = \"{}\"` at both ends, which detects later; or {quieter}", Human(longer))
        }
        None => quieter.into(),
    };
    if worst < margin {
        Finding::warning("jitter", found, remedy)
    } else {
        Finding::failure("jitter", found, remedy)
    }
}

#[cfg(test)]
mod tests {
    use switchback_machines::oam::BfdConfig;

    use super::super::Verdict;
    use super::*;

    #[test]
    fn lateness_is_held_against_what_the_far_end_tolerates() {
        let timing = Timing::of(Continuity::Bfd(BfdConfig {
            interval: Duration::from_micros(3300),
            ..BfdConfig::default()
        }))
        .unwrap();
        let at = |micros| judge(timing, Duration::from_micros(micros), Duration::from_secs(3));
        assert!(at(3_200).result == Verdict::Ok);
        assert!(at(3_300).result == Verdict::Warning && at(6_600).result == Verdict::Failure);
        assert!(at(6_600).remedy.unwrap().starts_with("set `interval = \"10ms\"`"));
        assert!(at(12_000).remedy.unwrap().starts_with("set `interval = \"100ms\"`"));
    }
}
