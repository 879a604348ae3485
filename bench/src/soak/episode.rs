//! What the soak does to a lab: seeded disturbances, alone or piled up, each undone again.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use switchback_api::socket::ClientError;
use switchback_interrupt as interrupt;
use switchback_lab::{Lab, ready_timeout};
use switchback_model::{Engine, Model};
use switchback_plan::{Failure, Plan};

#[derive(Clone, Debug)]
pub enum Disturbance {
    Failure(Failure),
    /// The failure comes and goes, with these times between changes.
    Flap(Failure, Vec<Duration>),
    Command {
        node: String,
        name: String,
        verb: &'static str,
        port: Option<String>,
    },
    /// Another wait-to-restore, and then the old one again.
    Reload(String),
    Kill(String),
}

impl Disturbance {
    pub const KINDS: [&str; 5] = ["cuts", "flaps", "commands", "reloads", "kills"];

    /// Its place in [`Self::KINDS`].
    pub fn kind(&self) -> usize {
        match self {
            Self::Failure(_) => 0,
            Self::Flap(..) => 1,
            Self::Command { .. } => 2,
            Self::Reload(_) => 3,
            Self::Kill(_) => 4,
        }
    }

    pub fn starts_a_daemon(&self) -> bool {
        matches!(self, Self::Failure(Failure::Node(_) | Failure::SilentNode(_)) | Self::Kill(_))
    }

    /// The node that has to be running for it, or that it stops.
    fn node(&self) -> Option<&str> {
        match self {
            Self::Failure(Failure::Node(node) | Failure::SilentNode(node))
            | Self::Command { node, .. }
            | Self::Reload(node)
            | Self::Kill(node) => Some(node),
            Self::Failure(Failure::Link { .. }) | Self::Flap(..) => None,
        }
    }
}

/// Draws disturbances for one lab, and carries them out.
pub struct Script<'a> {
    plan: &'a Plan,
    engine: Engine,
    /// A node that is never stopped, so that a leak has time to show.
    long_lived: &'a str,
    commands: Vec<Disturbance>,
    random: Rng,
}

/// Every command that a node of this model takes, but those that stop traffic by design.
fn commands(node: &str, model: &Model) -> Vec<Disturbance> {
    let mut commands = Vec::new();
    let mut add = |name: &str, verbs: &[&'static str], port: Option<&str>| {
        commands.extend(verbs.iter().map(|verb| Disturbance::Command {
            node: node.into(),
            name: name.into(),
            verb,
            port: port.map(Into::into),
        }));
    };
    for group in &model.groups {
        add(&group.name, &["lockout", "force", "manual"], None);
    }
    for ring in &model.bridge.rings {
        for &port in &ring.ports {
            add(&ring.name, &["force", "manual"], Some(&model[model.bridge.ports[port].interface].name));
        }
    }
    for ring in &model.shared_rings {
        for side in ["clockwise", "anticlockwise"] {
            add(&ring.name, &["lockout", "force", "manual", "exercise"], Some(side));
        }
    }
    commands
}

impl<'a> Script<'a> {
    pub fn new(plan: &'a Plan, engine: Engine, long_lived: &'a str, seed: u64) -> Result<Self> {
        let mut all = Vec::new();
        for node in &plan.nodes {
            all.extend(commands(&node.name, &node.model()?));
        }
        Ok(Self { plan, engine, long_lived, commands: all, random: Rng::with_seed(seed) })
    }

    /// One disturbance, or in one episode of four several that concern different nodes.
    pub fn draw(&mut self) -> Result<Vec<Disturbance>> {
        let count = if self.random.u8(..4) == 0 { self.random.usize(2..=4) } else { 1 };
        let mut episode: Vec<Disturbance> = Vec::new();
        while episode.len() < count {
            let next = self.draw_one().context("the lab has nothing to disturb")?;
            if next.node().is_none() || episode.iter().all(|other| other.node() != next.node()) {
                episode.push(next);
            }
        }
        Ok(episode)
    }

