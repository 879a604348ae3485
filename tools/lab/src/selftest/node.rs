//! The node under test. Each of the two ports is a customer's, and their services leave by a veth to the tester.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use switchback_api::snapshot::Port;
use switchback_api::socket::Client;
use switchback_api::{Query, Topic};
use switchback_config::node::{self, NodeFile};
use switchback_config::value::{Flag, Number};
use switchback_interrupt::wait_for;
use tempfile::TempDir;

use super::Mode;
use super::frames::{LSP_LABEL, SERVICE_LABELS};

/// How long it may take to start, and to stop.
const TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(10);

/// Dropping it stops the node, which restores its ports.
pub struct TestNode {
    program: PathBuf,
    socket: PathBuf,
    first: Child,
    /// The daemon's, which is another after an upgrade.
    pid: AtomicU32,
    _folder: TempDir,
}

fn file(mode: Mode, ports: &[String; 2], veth: &str, mtu: u32) -> Result<NodeFile> {
    let mut file: NodeFile = serde_json::from_value(serde_json::json!({
        "version": 1,
        "name": format!("selftest-{}", std::process::id()),
        "port": [{"name": "tester", "interface": veth, "point_to_point": true}],
        "lsp": [{"name": "trunk", "port": "tester", "in_label": LSP_LABEL, "out_label": LSP_LABEL}],
        // `follow_far_end` has the node make a port lose its link when it is taken down.
        "service": ([0, 1].map(|port| serde_json::json!({
            "name": format!("port-{port}"),
            "interface": ports[port],
            "over": "trunk",
            "in_label": SERVICE_LABELS[port],
            "out_label": SERVICE_LABELS[port],
            "mtu": mtu,
            "status": true,
            "follow_far_end": true,
        }))),
    }))?;
    file.settings = node::NodeSettings {
        engine: Some(mode.engine()),
        zero_copy: Some(Flag(mode == Mode::ZeroCopy)),
        spare: Some(Number(16)),
        ..file.settings
    };
    Ok(file)
}

impl TestNode {
    pub fn start(program: &Path, mode: Mode, ports: &[String; 2], veth: &str, mtu: u32) -> Result<Self> {
        let folder = TempDir::with_prefix("switchback-selftest-")?;
        let [path, socket, log] = ["node.toml", "socket", "log"].map(|name| folder.path().join(name));
        fs::write(&path, file(mode, ports, veth, mtu)?.to_string())?;
        let mut command = Command::new(program);
        command
            .arg("run")
            .arg(&path)
            .env(switchback_model::SOCKET_VARIABLE, &socket)
            .env_remove("NOTIFY_SOCKET");
        // Out of Ctrl-C's reach, so that it is stopped between two checks.
        let first = command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(&log)?)
            .process_group(0)
            .spawn()?;
        let mut node =
            Self { program: program.into(), socket, pid: first.id().into(), first, _folder: folder };
        wait_for(TIMEOUT, POLL, || Ok(node.ports().is_ok() || node.first.try_wait()?.is_some()))?;
        if node.ports().is_err() {
            bail!("the node didn't start: {}", fs::read_to_string(log)?.lines().last().unwrap_or_default());
        }
        Ok(node)
    }

    pub fn client(&self) -> Result<Client> {
        Ok(Client::connect(&self.socket)?)
    }

    pub fn ports(&self) -> Result<Vec<Port>> {
        Ok(self.client()?.show(Query { topics: vec![Topic::Ports], name: None })?.ports)
    }

    /// Hands it to the same binary.
    pub fn upgrade(&self) -> Result<()> {
        self.pid.store(self.client()?.upgrade(self.program.clone())?, Relaxed);
        Ok(())
    }
}

impl Drop for TestNode {
    fn drop(&mut self) {
        let pid = *self.pid.get_mut();
        if pid != self.first.id() || self.first.try_wait().is_ok_and(|status| status.is_none()) {
            _ = kill(Pid::from_raw(pid as i32), Signal::SIGTERM);
        }
        _ = self.first.wait();
        // A daemon that took over isn't this process's child. One that has ended has no command line.
        let (began, path) = (Instant::now(), format!("/proc/{pid}/cmdline"));
        while fs::read(&path).is_ok_and(|line| !line.is_empty()) && began.elapsed() < TIMEOUT {
            std::thread::sleep(POLL);
        }
    }
}
