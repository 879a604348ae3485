//! `switchback run`.

use std::path::PathBuf;
use std::process::ExitCode;

use switchback_model::Model;
use switchback_model::reader::{BadFile, Source};
use switchback_plan::is_lab_file;

#[derive(clap::Args)]
pub struct Args {
    /// The node file
    #[arg(value_name = "NODE.toml")]
    file: PathBuf,
}

pub fn run(Args { file }: &Args) -> anyhow::Result<ExitCode> {
    let model = load(&Source::open(file)?)?;
    // A log that can't be written is no reason to stop forwarding.
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .init();
    for caution in model.cautions() {
        tracing::warn!("{caution}");
    }
    switchback_node::run(model)?;
    Ok(ExitCode::SUCCESS)
}

fn load(source: &Source) -> Result<Model, BadFile> {
    if is_lab_file(source) {
        let message = "is a lab file, not a node file; start it with `switchback lab up`";
        return Err(BadFile::whole(source.name(), message.into()));
    }
    Model::read(source)
}
