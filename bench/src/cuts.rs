//! Measures many cuts in little time. A lab needs a second or so to recover from each, so several copies
//! of it take turns. There is only ever one cut, and traffic only around it.

use std::time::Duration;

use anyhow::Result;
use switchback_interrupt as interrupt;
use switchback_lab::drill::{OUTAGE_LIMIT, Verdict, describe, measure_failover};
use switchback_lab::meter::{Meter, Reading, Stream, Traffic};
use switchback_lab::{TemporaryLab, ready_timeout};
use switchback_plan::{Failure, Plan};

use crate::labs;
use crate::report::{Bound, Report, Target, milliseconds};

/// The meter runs for this long after a cut, and longer if traffic is not back.
pub const WATCH: Duration = Duration::from_millis(60);

/// After many groups have switched together, a node takes a while to show it.
const REPORT_LAG: Duration = Duration::from_secs(3);

/// One lab of a pool, and its meter.
pub struct Member {
    pub meter: Meter,
    pub lab: TemporaryLab,
}

/// Copies of one lab.
pub struct LabPool {
    pub members: Vec<Member>,
    /// What is metered around each cut.
    pub traffic: Traffic,
    timeout: Duration,
    turn: usize,
}

impl LabPool {
    pub fn start(plan: &Plan, copies: usize, streams: &[Stream]) -> Result<Self> {
        let start = |_| {
            let lab = labs::start(plan)?;
            Ok(Member { meter: Meter::open(&lab, streams.to_vec())?, lab })
        };
        let members: Vec<_> = (0..copies).map(start).collect::<Result<_>>()?;
        members.iter().try_for_each(|member| member.lab.await_ready(ready_timeout(plan)))?;
        Ok(Self { members, traffic: Traffic::default(), timeout: ready_timeout(plan), turn: 0 })
    }

    /// Makes `count` cuts, taking `failures` in turn. Each should make protection switch.
    pub fn cut(&mut self, failures: &[Failure], count: usize) -> Result<Series> {
        let mut cuts = Vec::new();
        for failure in failures.iter().cycle().take(count) {
            self.turn = (self.turn + 1) % self.members.len();
            let Member { meter, lab } = &mut self.members[self.turn];
            lab.await_ready(self.timeout)?;
            let before = lab.switches()?;
            let (reading, shown) = measure_failover(lab, meter, self.traffic, failure, WATCH)?;
            let switched = shown || interrupt::wait_for(REPORT_LAG, WATCH, || Ok(lab.switches()? > before))?;
            lab.repair(failure)?;
            cuts.push(Cut { failure: failure.clone(), reading, switched });
        }
        Ok(Series(cuts))
    }
}

pub struct Cut {
    pub failure: Failure,
    pub reading: Reading,
    pub switched: bool,
}

/// The figure that a share of `figures` do not exceed.
pub fn quantile(mut figures: Vec<f64>, share: f64) -> f64 {
    figures.sort_by(f64::total_cmp);
    let rank = (share * figures.len() as f64).ceil() as usize;
    figures.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// The cuts of one kind.
pub struct Series(pub Vec<Cut>);

impl Series {
    /// The outage, in milliseconds, that a share of the cuts did not exceed.
    pub fn quantile(&self, share: f64) -> f64 {
        self.quantile_of(share, |reading| milliseconds(reading.outage().gap))
    }

    fn quantile_of(&self, share: f64, figure: impl Fn(&Reading) -> f64) -> f64 {
        quantile(self.0.iter().map(|cut| figure(&cut.reading)).collect(), share)
    }

    /// Reports the series under `name`, and lists each cut that reached the limit. A fault is such a cut
    /// that no stall accounts for, or one that made nothing switch and so measured nothing.
    pub fn report(&self, report: &mut Report, name: &str, median: Target) {
        let limit = Target::Aim(Bound::AtMost(milliseconds(OUTAGE_LIMIT)));
        report.add(format!("{name}/cuts"), self.0.len() as f64, Target::None);
        let rate =
            self.quantile_of(0.5, |reading| reading.streams[0].sent as f64 / reading.duration.as_secs_f64());
        report.add(
            format!("{name}/frames_per_s_each_way"),
            rate.round(),
            Target::Aim(Bound::AtLeast(10_000.0)),
        );
        report.add(format!("{name}/median_ms"), self.quantile(0.5), median);
        report.add(format!("{name}/p99_ms"), self.quantile(0.99), limit);
        report.add(format!("{name}/max_ms"), self.quantile(1.0), limit);
        let mut faults = 0;
        for (number, Cut { failure, reading, switched }) in (1..).zip(&self.0) {
            let (verdict, outage) = (Verdict::of(reading), reading.outage());
            if verdict == Verdict::Ok && *switched {
                continue;
            }
            faults += u32::from(verdict.is_fault() || !switched);
            let (place, kind) = describe(failure);
            eprintln!(
                "cut {number} ({place}, {kind}): {verdict}{}",
                if *switched { "" } else { ", no switch" }
            );
            for (figure, time, target) in [
                ("outage_ms", outage.gap, limit),
                ("machine_stall_ms", outage.machine_stall, Target::None),
                ("meter_stall_ms", outage.meter_stall, Target::None),
            ] {
                report.add(format!("{name}/cut-{number}/{figure}"), milliseconds(time), target);
            }
        }
        report.add(format!("{name}/faults"), faults.into(), Target::Required(Bound::AtMost(0.0)));
    }
}
