//! What is left when a node's daemon exits: its pins, its continuity process, and the daemon that an upgrade starts.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use switchback_engine::{Pins, Standby, continuity_process};

use crate::lab::Lab;
use crate::process::Process;

impl Lab {
    /// The lab's own BPF file system, since `ip netns exec` hides the machine's.
    fn bpffs(&self) -> PathBuf {
        self.directory().join("pins.d")
    }

    /// Holds a node's pins.
    pub fn pins(&self, node: &str) -> PathBuf {
        self.bpffs().join(node.replace('.', "%2e"))
    }

    pub(crate) fn mount_pins(&self) -> Result<()> {
        fs::create_dir(self.bpffs())?;
        mount(Some("bpf"), &self.bpffs(), Some("bpf"), MsFlags::empty(), Some("mode=0700"))
            .context("cannot mount a BPF file system")
    }

    pub(crate) fn unmount_pins(&self) {
        // If it is mounted and stays so, removing the lab's directory fails too.
        let _ = umount2(&self.bpffs(), MntFlags::MNT_DETACH);
    }

    fn pid_file(&self, node: &str) -> PathBuf {
        self.socket(node).with_added_extension("continuity")
    }

    /// The process id of a node's continuity process.
    pub fn continuity_pid(&self, node: &str) -> Option<u32> {
        continuity_process(&self.pid_file(node))
    }

    /// The processes that run a node's file: more than one only during an upgrade.
    pub(crate) fn daemons(&self, node: &str) -> Vec<Process> {
        let file = self.node_file(node);
        Process::find(|words| words.get(1..3) == Some(&[OsStr::new("run"), file.as_os_str()]))
    }

    /// Ends all that is left of a node, as a loss of power does.
    pub(crate) fn remove_leftovers(&self, node: &str) -> Result<()> {
        self.daemons(node).into_iter().try_for_each(Process::kill)?;
        let pid_file = self.pid_file(node);
        let line = [OsStr::new(Standby::COMMAND), pid_file.as_os_str()];
        Process::find(|words| words.get(1..3) == Some(&line)).into_iter().try_for_each(Process::kill)?;
        Pins::remove(&self.pins(node)).with_context(|| format!("cannot remove the pins of node {node}"))
    }
}
