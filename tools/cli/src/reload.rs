//! `switchback reload`.

use std::process::ExitCode;

use crate::socket::Socket;

#[derive(clap::Args)]
pub struct Args {
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also drop all that SNMP and RESTCONF have added, leaving the file alone in force
    #[arg(long)]
    discard: bool,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(Args { dry_run, discard, socket }: &Args) -> anyhow::Result<ExitCode> {
    let changes = socket.connect()?.reload(*dry_run, *discard)?;
    let verdict = match (changes.is_empty(), dry_run) {
        (true, _) => "Nothing to change.",
        (false, true) => "This was a dry run: nothing was changed.",
        (false, false) => "Applied.",
    };
    let lines: String = changes.iter().map(|change| format!("{change}\n")).collect();
    crate::print(format_args!("{lines}{verdict}\n"))?;
    Ok(ExitCode::SUCCESS)
}
