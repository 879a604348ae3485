//! Frame rates: each engine beside the machine's limits, beside its peers, and beside its own label swap.
//!
//! In every round each contender is started on the same veths and cores, and gets the same frames.

mod circuit;
mod closed_loop;
mod contenders;
mod jobs;
mod open_loop;
mod peers;
mod rows;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use switchback_dataplane::lab::ProgramClock;
use switchback_dataplane::pin_to_cpu;
use switchback_lab::interrupt;

use self::circuit::Circuit;
use self::closed_loop::ClosedLoop;
use self::contenders::{Contender, Running};
use self::jobs::{Job, Size};
use self::open_loop::{Findings, OpenLoop};
use self::peers::{Peer, Settings};
use self::rows::Row;
use crate::Options;
use crate::report::{Report, Target};

const ROUNDS: usize = 5;
const SPAN: Duration = Duration::from_millis(200);

/// Each figure's value in every round, by its name.
#[derive(Default)]
struct Rounds(BTreeMap<String, Vec<f64>>);

impl Rounds {
    fn name(contender: Contender, size: Size, figure: &str) -> String {
        format!("throughput/{contender}/{}/{figure}", size.name())
    }

    fn add(&mut self, contender: Contender, size: Size, figure: &str, value: f64) {
        self.0.entry(Self::name(contender, size, figure)).or_default().push(value);
    }

    fn get(&self, contender: Contender, size: Size, figure: &str) -> &[f64] {
        self.0.get(&Self::name(contender, size, figure)).map_or(&[], Vec::as_slice)
    }
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let rows = chosen_rows(options)?;
    let circuit = Circuit::new()?;
    if !circuit.rig.namespace.enter(|| circuit.keep_awake(&circuit.back, false))? {
        report.note(
            "before Linux 6.19 the return hop sleeps when idle, and each contender pays for waking it".into(),
        );
    }
    let brief = options.quick;
    let sizes = if brief { &Size::ALL[..1] } else { &Size::ALL };

    let mut field: Vec<(Contender, Settings)> = Vec::new();
    let mut seen = Vec::new();
    for contender in rows.iter().flat_map(|row| [row.against, row.ours]) {
        if !seen.contains(&contender) {
            seen.push(contender);
            let settings = match contender {
                Contender::Peer(peer) => best_settings(&circuit, peer, options.quick, report)?,
                _ => Some(Settings::default()),
            };
            field.extend(settings.map(|settings| (contender, settings)));
        }
    }

    let (mut rounds, mut failed) = (Rounds::default(), Vec::new());
    let count = options.rounds.map_or(ROUNDS, usize::from);
    for round in 1..=count {
        eprintln!("throughput: round {round} of {count}");
        for &(contender, settings) in &field {
            if failed.contains(&contender.to_string()) {
                continue;
            }
            let outcome = compete(&circuit, contender, settings, |running| {
                saturate(&circuit, (contender, running), sizes, &mut rounds)?;
                if brief { Ok(()) } else { offer_load(&circuit, contender, &mut rounds) }
            });
            interrupt::check()?;
            if let Err(error) = outcome {
                report.note(format!("{contender} failed in round {round}: {error:#}"));
                failed.push(contender.to_string());
            }
        }
        // So that a drift of the machine favours neither of a pair.
        field.reverse();
    }

    for (name, values) in &rounds.0 {
        report.add_rounds(name, values.clone(), Target::None);
    }
    for &(contender, _) in &field {
        note_the_generators_limit(contender, &rounds, report);
    }
    for &size in sizes {
        for Row { name, ours, against, target, .. } in &rows {
            // A round's two figures are near in time, so their ratio is steadier than either.
            let [ours, theirs] =
                [ours, against].map(|contender| rounds.get(*contender, size, "saturation_mfps"));
            let ratios = ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect();
            match size {
                Size::Short => report.add_rounds(name, ratios, *target),
                _ => report.add_rounds(&format!("{name}/{}", size.name()), ratios, Target::None),
            }
        }
    }
    ensure!(failed.is_empty(), "{} failed", failed.join(", "));
    Ok(())
}

fn chosen_rows(options: &Options) -> Result<Vec<Row>> {
    let mut rows = rows::all();
    let names: Vec<_> = rows.iter().map(|row| row.name.clone()).collect();
    for name in &options.rows {
        ensure!(names.contains(name), "there is no row {name:?}; the rows are {}", names.join(", "));
    }
    rows.retain(|row| match options.rows.is_empty() {
        true => options.engines().contains(&row.engine) && (row.quick || !options.quick),
        false => options.rows.contains(&row.name),
    });
    Ok(rows)
}

