//! `switchback selftest`: tests two ports that are joined by a cable, in each engine.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;
use switchback_interrupt as interrupt;
use switchback_lab::require_root;
use switchback_lab::selftest::{Check, Finding, Mode, SelfTest, Verdict};
use switchback_model::Engine;

use crate::layout::{commas, counted, paragraphs, table};

const JSON_VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// A spare port of this machine
    #[arg(value_name = "PORT")]
    first: String,
    /// Another, cabled to the first
    #[arg(value_name = "PORT")]
    second: String,
    /// Test one engine, not both: xdp or af_xdp
    #[arg(long)]
    engine: Option<Engine>,
    /// Run the AF_XDP engine with `zero_copy`
    #[arg(long)]
    zero_copy: bool,
    /// Print JSON, not a table
    #[arg(long)]
    json: bool,
}

pub fn run(Args { first, second, engine, zero_copy, json }: &Args) -> Result<ExitCode> {
    require_root()?;
    let (test, program) = (SelfTest::of([first, second])?, std::env::current_exe()?);
    interrupt::catch()?;
    let (ports, mut findings) = (test.ports(), Vec::new());
    for engine in engine.map_or(Engine::ALL.into(), |engine| vec![engine]) {
        let mode = match engine {
            Engine::Xdp => Mode::Xdp,
            Engine::AfXdp if *zero_copy => Mode::ZeroCopy,
            Engine::AfXdp => Mode::AfXdp,
        };
        crate::tell(format_args!("Testing {first} and {second} with {mode}."));
        if let Err(error) = test.run(&program, mode, |finding| findings.push(finding)) {
            interrupt::check()?;
            findings.push(Finding {
                engine: mode,
                check: Check::Run,
                result: Verdict::Failure,
                found: format!("{error:#}"),
            });
        }
    }

    let count = |result| findings.iter().filter(|finding| finding.result == result).count() as u64;
    let (passed, version) = (count(Verdict::Failure) == 0, env!("CARGO_PKG_VERSION"));
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let (kernel, cpus) = (kernel.trim(), test.cpus.len() as u64);
    crate::print(if *json {
        let report = json!({
            "version": JSON_VERSION,
            "switchback": version,
            "kernel": kernel,
            "cpus": cpus,
            "ports": ports,
            "passed": passed,
            "checks": findings,
        });
        format!("{report:#}\n")
    } else {
        let ports =
            ports.map(|port| [port.name, commas(port.driver), port.mtu.to_string(), port.queues.to_string()]);
        let outcome = if passed {
            "Passed".into()
        } else {
            format!("Failed: {}", counted(count(Verdict::Failure), "failure", "failures"))
        };
        paragraphs([
            format!("Switchback {version}, Linux {kernel}, {}\n", counted(cpus, "CPU", "CPUs")),
            table(["Port", "Driver", ">MTU", ">Queues"], ports),
            table(["Engine", "Check", "Result", "Found"], findings.iter().map(row)),
            format!("{outcome}, with {}.\n", counted(count(Verdict::Warning), "warning", "warnings")),
        ])
    })?;
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn row(Finding { engine, check, result, found }: &Finding) -> [String; 4] {
    let mark = match result {
        Verdict::Ok => "ok",
        Verdict::Warning => "WARN",
        Verdict::Failure => "FAIL",
    };
    [engine.to_string(), check.to_string(), mark.into(), found.clone()]
}
