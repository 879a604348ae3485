//! Whatever forwards between the circuit's ports: a limit, a node or a peer.

use std::time::Duration;
use std::{fmt, fs, process};

use anyhow::{Context, Result};
use nix::unistd::{SysconfVar, sysconf};
use switchback_dataplane::lab::Bare;
use switchback_lab::RigNode;
use switchback_model::Engine;

use super::circuit::Circuit;
use super::jobs::Job;
use super::peers::{Peer, RunningPeer, Settings};
use crate::labs;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    /// Forwarding that touches no header.
    Bare(Engine),
    Node(Engine, Job),
    Peer(Peer),
}

/// Forwards until it is dropped.
pub enum Running<'a> {
    Bare(Box<Bare>),
    Node(RigNode),
    Peer(RunningPeer<'a>),
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bare(engine) | Self::Node(engine, _) => write!(f, "{engine}_{}", self.job().name()),
            Self::Peer(peer) => f.write_str(peer.name()),
        }
    }
}

impl Contender {
    pub fn job(self) -> Job {
        match self {
            Self::Bare(_) => Job::Pass,
            Self::Node(_, job) => job,
            Self::Peer(peer) => peer.job(),
        }
    }

    pub fn runs_in_user_space(self) -> bool {
        !matches!(self, Self::Bare(Engine::Xdp) | Self::Node(Engine::Xdp, _) | Self::Peer(Peer::LinuxBridge))
    }

    /// What starts from the calling thread inherits its CPU. `settings` are for a peer.
    pub fn start(self, circuit: &Circuit, settings: Settings) -> Result<Running<'_>> {
        let Circuit { inlet, outlet, .. } = circuit;
        Ok(match self {
            Self::Bare(Engine::Xdp) => Running::Bare(Bare::redirect(inlet, outlet)?.into()),
            Self::Bare(Engine::AfXdp) => Running::Bare(Bare::af_xdp(inlet, outlet)?.into()),
            Self::Node(engine, job) => {
                let node = circuit.rig.run_node(&labs::program()?, &job.node_file(circuit, engine))?;
                if job == Job::RingWrap {
                    node.client()?.command("ring", "force", Some("clockwise"))?;
                }
                Running::Node(node)
            }
            Self::Peer(peer) => Running::Peer(peer.start(circuit, settings)?),
        })
    }
}

impl Running<'_> {
    /// How long its XDP programs have run while the kernel timed them. A peer's aren't known.
    pub fn program_time(&self) -> Result<Option<Duration>> {
        Ok(match self {
            Self::Bare(bare) => Some(bare.program_time()),
            Self::Node(node) => {
                let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", node.pid()))?.flatten();
                let mut programs: Vec<[u64; 2]> = descriptors
                    .filter_map(|descriptor| {
                        let facts = fs::read_to_string(descriptor.path()).ok()?;
                        let fact = |name| {
                            facts.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
                        };
                        Some([fact("prog_id:")?, fact("run_time_ns:")?])
                    })
                    .collect();
                programs.sort_unstable();
                programs.dedup_by_key(|[id, _]| *id);
                Some(Duration::from_nanos(programs.iter().map(|[_, time]| time).sum()))
            }
            Self::Peer(_) => None,
        })
    }

    /// How long its process has run outside the kernel, in whole ticks: field 14 of proc_pid_stat(5).
    pub fn user_time(&self) -> Result<Duration> {
        let pid = match self {
            Self::Bare(_) => None,
            Self::Node(node) => Some(node.pid()),
            Self::Peer(peer) => peer.pid(),
        };
        let stat = fs::read_to_string(format!("/proc/{}/stat", pid.unwrap_or_else(process::id)))?;
        let ticks = stat.rsplit_once(')').and_then(|(_, fields)| fields.split_whitespace().nth(11));
        let tick = Duration::from_secs(1) / sysconf(SysconfVar::CLK_TCK)?.context("no clock tick")? as u32;
        Ok(tick * ticks.context("no user time")?.parse()?)
    }
}