/// Starts a contender on its core, and has `measure` watch it from the other.
fn compete<T: Send>(
    circuit: &Circuit,
    contender: Contender,
    settings: Settings,
    measure: impl FnOnce(&Running) -> Result<T> + Send,
) -> Result<T> {
    circuit.rig.namespace.enter(|| {
        pin_to_cpu(circuit.contenders_cpu)?;
        let running = contender.start(circuit, settings)?;
        pin_to_cpu(circuit.testers_cpu)?;
        measure(&running)
    })
}

/// Tries a peer's settings, and says how each did. A quick run takes the first that works.
fn best_settings(
    circuit: &Circuit,
    peer: Peer,
    quick: bool,
    report: &mut Report,
) -> Result<Option<Settings>> {
    let mut best: Option<(f64, Settings)> = None;
    for settings in peer.candidates() {
        let rate = compete(circuit, Contender::Peer(peer), settings, |_| {
            let ring = ClosedLoop::around(circuit, Contender::Peer(peer))?;
            ring.fill(Size::Short)?;
            Ok(ring.time(3 * SPAN)?.rate())
        });
        interrupt::check()?;
        let outcome = match rate {
            Ok(rate) => {
                best = best.filter(|(best, _)| *best > rate).or(Some((rate, settings)));
                format!("{rate:.3} million frames/s")
            }
            Err(error) => format!("can't run: {}", error.root_cause()),
        };
        report.note(format!("{} with {}: {outcome}", peer.name(), settings.describe()));
        if quick && best.is_some() {
            break;
        }
    }
    report.note(match best {
        Some((_, settings)) => format!("{} competes with {}", peer.name(), settings.describe()),
        None => format!("{} can't run here, so its rows have no value", peer.name()),
    });
    Ok(best.map(|(_, settings)| settings))
}

/// One round of a contender in the closed loop.
fn saturate(
    circuit: &Circuit,
    (contender, running): (Contender, &Running),
    sizes: &[Size],
    rounds: &mut Rounds,
) -> Result<()> {
    let ring = ClosedLoop::around(circuit, contender)?;
    for &size in sizes {
        let mut add = |figure, value| rounds.add(contender, size, figure, value);
        ring.fill(size)?;
        let before = running.user_time()?;
        let lap = ring.time(SPAN)?;
        add("saturation_mfps", lap.rate());
        if contender.runs_in_user_space() {
            add("user_space_ns", lap.share(running.user_time()? - before));
        }
        if size == Size::Short && contender.job() != Job::Pass {
            add("with_slower_hop_ratio", ring.with_slower_hop()?);
        }

        // Timing the programs slows them, so it has a lap of its own.
        let _clock = ProgramClock::start()?;
        if let Some(before) = running.program_time()? {
            let hop_before = ring.hop.program_time();
            let lap = ring.time(SPAN / 5)?;
            add("return_hop_ns", lap.share(ring.hop.program_time() - hop_before));
            add("program_ns", lap.share(running.program_time()?.unwrap_or(before) - before));
        }
    }
    Ok(())
}

/// One round of a contender in the open loop.
fn offer_load(circuit: &Circuit, contender: Contender, rounds: &mut Rounds) -> Result<()> {
    let loads = Size::ALL.map(|size| Some((size, contender.job().pattern(circuit, size)?)));
    let Some(loads) = loads.into_iter().collect::<Option<Vec<_>>>() else { return Ok(()) };
    let mut line = OpenLoop::across(circuit)?;
    for (size, pattern) in loads {
        let Findings { offered, throughput, latency } = line.search(&pattern)?;
        rounds.add(contender, size, "generator_mfps", offered / 1e6);
        rounds.add(contender, size, "at_0.1%_loss_mfps", throughput / 1e6);
        for (figure, time) in
            ["latency_median_us", "latency_p99_us"].into_iter().zip(latency.iter().flatten())
        {
            rounds.add(contender, size, figure, time.as_secs_f64() * 1e6);
        }
    }
    Ok(())
}

fn note_the_generators_limit(contender: Contender, rounds: &Rounds, report: &mut Report) {
    let is_limited = |size: &Size| {
        let [offered, saturation] =
            ["generator_mfps", "saturation_mfps"].map(|figure| rounds.get(contender, *size, figure));
        2 * offered.iter().zip(saturation).filter(|(offered, most)| offered < most).count() > saturation.len()
    };
    let sizes: Vec<_> = Size::ALL.into_iter().filter(is_limited).map(Size::name).collect();
    if !sizes.is_empty() {
        let sizes = sizes.join(", ");
        report.note(format!(
            "the generator can't saturate {contender}, so it limits the rate at 0.1% loss ({sizes})"
        ));
    }
}
