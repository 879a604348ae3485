//! The outage that a cut leaves on a shared ring of 16 nodes, with one LSP and with 100,000.

use std::fmt::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use switchback_interrupt as interrupt;
use switchback_lab::meter::{Flow, Meter, Pace, Reading, Stream, Traffic};
use switchback_model::Engine;
use switchback_plan::{Cut, Failure, Plan};

use crate::Options;
use crate::cuts::{LabPool, Series};
use crate::report::{Bound, Report, Target};

const NODES: usize = 16;
const MODES: [&str; 3] = ["wrapping", "short-wrapping", "steering"];
const KINDS: [(&str, Cut); 2] = [("carrier", Cut::Carrier), ("silent", Cut::Silent)];

/// Each way. A frame crosses up to 23 spans here, and one machine has to forward it on all of them.
const TIMED: Pace = Pace::PerSecond(2000);

/// A customer's port has too few VLANs for 100,000 services, so they are spread over pairs of hosts.
const PAIRS: usize = 25;
const VLANS: u16 = 4000;
/// In each of the streams that go through all the services in turn, beside the one that is timed. At 60, the workers of
/// two rings overload two cores.
const BACKGROUND_RATE: u32 = 40;
/// In each stream, when every service is tried once.
const SWEEP_RATE: u32 = 100;

/// The ring, with each pair's hosts half way round from each other, and `service` as the keys of each pair's service.
fn ring(
    mode: &str,
    engine: Engine,
    lsps: &str,
    pairs: usize,
    service: impl Fn(usize) -> String,
) -> Result<Plan> {
    let nodes: Vec<_> = (1..=NODES).map(|number| format!("n{number}")).collect();
    let mut file = format!(
        "version = 1\nlab_timers = true\nnodes = {nodes:?}\nlinks = ['{}-n1']\noam.interval = '10ms'\n\
         [[shared_ring]]\nname = 'ring'\nnodes = {nodes:?}\nmode = '{mode}'\nwait_to_restore = '50ms'\n{lsps}",
        nodes.join("-")
    );
    for pair in 0..pairs {
        let [near, far] = hosts(pair);
        writeln!(file, "[[hosts]]\nname = '{near}'\nat = 'n1'\n[[hosts]]\nname = '{far}'\nat = 'n9'")?;
        writeln!(file, "[[service]]\nname = 'pair{pair}'\nhosts = ['{near}', '{far}']\n{}", service(pair))?;
    }
    let mut plan = Plan::parse("ring", &file)?;
    plan.set_engine(engine);
    Ok(plan)
}

fn hosts(pair: usize) -> [String; 2] {
    [1, 2].map(|end| format!("h{}", 2 * pair + end))
}

fn lsp(name: &str, count: &str) -> String {
    format!("[[shared_ring.lsp]]\nname = '{name}'\nends = ['n1', 'n9']\n{count}\n")
}

/// A cut of each span that the traffic crosses.
fn working_spans(plan: &Plan, cut: Cut) -> Vec<Failure> {
    let spans = plan.services[0].working.array_windows();
    spans.map(|[a, b]| Failure::Link { a: a.clone(), b: b.clone(), cut }).collect()
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        for mode in MODES {
            let name = format!("shared-ring/{mode}/{engine}");
            let plan = ring(mode, engine, "", 1, |_| "ring = 'ring'".into())?;
            sixteen_nodes(options, report, &name, &plan, engine).context(name)?;
        }
    }
    Ok(())
}

pub fn run_scale(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        let name = format!("shared-ring-scale/{engine}");
        scale(options, report, &name, engine).context(name)?;
    }
    Ok(())
}

/// Makes 100 cuts, half of each kind.
fn sixteen_nodes(
    options: &Options,
    report: &mut Report,
    name: &str,
    plan: &Plan,
    engine: Engine,
) -> Result<()> {
    // On two cores, the nodes of three more rings keep a ring's workers waiting for up to 20 ms.
    let copies = if engine == Engine::AfXdp { 2 } else { 4 };
    let (cuts, copies) = if options.quick { (2, 1) } else { (50, copies) };
    let mut pool = LabPool::start(plan, copies, &Stream::through(&plan.services))?;
    pool.traffic.pace = TIMED;
    for (kind, cut) in KINDS {
        pool.cut(&working_spans(plan, cut), cuts)?.report(report, &format!("{name}/{kind}"), Target::None);
    }
    Ok(())
}

/// One of the two rings that are compared. Both have the same hosts and carry the same number of frames.
struct Ring {
    plan: Plan,
    pool: LabPool,
    /// A stream each way for each pair of hosts.
    all_streams: Vec<Stream>,
}

