//! How long a large node file takes to read and validate, and in how much memory.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use switchback_model::Model;
use switchback_model::reader::Source;

use crate::Options;
use crate::report::{Bound, Report, Target};

const LSPS: u32 = 100_000;
const PORTS: &str = r#"version = 1
name = "large"
port = [{ name = "eth1", point_to_point = true }, { name = "eth2", point_to_point = true }]
"#;

pub fn run(_: &Options, report: &mut Report) -> Result<()> {
    let written_out = |lsps| (0..lsps).map(|index| transit(index, "")).collect::<String>();
    let counted = load(&transit(0, &format!("count = {LSPS}\n")), LSPS)?;
    let tenth = load(&written_out(LSPS / 10), LSPS / 10)?;
    let whole = load(&written_out(LSPS), LSPS)?;
    for (form, (seconds, megabytes)) in [("counted", counted), ("written-out", whole)] {
        let name = |figure| format!("loading/{LSPS}-transit-lsps/{form}/{figure}");
        report.add(name("time_s"), seconds, Target::Aim(Bound::AtMost(1.0)));
        report.add(name("peak_memory_mb"), megabytes, Target::Required(Bound::AtMost(150.0)));
    }
    report.add(
        "loading/ten-times-the-lsps/time_ratio".into(),
        whole.0 / tenth.0,
        Target::Aim(Bound::AtMost(15.0)),
    );
    Ok(())
}

fn transit(index: u32, more: &str) -> String {
    let side =
        |port, first| format!("{{ port = \"{port}\", in_label = {0}, out_label = {0} }}", first + index);
    let (west, east) = (side("eth1", LSPS), side("eth2", 2 * LSPS));
    format!("[[transit]]\nname = \"t{index}\"\n{more}west = {west}\neast = {east}\n")
}

/// The seconds that it takes, and this process's peak memory meanwhile in megabytes.
fn load(entries: &str, lsps: u32) -> Result<(f64, f64)> {
    let source = Source::new("large.toml", [PORTS, entries].concat());
    // Resets the peak; see proc_pid_clear_refs(5).
    fs::write("/proc/self/clear_refs", "5")?;
    let start = Instant::now();
    let model = Model::read(&source)?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(model.transits.len() == lsps as usize, "the model lacks some LSPs");
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    Ok((seconds, peak.context("the kernel reports no peak memory")?.parse::<f64>()? / 1024.0))
}
