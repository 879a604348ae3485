//! A lab file's nodes, links and hosts, on which its other sections build.

mod numbering;
mod wiring;

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use switchback_model::Settings;
use switchback_model::limits::MTUS;
use switchback_model::reader::{Name, Names, Subnet, Table};
use switchback_model::sections::VLANS;
use switchback_model::timers::{Timers, bounded};
use switchback_wire::{Label, Mac};

pub(crate) use self::numbering::{ADDRESSES, NODE_IDS, address_in, mac_numbers, number_in};
use self::wiring::{LabPort, Section};
use crate::interfaces::{self, Interfaces};
use crate::lock::{Pool, entry};
use crate::lsp::Oam;
use crate::numbers::Numbers;
use crate::static_label::StaticLabels;
use crate::{Host, Keys, LONGEST_DELAY, NodeFile};

/// Room for a ring of 127 nodes, and for hosts in one /24.
pub(crate) const MAX_NODES: usize = 250;
const MAX_HOSTS: usize = 250;
/// `to-<name>` must fit the 15 characters of an interface's name.
const MAX_NAME: usize = 12;
const MAX_QUEUES: u16 = 256;
const HOST_MTU: u16 = 1500;
/// What a link's MTU has over the largest host's: a customer's header and tags, and the deepest stack.
const HEADROOM: u16 = 100;

/// A lab being read. Nodes and hosts are referred to by their index.
pub(crate) struct Network {
    pub timers: Timers,
    /// The `[oam]` table, for every path that has none of its own.
    pub oam: Oam,
    pub nodes: Vec<LabNode>,
    pub hosts: Vec<LabHost>,
    pub node_names: Names<usize>,
    pub host_names: Names<usize>,
    pub numbers: Numbers,
    pub static_labels: StaticLabels,
    pub interfaces: Interfaces,
    links: Vec<LabLink>,
}

pub(crate) struct LabNode {
    pub name: String,
    pub id: Ipv4Addr,
    pub external: bool,
    pub file: NodeFile,
    /// The N of a derived node ID, or else its position in `nodes`.
    pub number: u32,
    pub mac_number: u32,
    /// In the order of their first use.
    ports: Vec<LabPort>,
    /// Where in `file` they go.
    ports_place: usize,
}

pub(crate) struct LabHost {
    pub host: Host,
    pub node: usize,
    pub mtu: u16,
    mac_number: u32,
    /// The real interface that is cabled to its node, if that is external.
    interface: Option<String>,
}

#[derive(Default)]
struct LabLink {
    nodes: [usize; 2],
    mtu: Option<u16>,
    delay: Option<Duration>,
    queues: Option<u16>,
    oam_queue: bool,
    allow_shared_risk: bool,
    vlan: Option<u16>,
    /// Whether frames go to the neighbour's own MAC, and not to RFC 7213's.
    addressed: bool,
    /// The real interface, and the MAC beyond it, if one of the nodes is external.
    interface: Option<String>,
    next_hop: Option<Mac>,
    section: Option<Section>,
}

impl Network {
    pub fn read(top: &Table, numbers: Numbers) -> Self {
        let (timers, mut shared) = top.capture(|| Timers { lab: top.get("lab_timers").unwrap_or(false) });
        shared.extend(top.capture(|| Settings::default().read_tuning(top)).1);
        let mut network = Self {
            timers,
            oam: Oam::read(top, timers).unwrap_or_default(),
            nodes: Vec::new(),
            hosts: Vec::new(),
            node_names: Names::new("node"),
            host_names: Names::new("host"),
            links: Vec::new(),
            numbers,
            static_labels: StaticLabels::default(),
            interfaces: Interfaces::default(),
        };
        network.read_nodes(top, &shared.into());
        let chains = top.get::<Vec<String>>(top.required("links", "[\"a-w-z\", \"a-p-z\"]"));
        for chain in chains.unwrap_or_default() {
            network.add_links(&chain).unwrap_or_else(|message| top.error("links", message));
        }
        top.each("node", |table| _ = network.read_node(table));
        top.each("link", |table| _ = network.read_link(table));
        top.preview("hosts", |table| {
            if let Some(number) =
                table.get("address").and_then(|Subnet(address, _)| number_in(ADDRESSES, address))
            {
                network.numbers.reserve(Pool::Addresses, number);
            }
        });
        top.each("hosts", |table| _ = network.read_host(table));
        network.check_interfaces(top);
        network.static_labels = StaticLabels::read(top, &network.node_names);
        for link in network.links.iter().filter(|link| network.leaves_lab(link) && link.interface.is_none()) {
            let name = network.spell(&link.nodes);
            let remedy = format!("add a `[[link]]` with `between = {name:?}` and the real `interface`");
            top.error("links", format!("{name} leads to an external node; {remedy}"));
        }
        network
    }

