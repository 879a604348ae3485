//! How long `switchback verify` takes over every single failure of a 16-node ring with 1,000 services.

use std::fmt::Write;
use std::process::{self, Command};
use std::time::Instant;
use std::{env, fs};

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::report::{Bound, Report, Target};
use crate::{Options, labs};

const NODES: usize = 16;
const SERVICES: usize = 1000;
/// Each link fails in four ways, and each node in two.
const FAILURES: usize = 6 * NODES;
const MOST_SECONDS: f64 = 10.0;

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let kinds = ["wrapping", "short-wrapping", "steering", "ethernet"];
    for kind in &kinds[..if options.quick { 1 } else { kinds.len() }] {
        let file = env::temp_dir().join(format!("verify{}.toml", process::id()));
        fs::write(&file, lab(kind)?)?;
        let start = Instant::now();
        let output = Command::new(labs::program()?).args(["verify", "--json"]).arg(&file).output();
        let seconds = start.elapsed().as_secs_f64();
        fs::remove_file(&file)?;

        let output = output?;
        ensure!(
            output.status.success(),
            "the {kind} ring fails: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        let result: Value = serde_json::from_slice(&output.stdout)?;
        let services = result["services"].as_array().map_or(0, Vec::len);
        ensure!(
            result["failures"] == FAILURES && services == SERVICES,
            "the {kind} ring has {services} services"
        );
        report.add(
            format!("verify/{kind}/single_failures_s"),
            seconds,
            Target::Required(Bound::AtMost(MOST_SECONDS)),
        );
    }
    Ok(())
}

/// A ring with the default checks of 3.3 ms, and services between every two of its nodes. Each node has three
/// hosts, so that no two VLANs have the same ports and are simulated as one.
fn lab(kind: &str) -> Result<String> {
    let nodes: Vec<_> = (0..NODES).map(|node| format!("n{node}")).collect();
    let path = format!("{}-n0", nodes.join("-"));
    let mut text = format!("version = 1\nnodes = {nodes:?}\nlinks = [{path:?}]\n");
    let hosts = 0..3 * NODES;
    for host in hosts.clone() {
        writeln!(text, "[[hosts]]\nname = \"h{host}\"\nat = \"n{}\"", host % NODES)?;
    }
    match kind {
        "ethernet" => {
            writeln!(text, "[[ethernet_ring]]\nname = \"metro\"\npath = {path:?}\nrpl = \"n0-n1\"")?
        }
        mode => writeln!(text, "[[shared_ring]]\nname = \"metro\"\nnodes = {nodes:?}\nmode = {mode:?}")?,
    }
    let pairs = hosts.flat_map(|b| (0..b).filter(move |a| a % NODES != b % NODES).map(move |a| (a, b)));
    for ((a, b), vlan) in pairs.zip(1..=SERVICES) {
        match kind {
            "ethernet" => writeln!(text, "[[vlan]]\nid = {vlan}\ntagged = true")?,
            _ => writeln!(text, "[[service]]\nname = \"s{vlan}\"\nvlan = {vlan}\nring = \"metro\"")?,
        }
        writeln!(text, "hosts = [\"h{a}\", \"h{b}\"]")?;
    }
    Ok(text)
}
