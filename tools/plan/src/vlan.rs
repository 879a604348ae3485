//! `[[vlan]]`: the hosts that are bridged together.

use std::collections::{BTreeMap, BTreeSet};

use switchback_model::Vlans;
use switchback_model::reader::Table;
use switchback_model::sections::{VLANS, bridge};

use crate::lock::{Pool, entry};
use crate::network::{ADDRESSES, Network, address_in};
use crate::{Keys, Service};

/// A node's management address ends in this plus its number.
const MANAGEMENT_OFFSET: u32 = 100;
/// The last of them is the one before the subnet's broadcast address.
const MOST_MANAGED: u32 = 254 - MANAGEMENT_OFFSET;
/// The interface that a node makes for its own stack.
const MANAGEMENT_INTERFACE: &str = "mgmt";

/// What all of a file's entries come to.
#[derive(Default)]
pub(crate) struct Bridged {
    pub vlans: Vlans,
    pub services: Vec<Service>,
    /// By host.
    attachments: BTreeMap<usize, Attachment>,
    /// The VLAN that the nodes' own stacks join.
    management: Option<u16>,
}

/// A host's port on its node's bridge.
#[derive(Default)]
struct Attachment {
    tagged: Vlans,
    untagged: Option<u16>,
    keys: Keys,
}

impl Bridged {
    pub fn read(top: &Table, network: &mut Network) -> Self {
        let mut bridged = Self::default();
        top.each("vlan", |table| {
            let service = bridged.read_vlan(table, network);
            bridged.services.extend(service);
        });
        bridged
    }

    /// Writes each host's port into its node's file, and gives those nodes.
    pub fn write_ports(&self, network: &mut Network) -> BTreeSet<usize> {
        self.attachments.iter().for_each(|(&host, attachment)| attachment.write(network, host));
        self.attachments.keys().map(|&host| network.hosts[host].node).collect()
    }

    fn read_vlan(&mut self, table: &Table, network: &mut Network) -> Option<Service> {
        let id = table.number(table.required("id", "100"), VLANS);
        let hosts = table.get_with(table.required("hosts", "[\"h1\", \"h2\"]"), |names: Vec<String>| {
            names.iter().map(|name| network.host_names.find(name)).collect::<Result<Vec<_>, _>>()
        });
        let tagged = table.get("tagged").unwrap_or(false);
        let management = table.get("management").unwrap_or(false);
        let keys = Keys::from(
            table
                .capture(|| {
                    let bpdu_vlan: Option<u16> = table.number("bpdu_vlan", VLANS);
                    (
                        bridge::read_tag(table),
                        bridge::read_storm(table),
                        bridge::read_link_local(table),
                        bpdu_vlan,
                    )
                })
                .1,
        );
        let (id, hosts) = (id?, hosts?);
        if !self.vlans.0.insert(id) {
            table.error("id", format!("VLAN {id} already has an entry; list all its hosts in one"));
        }
        for &host in &hosts {
            let attachment = self.attachments.entry(host).or_default();
            attachment.keys.set_all(&keys);
            if tagged {
                attachment.tagged.0.insert(id);
            } else if let Some(other) = attachment.untagged.replace(id) {
                let host = &network.hosts[host].host.name;
                table.error(
                    "hosts",
                    format!("{host} is already untagged in VLAN {other}; add `tagged = true`"),
                );
            }
        }
        if management {
            self.join_nodes(id, network).unwrap_or_else(|why| table.error("management", why));
        }

        let mut present =
            hosts.iter().map(|&host| &network.hosts[host]).filter(|host| network.is_present(host));
        Some(Service {
            name: format!("vlan-{id}"),
            hosts: [present.next()?, present.next_back()?].map(|host| host.host.name.clone()),
            vlans: [tagged.then_some(id); 2],
            bridged: true,
            untagged_vlan: (!tagged).then_some(id),
            working: Vec::new(),
            protection: Vec::new(),
        })
    }

    /// Puts each node's own stack into a VLAN.
    fn join_nodes(&mut self, vlan: u16, network: &mut Network) -> Result<(), String> {
        if let Some(other) = self.management.replace(vlan) {
            return Err(format!(
                "the nodes are already in VLAN {other}, and can join only one; remove it here"
            ));
        }
        if network.nodes.len() > MOST_MANAGED as usize {
            return Err(format!("has addresses for {MOST_MANAGED} nodes; remove it, or use fewer"));
        }
        if let Some(node) = network.interfaces.node_with(MANAGEMENT_INTERFACE) {
            return Err(format!(
                "makes an interface {MANAGEMENT_INTERFACE}, and {node} has one; rename that"
            ));
        }
        for node in &mut network.nodes {
            let (usual, range) =
                (MANAGEMENT_OFFSET + node.number, MANAGEMENT_OFFSET + 1..=MANAGEMENT_OFFSET + MOST_MANAGED);
            let address = address_in(
                ADDRESSES,
                network.numbers.take_one(Pool::Addresses, &entry::node(&node.name), usual, range),
            );
            if let Some(host) =
                network.hosts.iter().map(|host| &host.host).find(|host| host.address == address)
            {
                return Err(format!(
                    "would give a node {address}, which host {} has; set another `address` there",
                    host.name
                ));
            }
            node.file
                .add("[management]")
                .set("vlan", u32::from(vlan))
                .set("address", format!("{address}/24").as_str());
        }
        Ok(())
    }
}

impl Attachment {
    fn write(&self, network: &mut Network, host: usize) {
        let (node, interface) = (network.hosts[host].node, network.host_interface(host));
        let entry = network.nodes[node].file.add("[[bridge_port]]").set("interface", interface.as_str());
        if !self.tagged.0.is_empty() {
            entry.set("vlans", self.tagged.to_string().as_str());
        }
        if let Some(vlan) = self.untagged {
            entry.set("untagged", u32::from(vlan));
        }
        entry.set_all(&self.keys);
    }
}