    fn read_nodes(&mut self, top: &Table, shared: &Keys) {
        let names =
            top.get_with(top.required("nodes", "[\"a\", \"w\", \"p\", \"z\"]"), |names: Vec<String>| {
                let fits = (1..=MAX_NODES).contains(&names.len());
                fits.then_some(names).ok_or_else(|| format!("a lab has 1 to {MAX_NODES} nodes"))
            });
        let mut given_ids = HashMap::<String, Ipv4Addr>::new();
        top.preview("node", |table| given_ids.extend(table.get("name").zip(table.get("node_id"))));
        for number in given_ids.values().filter_map(|&id| number_in(NODE_IDS, id)) {
            self.numbers.reserve(Pool::NodeIds, number);
        }
        for (name, position) in names.unwrap_or_default().into_iter().zip(1..) {
            check_name(&name).unwrap_or_else(|message| top.error("nodes", message));
            self.node_names.declare(top, "nodes", &name, self.nodes.len());
            let (entry, given_id) = (entry::node(&name), given_ids.get(&name).copied());
            let number = match given_id {
                Some(_) => position,
                None => self.numbers.take_one(Pool::NodeIds, &entry, position, Pool::NodeIds.range()),
            };
            let mac_number = self.numbers.take_one(Pool::Macs, &entry, number, Pool::Macs.range());
            // Each node's labels start with its own number, so that a capture shows whose they are.
            self.numbers.start_at(Pool::Labels(name.clone()), number * 1000 + 1);
            let id = given_id.unwrap_or(address_in(NODE_IDS, number));
            let mut file = NodeFile::default();
            file.set("version", 1).set("name", name.as_str()).set("node_id", id).set_all(shared);
            self.nodes.push(LabNode {
                name,
                id,
                external: false,
                file,
                number,
                mac_number,
                ports: Vec::new(),
                ports_place: 0,
            });
        }
    }

    fn add_links(&mut self, chain: &str) -> Result<(), String> {
        for &nodes in self.chain(chain)?.array_windows() {
            if nodes[0] == nodes[1] || self.link(nodes).is_some() {
                let name = self.spell(&nodes);
                return Err(format!("{name} is a second link between the same nodes, or a loop; remove it"));
            }
            self.links.push(LabLink { nodes, ..LabLink::default() });
        }
        Ok(())
    }

    /// `[[node]]`: what one node does differently.
    fn read_node(&mut self, table: &Table) -> Option<()> {
        let index =
            table.get_with(table.required("name", "\"a\""), |name: String| self.node_names.find(&name));
        let ((), tuning) = table.capture(|| Settings::default().read_tuning(table));
        let (external, id) = (table.get("external"), table.get("node_id"));
        let first_label = table.number("first_label", Label::FIRST_UNRESERVED.value()..=Label::MAX.value());
        let node = &mut self.nodes[index?];
        node.external = external.unwrap_or(node.external);
        node.id = id.unwrap_or(node.id);
        if let Some(first) = first_label {
            self.numbers.start_at(Pool::Labels(node.name.clone()), first);
        }
        node.file.set("node_id", node.id).set_all(&tuning.into());
        Some(())
    }

    /// `[[link]]`: what one link has that others don't.
    fn read_link(&mut self, table: &Table) -> Option<()> {
        let between = table.get_with(table.required("between", "\"a-w\""), |text: String| {
            <[usize; 2]>::try_from(self.route(&text)?).map_err(|_| "name two nodes, as in \"a-w\"".into())
        });
        let index = between.and_then(|nodes| self.link(nodes));
        let interfaces = table.get_with("interfaces", |names: Vec<String>| {
            let [a, b] = names
                .try_into()
                .map_err(|_| "a link has two ends; name the interface of each node of `between`")?;
            Ok([interfaces::check_name(a)?, interfaces::check_name(b)?])
        });
        if let Some(([a, b], names)) = between.zip(interfaces) {
            for (ends, name) in [[a, b], [b, a]].into_iter().zip(names) {
                let ends = ends.map(|node| self.nodes[node].name.as_str());
                self.interfaces.set(ends, name, "link.interfaces", table.place("interfaces"));
            }
        }
        let next_hop = table.get("next_hop");
        let link = LabLink {
            mtu: table.number("mtu", *MTUS.start()..=MTUS.end() + 10 * HEADROOM),
            queues: table.number("queues", 1..=MAX_QUEUES),
            oam_queue: table.get("oam_queue").unwrap_or(false),
            allow_shared_risk: table.get("allow_shared_risk").unwrap_or(false),
            delay: table.get_with("delay", |delay| bounded(delay, Duration::ZERO..=LONGEST_DELAY)),
            vlan: table.number("vlan", VLANS),
            addressed: table.get("point_to_point") == Some(false) || next_hop.is_some(),
            interface: table.get("interface"),
            next_hop,
            section: Oam::read(table, self.timers).zip(index).map(|(oam, link)| self.section(link, oam)),
            nodes: self.links[index?].nodes,
        };
        if !self.leaves_lab(&link) {
            let remedy = "remove it, or set `external = true` in the `[[node]]` of one end. `interfaces` names the nodes' own";
            table.refuse(&["interface", "next_hop"], &format!("is for a link that leaves the lab; {remedy}"));
        } else if link.addressed {
            table.required("next_hop", "\"02:00:5e:00:00:01\"");
        }
        self.links[index?] = link;
        Some(())
    }

