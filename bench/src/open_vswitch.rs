//! Open vSwitch with its user-space datapath, in a namespace. All its files are in a folder of its own.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use switchback_lab::Namespace;
use tempfile::TempDir;

use crate::labs::output;

/// Dropping it kills its daemons. Its tap interfaces, `br0` and `ovs-netdev`, outlive them.
pub struct OpenVswitch {
    namespace: Namespace,
    folder: TempDir,
    daemons: Vec<Child>,
}

impl OpenVswitch {
    /// Runs `program` as the switch, with each `key=value` of `settings` in its `other_config`, and an empty
    /// bridge `br0`.
    pub fn start(namespace: &Namespace, program: &str, settings: &[&str]) -> Result<Self> {
        let mut switch = Self { namespace: namespace.clone(), folder: TempDir::new()?, daemons: Vec::new() };
        switch.run("ovsdb-tool create")?;
        switch.spawn("ovsdb-server --remote=punix:db.sock")?;
        let mut init = switch.command("ovs-vsctl --retry --timeout=20 --no-wait init");
        for setting in settings {
            init.args(["--", "set", "Open_vSwitch", "."]).arg(format!("other_config:{setting}"));
        }
        output(&mut init)?;
        switch.spawn(&format!("{program} --disable-system"))?;
        switch
            .run("ovs-vsctl --timeout=20 add-br br0 -- set bridge br0 datapath_type=netdev")
            .with_context(|| format!("{program} last said: {}", switch.log_tail()))?;
        Ok(switch)
    }

    /// Runs one of its tools, and returns what that prints.
    pub fn run(&self, words: &str) -> Result<String> {
        output(&mut self.command(words))
    }

    /// The switch's process.
    pub fn pid(&self) -> u32 {
        self.daemons.last().map_or(0, Child::id)
    }

    fn command(&self, words: &str) -> Command {
        let mut words = words.split_whitespace();
        let mut command = self.namespace.command(words.next().unwrap_or_default());
        let folders = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "RUNTIME_DIRECTORY"];
        command.args(words).envs(folders.map(|name| (name, self.folder.path())));
        command
    }

    fn spawn(&mut self, words: &str) -> Result<()> {
        let log = File::create(self.folder.path().join("log"))?;
        self.daemons.push(self.command(words).stdout(Stdio::null()).stderr(log).spawn()?);
        Ok(())
    }

    fn log_tail(&self) -> String {
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
        log.lines().last().unwrap_or("nothing").into()
    }
}

impl Drop for OpenVswitch {
    fn drop(&mut self) {
        for daemon in self.daemons.iter_mut().rev() {
            let _ = daemon.kill().and_then(|()| daemon.wait());
        }
    }
}
