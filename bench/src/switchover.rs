//! The outage that each kind of cut leaves a customer of linear protection.

use std::time::Duration;

use anyhow::{Context, Result};
use switchback_config::value::Flag;
use switchback_lab::meter::Stream;
use switchback_model::Engine;
use switchback_plan::{Cut, Failure, Plan};

use crate::Options;
use crate::cuts::LabPool;
use crate::labs::{INTERVALS, LINEAR};
use crate::report::{Bound, Report, Target};

const ONE_PLUS_ONE: [(&str, &str); 2] = [
    ("linear-1plus1", include_str!("../../examples/linear-1plus1.toml")),
    ("linear-1plus1-uni", include_str!("../../examples/linear-1plus1-uni.toml")),
];
const TWO_TRANSIT: &str = include_str!("../labs/two-transit.toml");

/// Only the reversion, which isn't measured, is made faster.
const WAIT_TO_RESTORE: Duration = Duration::from_millis(50);

const fn aim(median_ms: f64) -> Target {
    Target::Aim(Bound::AtMost(median_ms))
}

fn link(a: &str, b: &str, cut: Cut) -> Failure {
    Failure::Link { a: a.into(), b: b.into(), cut }
}

/// A lab to cut, in one engine.
struct Subject {
    name: String,
    plan: Plan,
    cuts: usize,
    copies: usize,
}

impl Subject {
    fn new(name: &str, file: &str, engine: Engine, cuts: usize, options: &Options) -> Result<Self> {
        let mut plan = Plan::parse(name, file)?;
        plan.set_engine(engine);
        plan.set_wait_to_restore(WAIT_TO_RESTORE);
        let (cuts, copies) = if options.quick { (3, 3) } else { (cuts, 6) };
        Ok(Self { name: format!("switchover/{name}/{engine}"), plan, cuts, copies })
    }

    /// Measures kinds of cut: each has a name, the failures that it takes in turn, and an aim for its median.
    fn measure(&self, report: &mut Report, kinds: &[(&str, &[Failure], Target)]) -> Result<()> {
        let mut pool = LabPool::start(&self.plan, self.copies, &Stream::through(&self.plan.services))?;
        for &(kind, failures, median) in kinds {
            let name = format!("{}/{kind}", self.name);
            pool.cut(failures, self.cuts).with_context(|| name.clone())?.report(report, &name, median);
        }
        Ok(())
    }

    /// Every kind of cut of the working path a-w-z.
    fn measure_all(mut self, report: &mut Report, local: Target, silent: Target) -> Result<()> {
        let carrier = [link("a", "w", Cut::Carrier)];
        self.measure(
            report,
            &[
                ("carrier", &carrier, local),
                ("carrier-one-hop", &[link("w", "z", Cut::Carrier)], Target::None),
                ("silent", &[link("a", "w", Cut::Silent)], silent),
                ("one-way", &[link("a", "w", Cut::OneWay), link("w", "a", Cut::OneWay)], silent),
            ],
        )?;
        for node in &mut self.plan.nodes {
            node.file.settings.netlink = Some(Flag(false));
        }
        self.measure(report, &[("carrier-no-netlink", &carrier, Target::None)])
    }
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        for (label, interval) in INTERVALS {
            let mut subject = Subject::new("linear", LINEAR, engine, 100, options)?;
            subject.name = format!("{}/{label}", subject.name);
            subject.plan.set_oam_interval(interval);
            subject.measure_all(report, aim(2.0), if label == "3.3ms" { aim(12.0) } else { Target::None })?;
        }
        for (name, file) in ONE_PLUS_ONE.into_iter().filter(|_| !options.quick) {
            Subject::new(name, file, engine, 20, options)?.measure_all(report, aim(2.0), Target::None)?;
        }
        // Neither end node sees this carrier go, so only link-down indication can beat the continuity check.
        let remote = [link("v", "w", Cut::Carrier)];
        Subject::new("two-transit", TWO_TRANSIT, engine, 100, options)?
            .measure(report, &[("link-down-indication", &remote, Target::Required(Bound::AtMost(3.0)))])?;
    }
    Ok(())
}
