//! A lab whose nodes start on the release. Each is asked through its own binary, whose JSON is a published format.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use switchback_config::node::NodeFile;
use switchback_interrupt as interrupt;
use switchback_lab::TemporaryLab;
use switchback_model::{Engine, SOCKET_VARIABLE};
use switchback_plan::Plan;

use super::networks::{Files, Network};
use crate::labs;

const NODES: [&str; 3] = ["a", "b", "c"];
const READY_TIMEOUT: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(50);

pub struct Nodes {
    pub lab: TemporaryLab,
    pub plan: Plan,
    /// The binary that each runs.
    programs: BTreeMap<&'static str, PathBuf>,
}

/// From `show --json`.
pub struct Shown {
    pub ready: bool,
    pub switches: u64,
    /// The state and the commands of each group and ring.
    pub protection: Value,
    pub has_command: bool,
}

impl Nodes {
    pub fn start(network: &Network, engine: Engine, released: &Path) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let lab_file = folder.path().join("lab.toml");
        fs::write(&lab_file, network.lab_file())?;
        labs::output(Command::new(released).args(["lab", "export"]).arg(&lab_file).arg(folder.path()))?;

        // This build lays the wires. The release may not read its node files, so the nodes first get empty ones.
        let mut plan = Plan::parse("release", &network.lab_file())?;
        for node in &mut plan.nodes {
            node.file = NodeFile { name: node.file.name.clone(), ..NodeFile::default() };
        }
        let lab = labs::start_with(&plan, released)?;
        for node in NODES {
            lab.fail(node)?;
            let text = match network.files {
                Files::Exported => fs::read_to_string(folder.path().join(node).with_extension("toml"))?,
                _ => network.shortest_file(node),
            };
            fs::write(lab.node_file(node), format!("engine = \"{engine}\"\n{text}"))?;
        }
        for node in NODES {
            lab.restore(node)?;
        }
        Ok(Self { lab, plan, programs: NODES.map(|node| (node, released.into())).into() })
    }

    /// Runs `switchback WORDS` at a node.
    pub fn ask(&self, node: &str, words: &[&str]) -> Result<String> {
        let mut command = Command::new(&self.programs[node]);
        labs::output(command.args(words).env(SOCKET_VARIABLE, self.lab.socket(node)))
            .with_context(|| format!("node {node}"))
    }

    pub fn upgrade(&mut self, node: &'static str) -> Result<()> {
        let program = labs::program()?;
        self.programs.insert(node, program.clone());
        let told = self.ask(node, &["upgrade"])?;
        let pid = told.trim_end().trim_end_matches('.').rsplit(' ').next().unwrap_or_default();
        let running = fs::read_link(format!("/proc/{pid}/exe")).with_context(|| told.clone())?;
        ensure!(running == program.canonicalize()?, "node {node} runs {}", running.display());
        Ok(())
    }

    pub fn show(&self, node: &str) -> Result<Shown> {
        let json: Value = serde_json::from_str(&self.ask(node, &["show", "--json"])?)?;
        let (mut protection, mut has_command) = (Vec::new(), false);
        for list in ["groups", "ethernet_rings", "shared_rings"] {
            for item in json[list].as_array().with_context(|| format!("`show --json` has no {list}"))? {
                let spans = &item["sides"];
                let commands =
                    [&item["command"], &spans["clockwise"]["command"], &spans["anticlockwise"]["command"]];
                has_command |= commands.iter().any(|command| !command.is_null());
                protection.push(json!({"state": item["state"], "commands": commands}));
            }
        }
        let switches = json["switches"].as_u64().context("`show --json` has no count of switches")?;
        Ok(Shown {
            ready: json["ready"] == true,
            switches,
            protection: json!({node: protection}),
            has_command,
        })
    }

    pub fn show_all(&self) -> Result<Vec<Shown>> {
        NODES.into_iter().map(|node| self.show(node)).collect()
    }

    /// Waits until every protection is up and at rest.
    pub fn await_ready(&self) -> Result<()> {
        let is_ready = |node| self.show(node).is_ok_and(|node| node.ready);
        let rests = interrupt::wait_for(READY_TIMEOUT, POLL, || Ok(NODES.into_iter().all(is_ready)))?;
        ensure!(rests, "protection is not up and at rest after {READY_TIMEOUT:?}");
        Ok(())
    }

    pub fn print_logs(&self) {
        for node in NODES {
            eprintln!(
                "--- log of node {node}\n{}",
                fs::read_to_string(self.lab.log_file(node)).unwrap_or_default()
            );
        }
    }
}
