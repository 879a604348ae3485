//! Handing a running node to another binary.
//!
//! 1. The new binary rehearses, while the old one runs on.
//! 2. The old daemon saves all, and runs its own binary afresh as a go-between. That frees every socket and lock at
//!    once. The kernel forwards, and the continuity process sends.
//! 3. The go-between starts the new binary, as a warm restart. If that runs, the go-between ends. If not, it
//!    becomes the daemon again, by a warm restart of its own on the configuration that it had.
//!
//! So two daemons are never at the controls together. The words and options here are the same in every release.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use switchback_api::handle::Startup;
use switchback_api::socket::{Reply, answer};
use switchback_model::Settings;
use switchback_node::Checkpoint;

use crate::forwarding::Forwarding;
use crate::supervisor::{self, PREDECESSOR, RUNNING};
use crate::{RELOAD_VARIABLE, StartError, Surface, signals, stderr};

/// How long the new binary may take to rehearse, and then to start.
const PATIENCE: Duration = Duration::from_secs(10);
/// The least grace period during an upgrade: enough for the new binary to hang, and the old one to come back.
pub const GRACE: Duration = PATIENCE.saturating_mul(2);
const POLL: Duration = Duration::from_millis(5);
/// How much of a failed rehearsal's output is quoted, from its end.
const QUOTED: u64 = 2048;

/// A binary that has rehearsed, and the client that waits to hear that it runs.
pub struct Successor {
    pub program: PathBuf,
    pub client: UnixStream,
}

/// What two daemons must agree on for one to take over from the other.
fn terms(settings: &Settings) -> String {
    let (name, socket, state) = (&settings.name, settings.socket_path(), settings.state_path());
    format!(
        "state version {}, node {name}, socket {}, store {}",
        Checkpoint::VERSION,
        socket.display(),
        state.display()
    )
}

/// The new binary's side of step 1. It touches nothing, and gives the line to print.
pub fn rehearse(startup: &Startup, surfaces: &[Surface]) -> Result<String, StartError> {
    let model = startup.configuration.model();
    surfaces.iter().try_for_each(|surface| (surface.check)(model)).map_err(StartError::Refused)?;
    Forwarding::rehearse(model)?;
    Ok(format!("{RUNNING} on: {}", terms(&model.settings)))
}

/// The old daemon's side of step 1.
pub fn audition(program: &Path, file: &Path, settings: &Settings) -> Result<(), String> {
    let name = program.display();
    if std::process::id() == 1 {
        return Err(
            "the daemon is process 1, and its container would end with it; replace the container".into()
        );
    }
    let run = || -> io::Result<_> {
        let mut output = File::from(memfd_create("rehearsal", MFdFlags::MFD_CLOEXEC)?);
        let mut command = Command::new(program);
        command.arg("run").arg(file).arg("--rehearse").env_remove(PREDECESSOR);
        let mut child =
            command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?).spawn()?;
        let deadline = Instant::now() + PATIENCE;
        while child.try_wait()?.is_none() && Instant::now() < deadline {
            std::thread::sleep(POLL);
        }
        let status = child.try_wait()?;
        end(&mut child);
        let mut bytes = Vec::new();
        output.seek(io::SeekFrom::Start(output.metadata()?.len().saturating_sub(QUOTED)))?;
        output.take(QUOTED).read_to_end(&mut bytes)?;
        Ok((status, String::from_utf8_lossy(&bytes).into_owned()))
    };
    let (status, output) = run().map_err(|error| format!("can't run {name}: {error}"))?;
    let offered = output.lines().find_map(|line| line.strip_prefix(RUNNING)?.strip_prefix(" on: "));
    match (status, offered) {
        (None, _) => Err(format!("{name} didn't get ready within {PATIENCE:?}")),
        (Some(status), _) if !status.success() => {
            Err(format!("{name} can't run this node ({status}): {}", output.trim()))
        }
        (_, None) => Err(format!("{name} isn't a Switchback that can take over a node")),
        (_, Some(offered)) if offered != terms(settings) => Err(format!(
            "{name} would run with {offered}, and this daemon has {}; stop the node and start it again",
            terms(settings)
        )),
        _ => Ok(()),
    }
}

fn end(child: &mut Child) {
    // It may have ended by itself.
    let _ = child.kill().and_then(|()| child.wait());
}

/// `run FILE` with this same binary, even if its file has been replaced.
fn run_again(file: &Path) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0(std::env::args_os().next().unwrap_or_else(|| OsString::from("switchback")));
    command.arg("run").arg(file).env_remove(PREDECESSOR).env_remove(RELOAD_VARIABLE);
    command
}

/// Step 2. It returns only if it fails.
pub fn step_aside(file: &Path, Successor { program, client }: Successor) -> io::Error {
    stderr::flush();
    run_again(file).arg("--hand-to").arg(program).stdin(OwnedFd::from(client)).exec()
}

/// Step 3. The client is on standard input.
pub fn hand_over(file: &Path, program: &Path) -> io::Result<()> {
    let client = supervisor::socket_on_stdin()?;
    // The client may have gone, or stopped reading, and the node mustn't wait for it.
    client.set_nonblocking(true)?;
    let tell = |reply| drop(answer(&client, &reply));
    match start(file, program) {
        Ok(pid) => {
            supervisor::notify(&format!("MAINPID={pid}"));
            // A stop or a reload that was asked for meanwhile is the new daemon's to carry out.
            let pending = SignalFd::with_flags(&signals(), SfdFlags::SFD_NONBLOCK)?;
            while let Some(signal) = pending.read_signal()? {
                kill(Pid::from_raw(pid as i32), Signal::try_from(signal.ssi_signo as i32)?)?;
            }
            tracing::info!("process {pid} has taken over");
            tell(Reply::Upgraded { pid });
            Ok(())
        }
        Err(why) => {
            let why = format!("{} failed to start: {why}", program.display());
            tracing::error!("{why}; this binary carries on");
            tell(Reply::Refused(why));
            stderr::flush();
            Err(run_again(file).stdin(Stdio::null()).exec())
        }
    }
}

fn start(file: &Path, program: &Path) -> io::Result<u32> {
    let (ours, theirs) = UnixStream::pair()?;
    let mut child = Command::new(program)
        .arg("run")
        .arg(file)
        .env(PREDECESSOR, "1")
        .stdin(OwnedFd::from(theirs))
        .spawn()?;
    let rest = supervisor::watchdog_interval().unwrap_or(PATIENCE).min(PATIENCE / 10);
    ours.set_read_timeout(Some(rest))?;
    let (deadline, mut reader, mut line) = (Instant::now() + PATIENCE, BufReader::new(ours), String::new());
    let why = loop {
        match reader.read_line(&mut line) {
            Ok(_) if line.trim() == RUNNING => return Ok(child.id()),
            Ok(0) => break "it ended without a word".into(),
            Ok(_) => break line.trim().to_owned(),
            Err(error) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                break error.to_string();
            }
            Err(_) if Instant::now() > deadline => break format!("it didn't run within {PATIENCE:?}"),
            Err(_) => supervisor::notify_if_room("WATCHDOG=1"),
        }
    };
    end(&mut child);
    Err(io::Error::other(why))
}
