//! A process that the lab started, recognised later by its id and its start time together.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

/// How long a process gets to end.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Process {
    pub pid: i32,
    /// Clock ticks since boot.
    started: u64,
}

struct Stat {
    started: u64,
    /// Every thread has ended, so its descriptors are closed.
    ended: bool,
}

impl Stat {
    /// Fields 3, 20 and 22 of proc_pid_stat(5). The name before them may hold anything.
    fn read(pid: i32) -> Option<Self> {
        let text = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let fields: Vec<_> = text.rsplit_once(')')?.1.split_whitespace().collect();
        Some(Self { started: fields.get(19)?.parse().ok()?, ended: fields[0] == "Z" && fields[17] == "1" })
    }
}

impl Process {
    /// Starts `command` out of reach of the terminal and its signals, adding all that it prints to `log`.
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let log = File::options().create(true).append(true).open(log)?;
        command.current_dir("/").stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let pid = command.process_group(0).spawn()?.id() as i32;
        Ok(Self { pid, started: Stat::read(pid).context("cannot read /proc")?.started })
    }

    /// The processes whose arguments `wanted` accepts.
    pub fn find(wanted: impl Fn(&[&OsStr]) -> bool) -> Vec<Self> {
        let found = |entry: fs::DirEntry| {
            let pid = entry.file_name().to_str()?.parse().ok()?;
            let line = fs::read(entry.path().join("cmdline")).ok()?;
            let words: Vec<_> = line.split(|byte| *byte == 0).map(OsStr::from_bytes).collect();
            wanted(&words).then(|| Some(Self { pid, started: Stat::read(pid)?.started }))?
        };
        fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(found).collect()
    }

    pub fn is_running(self) -> bool {
        let Some(stat) = Stat::read(self.pid).filter(|stat| stat.started == self.started) else {
            return false;
        };
        if stat.ended {
            // This fails unless it is our own child, and then its parent reaps it.
            let _ = waitpid(Pid::from_raw(self.pid), Some(WaitPidFlag::WNOHANG));
        }
        !stat.ended
    }

    pub fn signal(self, signal: Signal) {
        if self.is_running() {
            // It may end by itself meanwhile.
            let _ = kill(Pid::from_raw(self.pid), signal);
        }
    }

    pub fn await_end(self) -> bool {
        let deadline = Instant::now() + EXIT_TIMEOUT;
        while self.is_running() {
            if Instant::now() > deadline {
                return false;
            }
            thread::sleep(Duration::from_millis(2));
        }
        true
    }

    pub fn kill(self) -> Result<()> {
        self.signal(Signal::SIGKILL);
        ensure!(self.await_end(), "process {} does not end", self.pid);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_process_with_the_same_id_is_left_alone() {
        let process = Process::spawn(Command::new("sleep").arg("30"), Path::new("/dev/null")).unwrap();
        let earlier = Process { started: process.started - 1, ..process };
        earlier.kill().unwrap();
        assert!(process.is_running());
        process.kill().unwrap();
        assert!(!process.is_running());
    }
}