    fn draw_one(&mut self) -> Option<Disturbance> {
        let Self { plan, long_lived, commands, random, .. } = self;
        let nodes = || plan.nodes.iter().map(|node| node.name.clone());
        let failures = |wanted: &dyn Fn(&Failure) -> bool| {
            plan.failures.iter().filter(|failure| wanted(failure)).cloned().collect::<Vec<_>>()
        };
        Some(match random.u8(..8) {
            0..=2 => Disturbance::Failure(random.choice(failures(&|failure| {
                Disturbance::Failure(failure.clone()).node() != Some(long_lived)
            }))?),
            3 => Disturbance::Flap(
                random.choice(failures(&|failure| matches!(failure, Failure::Link { .. })))?,
                (0..2 * random.u8(2..8)).map(|_| Duration::from_millis(random.u64(1..80))).collect(),
            ),
            4 => random.choice(commands.iter())?.clone(),
            5 => Disturbance::Reload(random.choice(nodes())?),
            _ => Disturbance::Kill(
                random.choice(nodes().filter(|node| node != long_lived).collect::<Vec<_>>())?,
            ),
        })
    }

    /// Whether the episode is one fault that protection must hide, or no fault at all. A flap is many, and a
    /// killed node of the AF_XDP engine forwards nothing, which no protocol can hide at a service's end.
    pub fn is_single(&self, episode: &[Disturbance]) -> bool {
        match episode {
            [Disturbance::Kill(node)] => {
                self.engine == Engine::Xdp || self.plan.failures.contains(&Failure::Node(node.clone()))
            }
            [Disturbance::Flap(..)] => false,
            _ => episode.len() == 1,
        }
    }

    /// Makes each disturbance, and then undoes them in another order.
    pub fn play(&mut self, lab: &Lab, episode: &[Disturbance]) -> Result<()> {
        for disturbance in episode {
            self.make(lab, disturbance)?;
            interrupt::sleep(Duration::from_millis(self.random.u64(..200)))?;
        }
        interrupt::sleep(Duration::from_millis(100))?;
        let mut order: Vec<_> = episode.iter().collect();
        self.random.shuffle(&mut order);
        for disturbance in order {
            self.undo(lab, disturbance)?;
            interrupt::sleep(Duration::from_millis(self.random.u64(..200)))?;
        }
        Ok(())
    }

    fn make(&self, lab: &Lab, disturbance: &Disturbance) -> Result<()> {
        match disturbance {
            Disturbance::Failure(failure) => lab.inject(failure),
            Disturbance::Flap(failure, times) => times.as_chunks().0.iter().try_for_each(|&[down, up]| {
                lab.inject(failure)?;
                interrupt::sleep(down)?;
                lab.repair(failure)?;
                interrupt::sleep(up)
            }),
            Disturbance::Command { node, name, verb, port } => {
                command(lab, node, name, verb, port.as_deref())
            }
            Disturbance::Reload(node) => {
                let mut other = self.plan.clone();
                other.set_wait_to_restore(self.plan.wait_to_restore() + Duration::from_millis(100));
                reload(lab, &other, node)
            }
            Disturbance::Kill(node) => lab.restart(node),
        }
    }

    fn undo(&self, lab: &Lab, disturbance: &Disturbance) -> Result<()> {
        match disturbance {
            Disturbance::Failure(failure) => lab.repair(failure),
            Disturbance::Flap(..) => Ok(()),
            Disturbance::Command { node, name, .. } => command(lab, node, name, "clear", None),
            Disturbance::Reload(node) => reload(lab, self.plan, node),
            Disturbance::Kill(node) => lab.await_node(node, ready_timeout(self.plan)),
        }
    }
}

/// Among other disturbances a command may be outranked, and then there is nothing to clear.
fn command(lab: &Lab, node: &str, name: &str, verb: &str, port: Option<&str>) -> Result<()> {
    match lab.client(node)?.command(name, verb, port) {
        Err(ClientError::Refused(_)) => Ok(()),
        outcome => Ok(outcome?),
    }
}

fn reload(lab: &Lab, plan: &Plan, node: &str) -> Result<()> {
    fs::write(lab.node_file(node), plan.node(node).context("no such node")?.file.to_string())?;
    Ok(lab.client(node)?.reload(false, false).map(drop)?)
}
