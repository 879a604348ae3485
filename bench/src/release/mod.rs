//! Upgrades from the last release, one node at a time under traffic, and protection while old and new nodes are mixed.

mod networks;
mod nodes;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use switchback_interrupt as interrupt;
use switchback_lab::drill::{OUTAGE_LIMIT, Verdict, describe};
use switchback_lab::meter::{Meter, Pace, Reading, Stream, Traffic};
use switchback_plan::{Cut, Failure};

pub use self::networks::NETWORKS;
use self::networks::{Files, NAME, Network, Protection};
use self::nodes::Nodes;
use crate::Options;
use crate::report::{Bound, Report, Target, milliseconds};

/// Light enough for debug builds, and still a frame every half millisecond.
const TRAFFIC: Traffic = Traffic { pace: Pace::PerSecond(2000), frame_len: 60 };
/// New tables give a silent peer a second's grace, and sessions take their new settings after two.
const AFTER_UPGRADE: Duration = Duration::from_millis(2600);
const AFTER_CUT: Duration = Duration::from_millis(100);
const RETURN_TIMEOUT: Duration = Duration::from_secs(5);
const NONE_AT_ALL: Target = Target::Required(Bound::AtMost(0.0));

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let released = options.released.as_ref().context("name the released binary with --released")?;
    let released = released.canonicalize().with_context(|| format!("cannot find {}", released.display()))?;
    let is_wanted =
        |network: &&Network| options.labs.is_empty() || options.labs.iter().any(|lab| lab == network.name);
    let mut broken = Vec::new();
    for engine in options.engines() {
        for network in NETWORKS.iter().filter(is_wanted) {
            let name = format!("release/{}/{engine}", network.name);
            let outcome = Nodes::start(network, engine, &released).and_then(|nodes| {
                let meter = Meter::open(&nodes.lab, Stream::through(&nodes.plan.services))?;
                let mut trial = Trial { network, meter, nodes, report, name: &name };
                trial.run().inspect_err(|_| trial.nodes.print_logs())
            });
            interrupt::check()?;
            if let Err(error) = outcome {
                report.note(format!("error: {name}: {error:#}"));
                broken.push(name);
            }
        }
    }
    ensure!(broken.is_empty(), "these labs didn't finish: {}", broken.join(", "));
    Ok(())
}

struct Trial<'a> {
    network: &'a Network,
    meter: Meter,
    nodes: Nodes,
    report: &'a mut Report,
    name: &'a str,
}

impl Trial<'_> {
    /// Each end is upgraded under a command that the release took.
    fn run(&mut self) -> Result<()> {
        self.nodes.await_ready()?;
        self.force("a", "to-b")?;
        self.upgrade("a")?;
        self.nodes.ask("a", &["command", NAME, "clear"])?;
        self.restore()?;

        let mut cuts = vec![("a", "b", Cut::Carrier)];
        if self.network.files != Files::WithoutOam {
            cuts.extend([("a", "b", Cut::Silent), ("a", "b", Cut::OneWay), ("b", "a", Cut::OneWay)]);
        }
        for (a, b, cut) in cuts {
            self.cut(&Failure::Link { a: a.into(), b: b.into(), cut })?;
        }

        self.force("b", "to-a")?;
        self.upgrade("c")?;
        self.upgrade("b")?;
        self.nodes.ask("b", &["command", NAME, "clear"])?;
        self.restore()
    }

    fn force(&self, node: &str, port: &str) -> Result<()> {
        let port = (!matches!(self.network.protection, Protection::Linear(..))).then_some(port);
        self.nodes.ask(node, &Vec::from_iter(["command", NAME, "force"].into_iter().chain(port)))?;
        interrupt::sleep(AFTER_CUT)?;
        ensure!(self.nodes.show(node)?.has_command, "node {node} shows no command after `force`");
        Ok(())
    }

    /// Comes to rest after a command. A G.8032 owner would otherwise wait 5 s to block.
    fn restore(&self) -> Result<()> {
        if self.network.protection == Protection::EthernetRing {
            interrupt::sleep(Duration::from_millis(600))?;
            self.nodes.ask("a", &["command", NAME, "clear"])?;
        }
        self.nodes.await_ready()
    }

    fn metered(&mut self, watch: Duration, action: impl FnOnce(&mut Nodes) -> Result<()>) -> Result<Reading> {
        let run = self.meter.start(TRAFFIC)?;
        ensure!(run.await_flow(RETURN_TIMEOUT)?, "no traffic passes beforehand");
        action(&mut self.nodes)?;
        interrupt::sleep(watch)?;
        ensure!(run.await_flow(RETURN_TIMEOUT)?, "traffic does not come back");
        run.stop()
    }

    fn upgrade(&mut self, node: &'static str) -> Result<()> {
        let before = self.nodes.show_all()?;
        let reading = self.metered(AFTER_UPGRADE, |nodes| nodes.upgrade(node));
        let reading = reading.with_context(|| format!("upgrade of {node}"))?;
        let (mut switches, mut changed) = (0, 0);
        for (before, after) in before.iter().zip(self.nodes.show_all()?) {
            // A node that forgot its count shows as a change too.
            switches += before.switches.abs_diff(after.switches);
            if before.protection != after.protection {
                self.report.note(format!("{}: {} became {}", self.name, before.protection, after.protection));
                changed += 1;
            }
        }
        for (figure, count) in [
            ("lost_frames", reading.total(|stream| stream.lost)),
            ("duplicated_frames", reading.total(|stream| stream.duplicated)),
            ("switches", switches),
            ("changed_states_or_commands", changed),
        ] {
            self.report.add(format!("{}/upgrade-{node}/{figure}", self.name), count as f64, NONE_AT_ALL);
        }
        Ok(())
    }

    fn cut(&mut self, failure: &Failure) -> Result<()> {
        let (place, kind) = describe(failure);
        let switches =
            |nodes: &Nodes| anyhow::Ok(nodes.show_all()?.iter().map(|node| node.switches).sum::<u64>());
        let before = switches(&self.nodes)?;
        let reading = self.metered(AFTER_CUT, |nodes| nodes.lab.inject(failure));
        let reading = reading.with_context(|| format!("{place}, {kind}"))?;
        ensure!(
            switches(&self.nodes)? > before,
            "{place}, {kind}: nothing switched, so nothing was measured"
        );

        let (name, limit) =
            (format!("{}/mixed-{kind}-{place}", self.name), Bound::AtMost(milliseconds(OUTAGE_LIMIT)));
        let stalled = Verdict::of(&reading) == Verdict::MachineStalled;
        let target = if stalled { Target::Aim(limit) } else { Target::Required(limit) };
        self.report.add(format!("{name}/outage_ms"), milliseconds(reading.outage().gap), target);
        if stalled {
            let stall = milliseconds(reading.outage().machine_stall);
            self.report.add(format!("{name}/machine_stall_ms"), stall, Target::None);
        }
        self.nodes.lab.repair(failure)?;
        self.nodes.await_ready().with_context(|| format!("after {place}, {kind}"))
    }
}
