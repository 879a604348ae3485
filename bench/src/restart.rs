//! What a crash, an upgrade and a reload cost a customer, at 10,000 frames a second each way.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use switchback_lab::meter::{Meter, Stream, Traffic};
use switchback_lab::{Lab, ready_timeout};
use switchback_model::Engine;
use switchback_plan::Plan;

use crate::Options;
use crate::labs::{self, LINEAR};
use crate::report::{Bound, Report, Target, milliseconds};

/// Each lab, with an end node and a transit node of its service. The Ethernet ring's end node owns the RPL.
const LABS: [(&str, &str, [&str; 2]); 3] = [
    ("linear", LINEAR, ["a", "w"]),
    ("ethernet-ring", include_str!("../../examples/erps.toml"), ["a", "b"]),
    ("shared-ring", include_str!("../../examples/msrp-wrapping.toml"), ["a", "b"]),
];
/// The meter runs for this long after the node answers again: several times what a neighbour takes to switch.
const WATCH: Duration = Duration::from_millis(150);
const TIMEOUT: Duration = Duration::from_secs(20);
const NONE_AT_ALL: Target = Target::Required(Bound::AtMost(0.0));

type Operation = fn(&Lab, &str) -> Result<()>;

const OPERATIONS: [(&str, Operation); 3] = [("restart", restart), ("upgrade", upgrade), ("reload", reload)];

fn restart(lab: &Lab, node: &str) -> Result<()> {
    lab.restart(node)?;
    lab.await_node(node, TIMEOUT)
}

fn upgrade(lab: &Lab, node: &str) -> Result<()> {
    lab.client(node)?.upgrade(labs::program()?)?;
    Ok(())
}

/// Changes one setting, or changes it back. That compiles all anew, and replaces the control thread's node.
fn reload(lab: &Lab, node: &str) -> Result<()> {
    const SETTING: &str = "restart_grace = \"11s\"\n";
    let text = fs::read_to_string(lab.node_file(node))?;
    fs::write(
        lab.node_file(node),
        text.strip_prefix(SETTING).map_or(format!("{SETTING}{text}"), Into::into),
    )?;
    ensure!(!lab.client(node)?.reload(false, false)?.is_empty(), "the reload changed nothing");
    Ok(())
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let rounds = if options.quick { 1 } else { 5 };
    for engine in options.engines() {
        for (kind, file, nodes) in LABS {
            let mut plan = Plan::parse(kind, file)?;
            plan.set_engine(engine);
            let lab = labs::start(&plan)?;
            let mut meter = Meter::open(&lab, Stream::through(&plan.services))?;
            for ((place, node), (verb, operation)) in ["end", "transit"]
                .into_iter()
                .zip(nodes)
                .flat_map(|at| OPERATIONS.map(|operation| (at, operation)))
            {
                let name = format!("restart/{kind}/{engine}/{verb}-{place}");
                let mut cost = Cost::default();
                for _ in 0..rounds {
                    lab.await_ready(ready_timeout(&plan))?;
                    cost.add(&lab, &mut meter, || operation(&lab, node)).with_context(|| name.clone())?;
                }
                // The frames in a killed worker's rings are lost with it.
                let may_lose = engine == Engine::AfXdp && verb == "restart";
                cost.report(report, &name, if may_lose { Target::None } else { NONE_AT_ALL });
            }
        }
    }
    Ok(())
}

/// The worst of several rounds.
#[derive(Default)]
struct Cost {
    lost: u64,
    duplicated: u64,
    reordered: u64,
    switches: u64,
    took: Duration,
}

impl Cost {
    fn add(&mut self, lab: &Lab, meter: &mut Meter, operation: impl FnOnce() -> Result<()>) -> Result<()> {
        let (switches, run) = (lab.switches()?, meter.start(Traffic::default())?);
        ensure!(run.await_flow(TIMEOUT)?, "no traffic passes beforehand");
        let began = Instant::now();
        operation()?;
        self.took = self.took.max(began.elapsed());
        std::thread::sleep(WATCH);
        ensure!(run.await_flow(TIMEOUT)?, "traffic does not come back");
        let reading = run.stop()?;
        self.lost = self.lost.max(reading.total(|stream| stream.lost));
        self.duplicated = self.duplicated.max(reading.total(|stream| stream.duplicated));
        self.reordered = self.reordered.max(reading.total(|stream| stream.reordered));
        // A node that forgot its count would show as a change too.
        self.switches = self.switches.max(lab.switches()?.abs_diff(switches));
        Ok(())
    }

    fn report(&self, report: &mut Report, name: &str, lost: Target) {
        report.add(format!("{name}/lost_frames"), self.lost as f64, lost);
        report.add(format!("{name}/duplicated_frames"), self.duplicated as f64, NONE_AT_ALL);
        report.add(format!("{name}/reordered_frames"), self.reordered as f64, Target::None);
        report.add(format!("{name}/switches"), self.switches as f64, NONE_AT_ALL);
        report.add(format!("{name}/took_ms"), milliseconds(self.took), Target::None);
    }
}
