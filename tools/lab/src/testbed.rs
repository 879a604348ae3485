//! A testbed: one namespace of bare veth pairs, for a node that is fed frames directly rather than by a lab.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use switchback_api::socket::Client;
use switchback_interrupt::wait_for;
use switchback_linux::ethtool::prepare_xdp_peer;

use crate::namespace::{Namespace, ip};

const START_TIME: Duration = Duration::from_secs(30);

/// Dropping it removes the namespace.
pub struct Testbed {
    pub namespace: Namespace,
    folder: PathBuf,
}

impl Testbed {
    /// Makes a veth pair of each two names, up and with no IPv6 address. The first of the `n`-th pair has the address
    /// `02:00:00:00:00:0n`, counting from 1. The second is prepared for XDP, so the first needs no relay.
    pub fn new(name: &str, pairs: &[[&str; 2]], mtu: u32) -> Result<Self> {
        // The folder reserves the name. It comes first, so that dropping this can't remove another testbed's namespace.
        let folder = std::env::temp_dir().join(name);
        fs::create_dir(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let testbed = Self { namespace: Namespace::of_member(name, "testbed"), folder };
        ip([format!("netns add {}", testbed.namespace)])?;
        // A kernel without IPv6 sends no neighbour discovery, and refuses `addrgenmode`.
        let has_ipv6 = Path::new("/proc/sys/net/ipv6/conf").exists();
        let cable = |(number, [near, far]): (u8, &[&str; 2])| {
            let pair = format!(
                "link add {near} address 02:00:00:00:00:{number:02x} mtu {mtu} type veth peer {far} mtu {mtu}"
            );
            let ends = [near, far].map(|end| {
                let silence = has_ipv6.then(|| format!("link set {end} addrgenmode none"));
                silence.into_iter().chain([format!("link set {end} up")])
            });
            [pair].into_iter().chain(ends.into_iter().flatten())
        };
        testbed.namespace.enter(|| {
            ip((1..).zip(pairs).flat_map(cable))?;
            Ok(pairs.iter().try_for_each(|[_, far]| prepare_xdp_peer(far))?)
        })?;
        Ok(testbed)
    }

    /// Runs `program` on a node file that lacks only its socket and its state directory, and waits until it answers.
    pub fn run_node(&self, program: &Path, file: &str) -> Result<TestbedNode> {
        let [path, socket, log] = ["node.toml", "socket", "log"].map(|name| self.folder.join(name));
        fs::write(
            &path,
            format!("control_socket = {socket:?}\nstate_directory = {:?}\n{file}", self.folder),
        )?;
        let mut command = self.namespace.command(program);
        command
            .arg("run")
            .arg(&path)
            .env(switchback_model::SOCKET_VARIABLE, &socket)
            .stderr(File::create(&log)?);
        let mut node = TestbedNode { daemon: command.spawn()?, socket };
        wait_for(START_TIME, Duration::from_millis(10), || {
            Ok(node.answers() || node.daemon.try_wait()?.is_some())
        })?;
        if !node.answers() {
            bail!("the node didn't start:\n{}", fs::read_to_string(log)?);
        }
        Ok(node)
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        _ = self.namespace.remove();
        _ = fs::remove_dir_all(&self.folder);
    }
}

/// A daemon in a [`Testbed`]. Dropping it stops it.
pub struct TestbedNode {
    daemon: Child,
    socket: PathBuf,
}

impl TestbedNode {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::connect(&self.socket)?)
    }

    pub fn pid(&self) -> u32 {
        self.daemon.id()
    }

    fn answers(&self) -> bool {
        self.client().is_ok_and(|mut client| client.summary().is_ok())
    }
}

impl Drop for TestbedNode {
    fn drop(&mut self) {
        if self.daemon.try_wait().is_ok_and(|status| status.is_none()) {
            _ = kill(Pid::from_raw(self.daemon.id() as i32), Signal::SIGTERM);
            _ = self.daemon.wait();
        }
    }
}
