//! `[[vlan]]`: the hosts that are bridged together.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use switchback_model::Vlans;
use switchback_model::reader::Table;
use switchback_model::sections::{VLANS, bridge};

use crate::network::{Network, port_name};
use crate::{Keys, Service};

/// A node's management address ends in this plus its number.
const MANAGEMENT_OFFSET: usize = 100;
/// The last of them is the one before the subnet's broadcast address.
const MOST_MANAGED: usize = 254 - MANAGEMENT_OFFSET;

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
                    (bridge::read_tag(table), bridge::read_storm(table), bridge::read_link_local(table))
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
        if network.nodes.len() > MOST_MANAGED {
            return Err(format!("has addresses for {MOST_MANAGED} nodes; remove it, or use fewer"));
        }
        let numbers = MANAGEMENT_OFFSET + 1..=MANAGEMENT_OFFSET + network.nodes.len();
        let is_taken = |address: Ipv4Addr| matches!(address.octets(), [192, 0, 2, last] if numbers.contains(&last.into()));
        if let Some(host) = network.hosts.iter().map(|host| &host.host).find(|host| is_taken(host.address)) {
            return Err(format!(
                "would give a node {}, which host {} has; set another `address` there",
                host.address, host.name
            ));
        }
        for (number, node) in (MANAGEMENT_OFFSET + 1..).zip(&mut network.nodes) {
            let address = format!("192.0.2.{number}/24");
            node.file.add("[management]").set("vlan", u32::from(vlan)).set("address", address.as_str());
        }
        Ok(())
    }
}

impl Attachment {
    fn write(&self, network: &mut Network, host: usize) {
        let (node, interface) = (network.hosts[host].node, port_name(&network.hosts[host].host.name));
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
