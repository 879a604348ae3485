//! The lab file, and the node files derived from it.
//!
//! A lab file names nodes, links, hosts and services. [`Plan`] adds labels, identifiers, addresses
//! and each node's file. To add a kind of protection, read its section in [`derive`].

mod drill;
mod ethernet_ring;
mod group;
mod lsp;
mod network;
mod node_file;
mod ring_lsp;
mod service;
mod shared_ring;
mod surfaces;
mod topology;
mod vlan;

use std::path::Path;
use std::time::Duration;

use switchback_model::Engine;
use switchback_model::reader::{self, BadFile, Name, Source, Table};

use network::Network;
pub use node_file::{Keys, NodeFile, Toml};
pub use topology::*;

/// Whether a file is meant as a lab file, and not as a node file.
pub fn is_lab_file(source: &Source) -> bool {
    ["nodes", "links", "hosts"].into_iter().any(|key| source.mentions(key))
}

impl Plan {
    /// Reads a lab file. The lab's name is the file's stem.
    pub fn load(path: &Path) -> Result<Self, BadFile> {
        Self::read(&path.file_stem().unwrap_or_default().to_string_lossy(), &Source::open(path)?)
    }

    /// Reads the text of a lab file, as the lab `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, BadFile> {
        Self::read(name, &Source::new(format!("{name}.toml"), text))
    }

    pub fn read(name: &str, source: &Source) -> Result<Self, BadFile> {
        let refuse = |message| BadFile::whole(source.name(), message);
        if source.mentions("name") && !is_lab_file(source) {
            return Err(refuse("is a node file, not a lab file; start it with `switchback run`".into()));
        }
        let plan = reader::read(source, |top| Some(derive(name, top)))?;
        name.parse::<Name>().map_err(|why| refuse(format!("a lab is named after its file, and {why}")))?;
        // This is what holds a lab to the limits of a node.
        for Node { name, file } in &plan.nodes {
            if let Some(problem) = file.model().err().and_then(|bad| bad.problems.into_iter().next()) {
                return Err(refuse(format!("node {name}: {}: {}", problem.key, problem.message)));
            }
        }
        Ok(plan)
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

fn derive(name: &str, top: &Table) -> Plan {
    let mut network = Network::read(top);
    surfaces::read(top, &mut network);
    let shared_rings = shared_ring::SharedRings::read(top, &mut network);
    let groups = group::read_all(top, &mut network);
    let mut services = service::read_all(top, &mut network, &groups, &shared_rings);
    let mut failures = drill::failures(&network, &services, shared_rings.failures(&network));
    let (bridged, ring_failures) = ethernet_ring::read_all(top, &mut network);
    services.extend(bridged);
    failures.extend(ring_failures);
    network.into_plan(name, services, failures)
}
