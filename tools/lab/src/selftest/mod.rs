//! The self-test of two ports that are joined by a cable.
//!
//! ```text
//! tester ==veth== node -- first port ~~cable~~ second port -- the same node
//! ```
//!
//! A real node runs on both, so every frame is redirected by each driver, and received by the other.

mod checks;
mod frames;
mod node;
mod tester;

use std::fmt;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use checks::Checks;
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use node::TestNode;
use serde::Serialize;
use switchback_engine::Ports;
use switchback_engine::drivers::Driver;
use switchback_engine::survey::Survey;
use switchback_linux::{Device, InterfaceExt, Link};
use switchback_model::Engine;
use switchback_tables::Interface;
use tester::Tester;

/// The largest MTU that a service can have.
const LARGEST_MTU: u32 = 9000;

/// How the node forwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    Xdp,
    AfXdp,
    /// The AF_XDP engine with `zero_copy`.
    ZeroCopy,
}

impl Mode {
    fn engine(self) -> Engine {
        if self == Self::Xdp { Engine::Xdp } else { Engine::AfXdp }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    Link,
    Frames,
    Cpus,
    Queues,
    Rate,
    Capture,
    Upgrade,
    Carrier,
    /// The ports' settings are as they were found.
    Restored,
    /// It is reported only if the test itself can't go on.
    Run,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    /// The ports work, with a limit that their user should know of.
    Warning,
    Failure,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub engine: Mode,
    pub check: Check,
    pub result: Verdict,
    pub found: String,
}

#[derive(Debug, Serialize)]
pub struct TestedPort {
    pub name: String,
    pub driver: Option<String>,
    pub mtu: u32,
    pub queues: u32,
}

pub struct SelfTest {
    ports: [Interface; 2],
    /// Those that this process may run on.
    pub cpus: Vec<usize>,
}

impl SelfTest {
    /// Refuses ports that are in use, and changes nothing.
    pub fn of(names: [&str; 2]) -> Result<Self> {
        let ports = [Interface::find(names[0])?, Interface::find(names[1])?];
        ensure!(ports[0].index != ports[1].index, "name two different ports, joined by a cable");
        for port @ Interface { name, .. } in &ports {
            Ports::check(port, Driver::of(name))?;
            let survey = Survey::of(port)?;
            let user = match survey.addresses.first() {
                Some(address) => format!("has the address {address}"),
                None if survey.enslaved => "is in a bridge or a bond".into(),
                None if survey.occupant.is_some() || Ports::has_relay(port) => {
                    "has a node or another XDP program".into()
                }
                None => continue,
            };
            bail!("{name} {user}, and the test would take all its frames; use two spare ports");
        }
        let allowed = sched_getaffinity(Pid::from_raw(0))?;
        Ok(Self {
            ports,
            cpus: (0..CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).collect(),
        })
    }

    pub fn ports(&self) -> [TestedPort; 2] {
        self.ports.clone().map(|Interface { name, mtu, queues, .. }| TestedPort {
            driver: Device::open(&name).and_then(|device| device.driver()).ok(),
            name,
            mtu,
            queues,
        })
    }

    /// Runs `program` as the node, and gives `report` each finding as it is made.
    pub fn run(&self, program: &Path, mode: Mode, mut report: impl FnMut(Finding)) -> Result<()> {
        let Self { ports: ports @ [first, second], cpus } = self;
        let mut report = |check, (result, found)| report(Finding { engine: mode, check, result, found });
        let (before, mtu) = (self.settings()?, first.mtu.min(second.mtu).min(LARGEST_MTU));
        let tester = &mut Tester::open(mtu, first.queues.max(second.queues).min(cpus.len() as u32))?;
        let node = TestNode::start(program, mode, &ports.clone().map(|port| port.name), &tester.veth, mtu)?;
        Checks { mode, ports, mtu, cpus, node: &node, tester }.run(&mut report)?;
        drop(node);
        let changed: Vec<_> =
            self.settings()?.into_iter().filter(|setting| !before.contains(setting)).collect();
        report(
            Check::Restored,
            match changed.is_empty() {
                true => (Verdict::Ok, "both ports are as they were found".into()),
                false => (Verdict::Failure, format!("these have changed: {}", changed.join(", "))),
            },
        );
        Ok(())
    }

    fn settings(&self) -> Result<Vec<String>> {
        let mut settings = Vec::new();
        for port @ Interface { name, index, .. } in &self.ports {
            let (link, queues) = (Link::of(*index)?, Interface::find(name)?.queues);
            let flags = [
                ("up".into(), link.is_up),
                ("promiscuous".into(), link.is_promiscuous),
                ("xdp".into(), link.xdp.is_some()),
                ("relay".into(), Ports::has_relay(port)),
            ];
            let offloads =
                Device::open(name)?.features()?.into_iter().map(|feature| (feature.name, feature.on));
            let switches = flags.into_iter().chain(offloads);
            settings.extend(
                switches.map(|(switch, on)| format!("{name} {switch} {}", if on { "on" } else { "off" })),
            );
            settings.extend([format!("{name} MTU {}", link.mtu), format!("{name} queues {queues}")]);
        }
        Ok(settings)
    }
}
