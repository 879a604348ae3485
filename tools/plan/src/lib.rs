//! The lab file, and the node files derived from it.
//!
//! A lab file names nodes, links, hosts and services. [`Plan`] adds labels, identifiers, addresses
//! and each node's file, and a [`Lock`] keeps those numbers from one export to the next.
//! To add a kind of protection, read its section in `derive`.

mod drill;
mod ethernet_ring;
mod export;
mod group;
mod interfaces;
mod lock;
mod lsp;
mod network;
mod node_file;
mod numbers;
mod ports;
mod ring_labels;
mod ring_lsp;
mod service;
mod shared_ring;
mod static_label;
mod surfaces;
mod topology;
mod vlan;

use std::path::Path;
use std::time::Duration;

use switchback_model::Engine;
use switchback_model::reader::{self, BadFile, Name, Source, Table};

pub use export::{Changes, Export, NETWORK_FILES, TOPOLOGY_SUFFIX};
pub use lock::Lock;
use network::Network;
pub use node_file::{Keys, NodeFile, Toml};
use numbers::{Numbers, Reserved};
pub use topology::*;

/// Whether a file is meant as a lab file, and not as a node file.
pub fn is_lab_file(source: &Source) -> bool {
    ["nodes", "links", "hosts"].into_iter().any(|key| source.mentions(key))
}

impl Plan {
    /// Reads a lab file, with the numbers of its lock file if it has one. The lab's name is the file's stem.
    pub fn load(path: &Path) -> Result<Self, BadFile> {
        Self::of_file(path, &Source::open(path)?)
    }

    /// As [`Self::load`], for a file whose text has been read.
    pub fn of_file(path: &Path, source: &Source) -> Result<Self, BadFile> {
        let lock = Lock::path_beside(path).map(|path| Lock::load(&path)).transpose()?.flatten();
        Self::read_locked(
            &path.file_stem().unwrap_or_default().to_string_lossy(),
            source,
            &lock.unwrap_or_default(),
        )
    }

    /// Reads the text of a lab file, as the lab `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, BadFile> {
        Self::read(name, &Source::new(format!("{name}.toml"), text))
    }

    pub fn read(name: &str, source: &Source) -> Result<Self, BadFile> {
        Self::read_locked(name, source, &Lock::default())
    }

    pub fn read_locked(name: &str, source: &Source, lock: &Lock) -> Result<Self, BadFile> {
        let refuse = |message| BadFile::whole(source.name(), message);
        let plan = Self::derive(name, source, lock)?;
        name.parse::<Name>().map_err(|why| refuse(format!("a lab is named after its file, and {why}")))?;
        // This is what holds a lab to the limits of a node.
        for Node { name, file } in &plan.nodes {
            if let Some(problem) = file.model().err().and_then(|bad| bad.problems.into_iter().next()) {
                return Err(refuse(format!("node {name}: {}: {}", problem.key, problem.message)));
            }
        }
        Ok(plan)
    }

    /// The plan, whose node files are yet to be checked.
    fn derive(name: &str, source: &Source, lock: &Lock) -> Result<Self, BadFile> {
        let refuse = |message| BadFile::whole(source.name(), message);
        if source.mentions("name") && !is_lab_file(source) {
            return Err(refuse("is a node file, not a lab file; start it with `switchback run`".into()));
        }
        let pass = |reserved| {
            reader::read(source, |top| Some(derive(name, top, Numbers::new(lock.clone(), reserved))))
        };
        // How many labels a static one stands for is known only once its entry has been read.
        let (plan, static_labels) = pass(Reserved::new())?;
        if static_labels.is_empty() { plan } else { pass(static_labels)?.0 }.map_err(refuse)
    }

    /// Those that the lab runs, and then the external ones.
    pub fn all_nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().chain(&self.external_nodes)
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }

    pub fn node_mut(&mut self, name: &str) -> Option<&mut Node> {
        self.nodes.iter_mut().find(|node| node.name == name)
    }

    pub fn set_engine(&mut self, engine: Engine) {
        for node in &mut self.nodes {
            node.file.set("engine", engine.name());
        }
    }

    /// Sets the rate of every continuity check.
    pub fn set_oam_interval(&mut self, interval: Duration) {
        for oam in self.nodes.iter_mut().flat_map(|node| node.file.tables_mut("oam")) {
            oam.set("interval", interval);
        }
    }

    /// The longest of any group or ring.
    pub fn wait_to_restore(&self) -> Duration {
        let models = self.nodes.iter().filter_map(|node| node.file.model().ok());
        models
            .flat_map(|model| {
                let groups = model.groups.into_iter().map(|group| group.config.wait_to_restore);
                let ethernet_rings = model.bridge.rings.into_iter().map(|ring| ring.config.wait_to_restore);
                groups
                    .chain(ethernet_rings)
                    .chain(model.shared_rings.into_iter().map(|ring| ring.config.wait_to_restore))
            })
            .max()
            .unwrap_or_default()
    }

    /// Sets it for every group and ring, inside the standards' range or not.
    pub fn set_wait_to_restore(&mut self, time: Duration) {
        for node in &mut self.nodes {
            node.file.set("lab_timers", true);
            for kind in ["group", "shared_ring", "ethernet_ring"] {
                for entry in node.file.tables_mut(kind) {
                    entry.set("wait_to_restore", time);
                }
            }
        }
    }
}

/// Gives the plan, or why it can't be numbered, and the static labels.
fn derive(name: &str, top: &Table, numbers: Numbers) -> (Result<Plan, String>, Reserved) {
    let mut network = Network::read(top, numbers);
    surfaces::read(top, &mut network);
    let shared_rings = shared_ring::SharedRings::read(top, &mut network);
    let groups = group::read_all(top, &mut network);
    let mut services = service::read_all(top, &mut network, &groups, &shared_rings);
    let mut failures = drill::failures(&network, &services, shared_rings.failures(&network));
    let (bridged, ring_failures) = ethernet_ring::read_all(top, &mut network);
    services.extend(bridged);
    failures.extend(ring_failures);
    let static_labels = network.static_labels.check(top, &network.nodes, &network.numbers.old);
    (network.into_plan(name, services, failures), static_labels)
}
