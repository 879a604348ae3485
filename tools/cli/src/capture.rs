//! `switchback capture`.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use switchback_lab::pcapng::Source;

/// Where a capture goes, and when it stops.
#[derive(clap::Args)]
pub struct Output {
    /// Write to this file; `-` is standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    write: PathBuf,
    /// Stop after this many frames
    #[arg(short, long)]
    count: Option<u64>,
    /// Stop after this many seconds
    #[arg(short, long, value_parser = seconds)]
    seconds: Option<Duration>,
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

impl Output {
    /// Writes the capture until it is to stop, and says how it went.
    pub fn save(&self, capture: impl Source, place: &str) -> Result<()> {
        let out: Box<dyn Write> = if self.write.as_os_str() == "-" {
            ensure!(!io::stdout().is_terminal(), "give a file with --write, or pipe this into `tshark -r -`");
            Box::new(io::stdout())
        } else {
            Box::new(
                File::create(&self.write)
                    .with_context(|| format!("cannot write {}", self.write.display()))?,
            )
        };
        eprintln!("Capturing {place}; Ctrl-C stops.");
        let (limit, duration) = (self.count.unwrap_or(u64::MAX), self.seconds.unwrap_or(Duration::MAX));
        let is_closed_pipe = |error: &anyhow::Error| {
            let cause = error.root_cause().downcast_ref::<io::Error>();
            cause.is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
        };
        match capture.write(BufWriter::new(out), limit, duration) {
            Ok(count) => eprintln!("{} frames captured, {} missed.", count.written, count.missed),
            // The reader has seen enough.
            Err(error) if is_closed_pipe(&error) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("UNBUILT")
}
