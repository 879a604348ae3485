//! Protection beside the peers', on the same wires: the outage of Open vSwitch's BFD with fast-failover groups,
//! and what a BFD session costs FRR's `bfdd`.

mod failover;
mod sessions;

use anyhow::{Context, Result};
use switchback_lab::Lab;

use crate::Options;
use crate::labs::output;
use crate::report::Report;

/// Runs a shell script in a node of a lab.
fn script(lab: &Lab, node: &str, script: &str) -> Result<()> {
    output(lab.namespace(node)?.command("sh").args(["-ec", script])).map(drop)
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    failover::run(options, report).context("Open vSwitch")?;
    sessions::run(options, report).context("FRR")
}
