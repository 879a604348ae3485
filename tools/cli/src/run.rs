//! `switchback run`.

use std::path::PathBuf;
use std::process::ExitCode;

use switchback_model::reader::{BadFile, Source};
use switchback_node::Surface;
use switchback_node::live::{Refusal, Startup};
use switchback_plan::is_lab_file;

/// The management surfaces. Each looks in the model for whether it is wanted.
const SURFACES: [Surface; 3] =
    [switchback_snmp::start, switchback_restconf::start, switchback_metrics::start];

#[derive(clap::Args)]
pub struct Args {
    /// The node file
    #[arg(value_name = "NODE.toml")]
    file: PathBuf,
}

pub fn run(Args { file }: &Args) -> anyhow::Result<ExitCode> {
    let source = Source::open(file)?;
    if is_lab_file(&source) {
        let message = "is a lab file, not a node file; start it with `switchback lab up`";
        return Err(BadFile::whole(source.name(), message.into()).into());
    }
    // A log that can't be written is no reason to stop forwarding.
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .init();
    let startup = match Startup::load(std::path::absolute(file)?, source) {
        Err(Refusal::Bad(bad)) => return Err(bad.into()),
        outcome => outcome?,
    };
    for caution in startup.configuration.model().cautions() {
        tracing::warn!("{caution}");
    }
    switchback_node::run(startup, &SURFACES)?;
    Ok(ExitCode::SUCCESS)
}
