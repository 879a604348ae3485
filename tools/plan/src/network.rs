//! A lab file's nodes, links and hosts, on which its other sections build.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use switchback_model::Settings;
use switchback_model::limits::MTUS;
use switchback_model::reader::{Name, Names, Subnet, Table};
use switchback_model::sections::VLANS;
use switchback_model::timers::{Timers, bounded};
use switchback_wire::{Label, Mac};

use crate::lsp::Oam;
use crate::{End, EndKind, Failure, Host, Keys, LONGEST_DELAY, Link, Node, NodeFile, Plan, Service};

/// Room for a ring of 127 nodes, and for hosts in one /24.
const MAX_NODES: usize = 250;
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
    links: Vec<LabLink>,
    /// The nodes that have a `[[port]]` already, each with the neighbour it leads to.
    ports: HashSet<(usize, usize)>,
    /// The last number that was given to a tunnel, a section or a pseudowire.
    last_number: u32,
}

pub(crate) struct LabNode {
    pub name: String,
    pub id: Ipv4Addr,
    pub external: bool,
    pub file: NodeFile,
    next_label: u32,
}

pub(crate) struct LabHost {
    pub host: Host,
    pub node: usize,
    pub mtu: u16,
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
    oam: Option<(Oam, u32)>,
}

impl Network {
    pub fn read(top: &Table) -> Self {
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
            ports: HashSet::new(),
            last_number: 0,
        };
        network.read_nodes(top, &shared.into());
        let chains = top.get::<Vec<String>>(top.required("links", "[\"a-w-z\", \"a-p-z\"]"));
        for chain in chains.unwrap_or_default() {
            network.add_links(&chain).unwrap_or_else(|message| top.error("links", message));
        }
        top.each("node", |table| _ = network.read_node(table));
        top.each("link", |table| _ = network.read_link(table));
        top.each("hosts", |table| _ = network.read_host(table));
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
        for (name, number) in names.unwrap_or_default().into_iter().zip(1..) {
            check_name(&name).unwrap_or_else(|message| top.error("nodes", message));
            self.node_names.declare(top, "nodes", &name, self.nodes.len());
            let id = Ipv4Addr::new(10, 0, 0, number);
            let mut file = NodeFile::default();
            file.set("version", 1).set("name", name.as_str()).set("node_id", id).set_all(shared);
            // Each node's labels start with its own number, so that a capture shows whose they are.
            self.nodes.push(LabNode {
                name,
                id,
                external: false,
                file,
                next_label: u32::from(number) * 1000 + 1,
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
        node.next_label = first_label.unwrap_or(node.next_label);
        node.file.set("node_id", node.id).set_all(&tuning.into());
        Some(())
    }

    /// `[[link]]`: what one link has that others don't.
    fn read_link(&mut self, table: &Table) -> Option<()> {
        let index = table.get_with(table.required("between", "\"a-w\""), |text: String| {
            let nodes = self.route(&text)?.try_into().ok();
            nodes.and_then(|nodes| self.link(nodes)).ok_or_else(|| "name two nodes, as in \"a-w\"".into())
        });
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
            oam: Oam::read(table, self.timers).map(|oam| (oam, self.take_numbers(1))),
            nodes: self.links[index?].nodes,
        };
        if !self.leaves_lab(&link) {
            let remedy = "remove it, or set `external = true` in the `[[node]]` of one end";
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
        let default = Subnet(Ipv4Addr::new(192, 0, 2, self.hosts.len() as u8 + 1), 24);
        let Subnet(address, prefix_length) = table.get("address").unwrap_or(default);
        let mtu = table.number("mtu", MTUS).unwrap_or(HOST_MTU);
        let interface = table.get("interface");
        if node.is_some_and(|node| !self.nodes[node].external) {
            table.refuse(&["interface"], "is for a host at an external node; remove it");
        }
        let (name, node) = (name?, node?);
        self.host_names.declare(table, "name", &name, self.hosts.len())?;
        self.hosts.push(LabHost { host: Host { name, address, prefix_length }, node, mtu, interface });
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

    /// The first of `count` labels of a node that nothing else has.
    pub fn take_labels(&mut self, node: usize, count: u32) -> u32 {
        let first = self.nodes[node].next_label;
        self.nodes[node].next_label = first.saturating_add(count);
        first
    }

    /// The first of `count` labels that are free on each of `nodes`, and now taken on each.
    pub fn take_common_labels(&mut self, nodes: &[usize], count: u32) -> u32 {
        let first = nodes.iter().map(|&node| self.nodes[node].next_label).max().unwrap_or_default();
        for &node in nodes {
            self.nodes[node].next_label = first.saturating_add(count);
        }
        first
    }

    /// Gives a link section OAM, unless it has its own. This must come before its [`Self::port`].
    pub fn watch_link(&mut self, nodes: [usize; 2], oam: &Oam) {
        if let Some(link) = self.link(nodes).filter(|&link| self.links[link].oam.is_none()) {
            self.links[link].oam = Some((oam.clone(), self.take_numbers(1)));
        }
    }

    /// The first of `count` numbers that identify no other path of the lab.
    pub fn take_numbers(&mut self, count: u32) -> u32 {
        let first = self.last_number.saturating_add(1);
        self.last_number = self.last_number.saturating_add(count);
        first
    }

    /// The name of a node's MPLS port to a neighbour. Its first use puts it in the node's file.
    pub fn port(&mut self, node: usize, neighbour: usize) -> String {
        let name = port_name(&self.nodes[neighbour].name);
        let Some(link) = self.link([node, neighbour]).filter(|_| self.ports.insert((node, neighbour))) else {
            return name;
        };
        let link = &self.links[link];
        let peer = self.nodes[neighbour].id;
        let next_hop =
            link.next_hop.filter(|_| self.nodes[neighbour].external).unwrap_or(mac(neighbour, node));
        let file = &mut self.nodes[node].file;
        let port = file.add("[[port]]").set("name", name.as_str());
        if let Some(vlan) = link.vlan {
            port.set("vlan", u32::from(vlan));
        }
        if link.oam_queue {
            port.set("oam_queue", true);
        }
        match link.addressed {
            true => port.set("next_hop", next_hop.to_string().as_str()),
            false => port.set("point_to_point", true),
        };
        if let Some((oam, number)) = &link.oam {
            oam.write(file.add("[port.oam]"), "if_num", *number, peer, node == link.nodes[0]);
        }
        name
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

    /// A node's end of a link to `other`, whose `number` is its index, counting hosts after nodes.
    fn end(&self, node: usize, (other, number): (&str, usize), interface: Option<&String>) -> End {
        let LabNode { name, external, .. } = &self.nodes[node];
        let (kind, port) = match interface {
            Some(interface) if *external => (EndKind::External, interface.clone()),
            _ => (EndKind::Node, port_name(other)),
        };
        End { name: name.clone(), kind, port, mac: mac(node, number) }
    }

    pub fn into_plan(self, name: &str, services: Vec<Service>, failures: Vec<Failure>) -> Plan {
        let link_mtu = self.hosts.iter().map(|host| host.mtu).fold(HOST_MTU, u16::max) + HEADROOM;
        let (mut links, mut external_links) = (Vec::new(), Vec::new());
        for link in &self.links {
            let [a, b] = link.nodes;
            let end = |node, other: usize| {
                self.end(node, (&self.nodes[other].name, other), link.interface.as_ref())
            };
            let is_laid = link.nodes.iter().any(|&node| !self.nodes[node].external);
            if is_laid { &mut links } else { &mut external_links }.push(Link {
                ends: [end(a, b), end(b, a)],
                mtu: link.mtu.unwrap_or(link_mtu),
                delay: link.delay.unwrap_or_default(),
                queues: link.queues.unwrap_or(1),
                allow_shared_risk: link.allow_shared_risk,
            });
        }
        let mut hosts = Vec::new();
        for (entry, number) in self.hosts.iter().zip(self.nodes.len()..) {
            let LabHost { host, node, mtu, interface } = entry;
            let port = port_name(&self.nodes[*node].name);
            let own = End { name: host.name.clone(), kind: EndKind::Host, port, mac: mac(number, *node) };
            if self.is_present(entry) { &mut links } else { &mut external_links }.push(Link {
                ends: [own, self.end(*node, (&host.name, number), interface.as_ref())],
                mtu: *mtu,
                delay: Duration::ZERO,
                queues: 1,
                allow_shared_risk: false,
            });
            hosts.extend(self.is_present(entry).then(|| host.clone()));
        }
        let (mut nodes, mut external_nodes) = (Vec::new(), Vec::new());
        for LabNode { name, file, external, .. } in self.nodes {
            if external { &mut external_nodes } else { &mut nodes }.push(Node { name, file });
        }
        Plan { name: name.into(), nodes, external_nodes, hosts, links, external_links, services, failures }
    }
}

/// The interface that leads to a node or a host.
pub(crate) fn port_name(other: &str) -> String {
    format!("to-{other}")
}

/// A locally administered address that holds the numbers of a link's two ends, its own first.
fn mac(own: usize, other: usize) -> Mac {
    let [[a, b], [c, d]] = [own, other].map(|index| (index as u16 + 1).to_be_bytes());
    Mac([0x02, 0x00, a, b, c, d])
}

fn check_name(name: &str) -> Result<(), String> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if (1..=MAX_NAME).contains(&name.len()) && name.chars().all(allowed) {
        return Ok(());
    }
    Err(format!("{name:?} can't be a name in a lab; use up to {MAX_NAME} lower-case letters and digits"))
}