impl Ring {
    fn start(plan: Plan, vlans: u16) -> Result<Self> {
        let flows: Vec<_> = (1..=vlans).map(|vlan| Flow { vlans: vec![vlan], ..Flow::default() }).collect();
        let both_ways = |[a, b]: [String; 2]| [Stream::new(&a, &b), Stream::new(&b, &a)];
        let streams = (0..PAIRS).map(hosts).flat_map(both_ways);
        let all_streams: Vec<_> = streams.map(|stream| Stream { flows: flows.clone(), ..stream }).collect();
        let mut pool = LabPool::start(&plan, 1, &all_streams[..2])?;
        pool.traffic.pace = TIMED;
        Ok(Self { pool, plan, all_streams })
    }

    fn meter_all(&self) -> Result<Meter> {
        Meter::open(&self.pool.members[0].lab, self.all_streams.clone())
    }
}

fn scale(options: &Options, report: &mut Report, name: &str, engine: Engine) -> Result<()> {
    let (cuts, vlans) = if options.quick { (3, VLANS / 20) } else { (32, VLANS) };
    let lsps = PAIRS * usize::from(vlans);
    let one = ring(MODES[1], engine, &lsp("only", ""), PAIRS, |_| "vlan = 1\nlsp = 'only'".into())?;
    let count = format!("count = {vlans}");
    let declared: String = (0..PAIRS).map(|pair| lsp(&format!("lsps{pair}"), &count)).collect();
    let many =
        ring(MODES[1], engine, &declared, PAIRS, |pair| format!("vlan = 1\nlsp = 'lsps{pair}'\n{count}"))?;
    let mut rings = [Ring::start(one, 1)?, Ring::start(many, vlans)?];
    let mut meters = [rings[0].meter_all()?, rings[1].meter_all()?];

    let start =
        |meter| Meter::start(meter, Traffic { pace: Pace::PerSecond(BACKGROUND_RATE), ..Traffic::default() });
    let [beside_one, beside_many] = meters.each_mut().map(start);
    let (beside_one, beside_many) = (beside_one?, beside_many?);
    for (kind, cut) in KINDS {
        let mut series = [Series(Vec::new()), Series(Vec::new())];
        // The cuts go on until the traffic has been through every LSP.
        let end = Instant::now() + round(vlans, BACKGROUND_RATE) / KINDS.len() as u32;
        for failure in working_spans(&rings[0].plan, cut).into_iter().cycle() {
            if series[0].0.len() >= cuts && Instant::now() >= end {
                break;
            }
            for (ring, series) in rings.iter_mut().zip(&mut series) {
                series.0.extend(ring.pool.cut(std::slice::from_ref(&failure), 1)?.0);
            }
        }
        series[0].report(report, &format!("{name}/1-lsp/{kind}"), Target::None);
        series[1].report(report, &format!("{name}/{lsps}-lsps/{kind}"), Target::None);
        let bound = Bound::AtMost(1.2);
        // The median of three cuts says too little to fail a run.
        let target = if options.quick { Target::Aim(bound) } else { Target::Required(bound) };
        report.add(
            format!("{name}/{kind}/median_ratio"),
            series[1].quantile(0.5) / series[0].quantile(0.5),
            target,
        );
    }
    beside_one.stop()?;
    let all = Bound::AtLeast(lsps as f64);
    let fewest = beside_many.stop()?.streams.iter().map(|stream| stream.sent).min().unwrap_or_default();
    let offered = fewest.min(vlans.into()) as usize * PAIRS;
    report.add(format!("{name}/lsps_offered_traffic_during_cuts"), offered as f64, Target::Required(all));

    let ([_, many], [_, meter]) = (&rings, &mut meters);
    let (lab, failure) = (&many.pool.members[0].lab, &working_spans(&many.plan, Cut::Carrier)[3]);
    let timeout = switchback_lab::ready_timeout(&many.plan);
    lab.await_ready(timeout)?;
    lab.inject(failure)?;
    report.add(
        format!("{name}/lsps_working_after_a_cut"),
        working(&sweep(meter, vlans)?, lsps),
        Target::Required(all),
    );
    lab.repair(failure)?;
    lab.await_ready(timeout)?;
    report.add(
        format!("{name}/lsps_working_after_reversion"),
        working(&sweep(meter, vlans)?, lsps),
        Target::Required(all),
    );
    Ok(())
}

/// How long a stream takes to go through its services, with a margin for the meter's stalls.
fn round(vlans: u16, rate: u32) -> Duration {
    Duration::from_secs(vlans.into()) / rate + Duration::from_secs(1)
}

/// Sends through every service in both directions.
fn sweep(meter: &mut Meter, vlans: u16) -> Result<Reading> {
    let run = meter.start(Traffic { pace: Pace::PerSecond(SWEEP_RATE), ..Traffic::default() })?;
    interrupt::sleep(round(vlans, SWEEP_RATE))?;
    run.stop()
}

/// At least this many of the LSPs delivered a frame in each direction.
fn working(reading: &Reading, lsps: usize) -> f64 {
    lsps.saturating_sub(reading.streams.iter().map(|stream| stream.dead_flows).sum()) as f64
}
