//! The `switchback` command.
//!
//! Results go to stdout, and logs and errors to stderr. The exit status is 0 when done, 1 when
//! failed or refused, and 2 for bad usage or a bad file.

mod check;
mod lab;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use switchback_model::reader::BadFile;

/// Carrier-grade protection switching on plain Linux
#[derive(Parser)]
#[command(version, propagate_version = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Validate a node file or a lab file, and touch nothing
    Check(check::Args),
    /// Build, break and measure a network in namespaces
    Lab(lab::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(&args),
        Command::Lab(args) => lab::run(args),
    };
    outcome.unwrap_or_else(|error| report(&error))
}

fn report(error: &anyhow::Error) -> ExitCode {
    let (message, status) = match error.downcast_ref::<BadFile>() {
        Some(bad) => (bad.to_string(), 2),
        None => (format!("switchback: {error:#}"), 1),
    };
    // With stderr gone there is nowhere left to say so.
    _ = writeln!(io::stderr(), "{message}");
    ExitCode::from(status)
}

/// Writes a result to stdout. A reader that has seen enough, such as `head`, is no error.
fn print(result: impl std::fmt::Display) -> io::Result<()> {
    let mut stdout = io::BufWriter::new(io::stdout().lock());
    match write!(stdout, "{result}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
