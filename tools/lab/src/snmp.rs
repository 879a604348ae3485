//! A real snmpd on the loopback of each node that has `[snmp]`, and what lets Net-SNMP's tools find it.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, slice};

use anyhow::{Context, Result, bail, ensure};
use switchback_config::value::SocketPath;
use switchback_interrupt as interrupt;
use switchback_plan::Node;

use crate::lab::Lab;
use crate::node_files::write_node_files;
use crate::process::Process;
use crate::record::Record;

const USER: &str = "switchback";
/// mplsLpsNotificationEnable.0, which only the node can answer for.
const PROBE: &str = "1.3.6.1.2.1.10.166.22.1.6.0";
const POLL: Duration = Duration::from_millis(100);

/// Debian has snmpd in a directory that only root's PATH is sure to name.
fn find(program: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut places =
        env::split_paths(&path).chain(["/usr/sbin".into()]).map(|directory| directory.join(program));
    let remedy = "install Net-SNMP (Debian's snmpd and snmp), as `scripts/setup` does";
    places
        .find(|place| place.is_file())
        .with_context(|| format!("the lab has `[snmp]`, and {program} is missing; {remedy}"))
}

fn new_passphrase() -> Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(format!("{:032x}", u128::from_be_bytes(bytes)))
}

impl Lab {
    /// Net-SNMP's files for a node. It exists only if the node has `[snmp]`.
    fn snmp_directory(&self, node: &str) -> PathBuf {
        self.directory().join(format!("{node}.snmp"))
    }

    fn has_snmp(&self, node: &str) -> bool {
        self.snmp_directory(node).exists()
    }

    /// Writes Net-SNMP's files for a node that has `[snmp]`, and points its own file at the master's socket.
    pub(crate) fn set_up_snmp(&self, node: &Node) -> Result<()> {
        let (mut node, directory) = (node.clone(), self.snmp_directory(&node.name));
        let socket = self.directory().join(format!("{}.agentx", node.name)).display().to_string();
        let Some(table) = &mut node.file.snmp else { return Ok(()) };
        table.agentx_socket = Some(SocketPath(socket.as_str().into()));
        write_node_files(slice::from_ref(&node), self.directory())?;
        find("snmpd").and(find("snmpget"))?;

        let (auth, privacy, name) = (new_passphrase()?, new_passphrase()?, &node.name);
        let master = format!(
            "agentAddress udp:127.0.0.1:161\nmaster agentx\nagentXSocket {socket}\nsysName {name}\n\
             createUser {USER} SHA-256 {auth} AES {privacy}\nrwuser {USER} priv\n\
             trap2sink udp:127.0.0.1:162 {USER}\n"
        );
        let tools = format!(
            "mibs :\ndefVersion 3\ndefSecurityName {USER}\ndefSecurityLevel authPriv\n\
             defAuthType SHA-256\ndefAuthPassphrase {auth}\ndefPrivType AES\ndefPrivPassphrase {privacy}\n"
        );
        let receiver = format!("snmpTrapdAddr udp:127.0.0.1:162\nauthCommunity log {USER}\n");
        // Net-SNMP would make the inner one, and say so on the first command.
        fs::create_dir_all(directory.join("state/cert_indexes"))?;
        for (file, text) in [("snmpd.conf", master), ("snmp.conf", tools), ("snmptrapd.conf", receiver)] {
            fs::write(directory.join(file), text)?;
        }
        Ok(())
    }

    /// Has Net-SNMP's programs use a node's files, and none of the machine's.
    pub(crate) fn configure_snmp(&self, node: &str, command: &mut Command) {
        if self.has_snmp(node) {
            let directory = self.snmp_directory(node);
            command.env("SNMP_PERSISTENT_DIR", directory.join("state")).env("SNMPCONFPATH", directory);
        }
    }

    /// Starts a node's snmpd, if it has one that is not running.
    pub fn start_snmpd(&self, name: &str) -> Result<()> {
        if !self.has_snmp(name) {
            return Ok(());
        }
        let (mut command, directory) = (self.command(name, find("snmpd")?)?, self.snmp_directory(name));
        let log = directory.join("snmpd.log");
        // SMUX would listen on every address.
        command
            .args(["-f", "-LE", "4", "-I", "-smux", "-C", "-c"])
            .arg(directory.join("snmpd.conf"))
            .env("MIBS", "");
        Record::edit(self.directory(), |record| {
            let node = record.node(name)?;
            if !node.snmpd.is_some_and(Process::is_running) {
                node.snmpd = Some(Process::spawn(&mut command, &log).context("cannot start snmpd")?);
            }
            Ok(())
        })
    }

    pub fn kill_snmpd(&self, node: &str) -> Result<()> {
        Record::edit(self.directory(), |record| record.node(node)?.snmpd.take().map_or(Ok(()), Process::kill))
    }

    pub fn snmpd_pid(&self, node: &str) -> Result<i32> {
        Ok(self.record()?.node(node)?.snmpd.with_context(|| format!("node {node} runs no snmpd"))?.pid)
    }

    /// Waits until a node answers through its snmpd, if it has one.
    pub(crate) fn await_snmp(&self, node: &str, timeout: Duration) -> Result<()> {
        let Some(snmpd) = self.record()?.node(node)?.snmpd else { return Ok(()) };
        let log = self.snmp_directory(node).join("snmpd.log");
        let answers = interrupt::wait_for(timeout, POLL, || {
            if !snmpd.is_running() {
                bail!("the snmpd of node {node} has stopped:\n{}", fs::read_to_string(&log)?);
            }
            let mut get = self.command(node, find("snmpget")?)?;
            let output = get.args(["-t", "0.2", "-r", "0", "localhost", PROBE]).env("MIBS", "").output()?;
            Ok(String::from_utf8_lossy(&output.stdout).contains("STRING"))
        })?;
        ensure!(answers, "node {node} does not answer over SNMP after {timeout:?}");
        Ok(())
    }
}
