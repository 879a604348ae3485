//! The benchmarks. Each suite is a module that adds figures to one report.

mod cuts;
mod ethernet_ring;
mod false_switch;
mod flood;
mod footprint;
mod hitless;
mod labs;
mod loading;
mod management;
mod many_groups;
mod overload;
mod peer_protection;
mod report;
mod restart;
mod shared_ring;
mod soak;
mod switchover;
mod throughput;
mod verify;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use switchback_lab::{interrupt, require_root};
use switchback_model::Engine;

use crate::report::Report;

type Suite = fn(&Options, &mut Report) -> Result<()>;

const SUITES: &[(&str, Suite)] = &[
    // First, while this process is still small.
    ("loading", loading::run),
    ("throughput", throughput::run),
    ("switchover", switchover::run),
    ("ethernet-ring", ethernet_ring::run),
    ("shared-ring", shared_ring::run),
    ("shared-ring-scale", shared_ring::run_scale),
    ("management", management::run),
    ("many-groups", many_groups::run),
    ("overload", overload::run),
    ("footprint", footprint::run),
    ("peer-protection", peer_protection::run),
    ("restart", restart::run),
    ("flood", flood::run),
    ("hitless", hitless::run),
    ("verify", verify::run),
    // The longest go last.
    ("false-switch", false_switch::run),
    ("soak", soak::run),
];

/// Switchback's benchmarks. Exits 1 if a figure misses a requirement.
#[derive(Parser)]
pub struct Options {
    /// Run each suite briefly
    #[arg(long)]
    pub quick: bool,
    /// Print a JSON list of {name, value, target}
    #[arg(long)]
    json: bool,
    /// Measure one engine, not both: xdp or af_xdp
    #[arg(long)]
    engine: Option<Engine>,
    /// How long the false-switch suite loads each lab, and leaves it idle [default: 300]
    #[arg(long, value_name = "SECONDS")]
    pub soak: Option<u64>,
    /// The suites to run [default: all]
    #[arg(value_name = "SUITE", value_parser = PossibleValuesParser::new(SUITES.iter().map(|suite| suite.0)))]
    suites: Vec<String>,
}

impl Options {
    pub fn engines(&self) -> Vec<Engine> {
        self.engine.map_or(Engine::ALL.into(), |engine| vec![engine])
    }
}

fn main() -> ExitCode {
    let options = Options::parse();
    let mut report = Report::new(options.json);
    let result = run(&options, &mut report);
    let passed = report.finish();
    if let Err(error) = &result {
        eprintln!("error: {error:#}");
    }
    if passed && result.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn run(options: &Options, report: &mut Report) -> Result<()> {
    require_root()?;
    interrupt::catch()?;
    for &(name, suite) in SUITES {
        if options.suites.is_empty() || options.suites.iter().any(|chosen| chosen == name) {
            suite(options, report).context(name)?;
        }
    }
    Ok(())
}
