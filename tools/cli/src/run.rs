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
    /// Only find out whether this binary could take the running node over
    #[arg(long, hide = true)]
    rehearse: bool,
    /// Start this binary as the node, and carry on only if it fails
    #[arg(long, hide = true)]
    hand_to: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct ContinuityArgs {
    roll: PathBuf,
}

fn log_to_stderr() {
    // A log that can't be written is no reason to stop forwarding.
    let log =
        tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    if stderr_is_journal() { log.without_time().init() } else { log.init() }
}

/// The journal dates each line itself. The variable is inherited, so it counts only if it names this stderr.
fn stderr_is_journal() -> bool {
    let stream =
        nix::sys::stat::fstat(std::io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

pub fn run(Args { file, rehearse, hand_to }: &Args) -> anyhow::Result<ExitCode> {
    log_to_stderr();
    if let Some(program) = hand_to {
        switchback_node::hand_over(file, program)?;
        return Ok(ExitCode::SUCCESS);
    }
    let source = Source::open(file)?;
    if is_lab_file(&source) {
        let message = "is a lab file, not a node file; start it with `switchback lab up`";
        return Err(BadFile::whole(source.name(), message.into()).into());
    }
    let load = if *rehearse { Startup::preview } else { Startup::load };
    let startup = match load(std::path::absolute(file)?, source) {
        Err(Refusal::Bad(bad)) => return Err(bad.into()),
        outcome => outcome?,
    };
    if *rehearse {
        crate::print(format_args!("{}\n", switchback_node::rehearse(&startup)?))?;
        return Ok(ExitCode::SUCCESS);
    }
    for caution in startup.configuration.model().cautions() {
        tracing::warn!("{caution}");
    }
    switchback_node::run(startup, &SURFACES)?;
    Ok(ExitCode::SUCCESS)
}

pub fn continuity(ContinuityArgs { roll }: &ContinuityArgs) -> anyhow::Result<ExitCode> {
    log_to_stderr();
    switchback_node::stand_by(roll)?;
    Ok(ExitCode::SUCCESS)
}
