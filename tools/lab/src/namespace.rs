//! Named network namespaces, kept where `ip netns` keeps them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fmt, panic, thread};

use anyhow::{Context, Result, ensure};
use nix::mount::{MntFlags, umount2};
use nix::sched::{CloneFlags, setns};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Namespace(String);

impl Namespace {
    /// One that `ip netns` lists, whoever made it.
    pub fn find(name: &str) -> Result<Self> {
        let namespace = Self(name.into());
        ensure!(
            !name.contains('/') && namespace.path().is_file(),
            "there is no network namespace {name}; `ip netns` lists those that exist"
        );
        Ok(namespace)
    }

    pub(crate) fn of_member(lab: &str, member: &str) -> Self {
        Self(format!("{lab}-{member}"))
    }

    /// No node's namespace has a dot there, so the names can't clash.
    pub(crate) fn of_wires(lab: &str) -> Self {
        Self(format!("{lab}.wires"))
    }

    fn path(&self) -> PathBuf {
        Path::new("/run/netns").join(&self.0)
    }

    pub fn exists(&self) -> bool {
        self.path().exists()
    }

    /// Runs `job` on a thread inside the namespace. Sockets that it opens stay there.
    pub fn enter<T: Send>(&self, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let inside = || {
            setns(File::open(self.path())?, CloneFlags::CLONE_NEWNET)?;
            job()
        };
        thread::scope(|scope| scope.spawn(inside).join())
            .unwrap_or_else(|payload| panic::resume_unwind(payload))
            .with_context(|| format!("in namespace {self}"))
    }

    /// A command that runs inside the namespace, and sees its ports in `/sys`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0]).arg(program);
        command
    }

    pub(crate) fn remove(&self) -> Result<()> {
        // If it is mounted and stays so, removing the file fails too.
        let _ = umount2(&self.path(), MntFlags::MNT_DETACH);
        match fs::remove_file(self.path()) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result.with_context(|| format!("cannot remove namespace {self}")),
        }
    }
}

impl fmt::Display for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Has one `ip` carry out all of `lines`, in the calling thread's namespace.
pub(crate) fn ip(lines: impl IntoIterator<Item = String>) -> Result<()> {
    let lines: Vec<_> = lines.into_iter().collect();
    let mut child = Command::new("ip")
        .args(["-batch", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        // Out of Ctrl-C's reach, so that it leaves nothing half made.
        .process_group(0)
        .spawn()
        .context("cannot run `ip`; install iproute2")?;
    // If `ip` stops reading, its exit status and its error message say why.
    let _ = child.stdin.take().expect("stdin is piped").write_all((lines.join("\n") + "\n").as_bytes());
    let output = child.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let failed = |line: &str| lines.get(line.strip_prefix("Command failed -:")?.parse::<usize>().ok()? - 1);
    ensure!(
        output.status.success(),
        "`ip {}` failed: {}",
        complaint.lines().find_map(failed).map_or("-batch", String::as_str),
        complaint.lines().next().unwrap_or_default()
    );
    Ok(())
}