    fn read_host(&mut self, table: &Table) -> Option<()> {
        let name =
            table.get_with(table.required("name", "\"h1\""), |Name(name)| match self.node_names.get(&name) {
                Some(_) => Err(format!("{name:?} is a node's name; pick another")),
                None if self.hosts.len() == MAX_HOSTS => Err(format!("a lab has at most {MAX_HOSTS} hosts")),
                None => check_name(&name).map(|()| name),
            });
        let node = table.get_with(table.required("at", "\"a\""), |name: String| self.node_names.find(&name));
        let address = table.get("address");
        let mtu = table.number("mtu", MTUS).unwrap_or(HOST_MTU);
        let interface = table.get("interface");
        let node_interface = table.get_with("node_interface", interfaces::check_name);
        if node.is_some_and(|node| !self.nodes[node].external) {
            table.refuse(
                &["interface"],
                "is for a host at an external node; remove it, or write `node_interface`",
            );
        }
        let (name, node) = (name?, node?);
        self.host_names.declare(table, "name", &name, self.hosts.len())?;
        if let Some(interface) = node_interface {
            let place = table.place("node_interface");
            self.interfaces.set([&self.nodes[node].name, &name], interface, "hosts.node_interface", place);
        }
        let (entry, position) = (entry::host(&name), self.hosts.len() as u32 + 1);
        let Subnet(address, prefix_length) = address.unwrap_or_else(|| {
            let number = self.numbers.take_one(Pool::Addresses, &entry, position, Pool::Addresses.range());
            Subnet(address_in(ADDRESSES, number), 24)
        });
        let usual = self.nodes.len() as u32 + position;
        let mac_number = self.numbers.take_one(Pool::Macs, &entry, usual, Pool::Macs.range());
        self.hosts.push(LabHost {
            host: Host { name, address, prefix_length },
            node,
            mtu,
            mac_number,
            interface,
        });
        Some(())
    }

    /// Reads nodes joined by hyphens.
    pub fn chain(&self, text: &str) -> Result<Vec<usize>, String> {
        if !text.contains('-') {
            return Err(format!("{text:?} is not a path; join two or more nodes with `-`, as in \"a-w-z\""));
        }
        text.split('-').map(|name| self.node_names.find(name.trim())).collect()
    }

    /// Reads a chain that follows links, and meets no node twice.
    pub fn route(&self, text: &str) -> Result<Vec<usize>, String> {
        let route = self.chain(text)?;
        self.check_route(&route).map(|()| route)
    }

    pub fn check_route(&self, route: &[usize]) -> Result<(), String> {
        if let Some(hop) = route.array_windows().find(|&&hop| self.link(hop).is_none()) {
            return Err(format!(
                "there is no link {}; add it to `links`, or go another way",
                self.spell(hop)
            ));
        }
        if route.iter().collect::<HashSet<_>>().len() < route.len() {
            return Err(format!("{} meets a node twice; take the loop out", self.spell(route)));
        }
        Ok(())
    }

    pub fn names(&self, route: &[usize]) -> Vec<String> {
        route.iter().map(|&node| self.nodes[node].name.clone()).collect()
    }

    pub fn spell(&self, route: &[usize]) -> String {
        self.names(route).join("-")
    }

    /// Whether the lab builds this host: at an external node it needs a real interface.
    pub fn is_present(&self, host: &LabHost) -> bool {
        !self.nodes[host.node].external || host.interface.is_some()
    }

    fn link(&self, [a, b]: [usize; 2]) -> Option<usize> {
        self.links.iter().position(|link| link.nodes == [a, b] || link.nodes == [b, a])
    }

    fn leaves_lab(&self, link: &LabLink) -> bool {
        self.nodes[link.nodes[0]].external != self.nodes[link.nodes[1]].external
    }
}

fn check_name(name: &str) -> Result<(), String> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if (1..=MAX_NAME).contains(&name.len()) && name.chars().all(allowed) {
        return Ok(());
    }
    Err(format!("{name:?} can't be a name in a lab; use up to {MAX_NAME} lower-case letters and digits"))
}
