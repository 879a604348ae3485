//! `[[ethernet_ring]]`: G.8032 rings, and the bridges under them.

use std::collections::BTreeSet;

use switchback_model::reader::{Name, Names, Table};
use switchback_model::sections::{VLANS, bridge, ethernet_ring, link_check};
use switchback_model::{Bridge, Vlans};

use crate::lock::{Pool, entry};
use crate::lsp::meg_id;
use crate::network::Network;
use crate::vlan::Bridged;
use crate::{Cut, Failure, Keys, Service, Toml};

/// Rings take their R-APS VLANs from here up, unless they name one.
const FIRST_RAPS_VLAN: u32 = 4001;

struct Ring {
    name: String,
    /// A ring's ends with the node that it starts with.
    path: Vec<usize>,
    /// The owner, then the node at the RPL's other end.
    rpl: [usize; 2],
    neighbour: bool,
    vlans: Vlans,
    raps_vlan: u16,
    sub_ring: Option<SubRing>,
    /// What every node's entry has.
    settings: Keys,
    /// What every ring port's entry has.
    port: Keys,
    oam: Option<Keys>,
}

struct SubRing {
    attached_to: usize,
    virtual_channel: bool,
    propagate_tc: bool,
}

/// Writes the bridges into the nodes' files. Gives the services to meter, and the failures to drill.
pub(crate) fn read_all(top: &Table, network: &mut Network) -> (Vec<Service>, Vec<Failure>) {
    let settings = top.table("bridge", |table| {
        Some(table.capture(|| bridge::read_settings(table, &mut Bridge::default())).1)
    });
    let bridged = Bridged::read(top, network);

    let mut in_use = bridged.vlans.clone();
    top.preview("ethernet_ring", |table| {
        in_use.0.extend(table.get::<Vlans>("vlans").unwrap_or_default().0);
        in_use.0.extend(table.number("raps_vlan", VLANS));
    });
    in_use.0.into_iter().for_each(|vlan| network.numbers.reserve(Pool::RapsVlans, vlan.into()));

    let (mut rings, mut names) = (Vec::<Ring>::new(), Names::new("Ethernet ring"));
    top.each("ethernet_ring", |table| {
        let ring = read_ring(table, network, &rings, &names, &bridged.vlans);
        rings.extend(ring.filter(|ring| names.declare(table, "name", &ring.name, rings.len()).is_some()));
    });
    // A virtual channel is traffic to every ring above its own.
    for index in 0..rings.len() {
        let Some(SubRing { attached_to, virtual_channel: true, .. }) = rings[index].sub_ring else {
            continue;
        };
        let (vlan, mut above) = (rings[index].raps_vlan, Some(attached_to));
        while let Some(ring) = above {
            rings[ring].vlans.0.insert(vlan);
            above = rings[ring].sub_ring.as_ref().map(|sub_ring| sub_ring.attached_to);
        }
    }

    if let Some(settings) = settings.map(Keys::from) {
        network.nodes.iter_mut().for_each(|node| _ = node.file.add("[bridge]").set_all(&settings));
    }
    let links = write_ring_ports(network, &rings);
    rings.iter().for_each(|ring| ring.write(network, &rings));
    let served = bridged.write_ports(network);
    (bridged.services, failures(network, &links, &served))
}

fn read_ring(
    table: &Table,
    network: &mut Network,
    rings: &[Ring],
    names: &Names<usize>,
    all: &Vlans,
) -> Option<Ring> {
    let name = table.get(table.required("name", "\"metro\"")).map(|Name(name)| name);
    let path = table.get_with(table.required("path", "\"a-b-c-d-a\""), |text: String| {
        let path = network.chain(&text)?;
        network.check_route(&path[1..])?;
        network.check_route(&path[..path.len() - 1])?;
        match path[..] {
            [first, last] | [first, _, last] if first == last => {
                Err("a ring needs three nodes or more".into())
            }
            _ => Ok(path),
        }
    });
    let rpl = table.get_with(table.required("rpl", "\"a-d\""), |text: String| {
        let on_path = |[a, b]: &[usize; 2]| {
            path.as_ref()
                .is_none_or(|path| path.array_windows().any(|hop| [[*a, *b], [*b, *a]].contains(hop)))
        };
        let rpl = network.chain(&text)?.try_into().ok().filter(on_path);
        rpl.ok_or_else(|| format!("{text:?} is not a link of the ring; name the owner, then the next node"))
    });
    let neighbour = table.get("neighbour").unwrap_or(false);
    let vlans = table.get("vlans").unwrap_or_else(|| all.clone());
    if vlans.0.is_empty() {
        table.required("vlans", "\"100\"`, or a `[[vlan]]");
    }
    let raps_vlan = table.number("raps_vlan", VLANS);
    let settings = table.capture(|| ethernet_ring::read_config(table, network.timers)).1.into();
    let port = table.capture(|| bridge::read_tag(table)).1.into();
    let oam = read_oam(table);

    let sub_ring = match &path {
        Some(path) if path.first() == path.last() => {
            let remedy = "remove it, or leave the ring's last link out of `path`";
            table.refuse(
                &["attached_to", "virtual_channel", "propagate_tc"],
                &format!("is for a sub-ring; {remedy}"),
            );
            None
        }
        _ => Some(read_sub_ring(table, network, path.as_deref(), rings, names)?),
    };
    let name = name?;
    let raps_vlan = raps_vlan.unwrap_or_else(|| {
        let (usual, range) =
            (FIRST_RAPS_VLAN + rings.len() as u32, FIRST_RAPS_VLAN..=u32::from(*VLANS.end()));
        network.numbers.take_one(Pool::RapsVlans, &entry::ethernet_ring(&name), usual, range) as u16
    });
    Some(Ring { name, path: path?, rpl: rpl?, neighbour, vlans, raps_vlan, sub_ring, settings, port, oam })
}

/// CCMs run on every ring link, unless they are turned off.
fn read_oam(ring: &Table) -> Option<Keys> {
    let check = ring.table("oam", |table| {
        let meg = |text: String| text.parse::<switchback_wire::oam::ccm::MegId>();
        let ((check, _), keys) =
            table.capture(|| (link_check::read_behaviour(table), table.get_with("meg_id", meg)));
        Some(check.map(|_| keys))
    });
    let is_on = ring.get("ccm").unwrap_or(true);
    check.unwrap_or(Some(Vec::new())).filter(|_| is_on).map(Keys::from)
}

fn read_sub_ring(
    table: &Table,
    network: &Network,
    path: Option<&[usize]>,
    rings: &[Ring],
    names: &Names<usize>,
) -> Option<SubRing> {
    let example = "\"major\"`, or close the ring in `path`, as in `path = \"a-b-c-a\"";
    let attached_to = table.get_with(table.required("attached_to", example), |name: String| {
        let index = names.find(&name)?;
        let mut ends = path.into_iter().flat_map(|path| [path[0], path[path.len() - 1]]);
        match ends.find(|end| !rings[index].path.contains(end)) {
            Some(end) => {
                Err(format!("{} is not in ring {name:?}; end the sub-ring on it", network.spell(&[end])))
            }
            None => Ok(index),
        }
    });
    let virtual_channel = table.get(table.required("virtual_channel", "true"));
    let propagate_tc = table.get("propagate_tc").unwrap_or(true);
    Some(SubRing { attached_to: attached_to?, virtual_channel: virtual_channel?, propagate_tc })
}

/// Instances that share a link share its ports, as the first of them describes those. Gives the links.
fn write_ring_ports(network: &mut Network, rings: &[Ring]) -> Vec<[usize; 2]> {
    let mut links = Vec::new();
    for ring in rings {
        for &[a, b] in ring.path.array_windows() {
            if links.contains(&[a, b]) || links.contains(&[b, a]) {
                continue;
            }
            links.push([a, b]);
            let link = entry::ring_link([a, b].map(|node| network.nodes[node].name.as_str()));
            let meg = meg_id(network.take_path_numbers(&link, 1, ring.oam.is_some()).at(0));
            let [a, b] = if network.is_reversed(&link, [a, b]) { [b, a] } else { [a, b] };
            for (node, other, mep, peer) in [(a, b, 1, 2), (b, a, 2, 1)] {
                let interface = network.interface(node, other);
                let file = &mut network.nodes[node].file;
                file.add("[[bridge_port]]").set("interface", interface.as_str()).set_all(&ring.port);
                if let Some(oam) = &ring.oam {
                    let table = file.add("[bridge_port.oam]").set("meg_id", meg.as_str()).set_all(oam);
                    table.set("mep_id", mep).set("peer_mep_id", peer);
                } else {
                    file.add("[bridge_port.oam]").set("continuity", "off");
                }
            }
        }
    }
    links
}

impl Ring {
    fn write(&self, network: &mut Network, rings: &[Ring]) {
        for node in self.path.iter().copied().collect::<BTreeSet<_>>() {
            let hops = self.path.array_windows().flat_map(|&[a, b]| [[a, b], [b, a]]);
            let mut neighbours: Vec<_> = hops.filter(|hop| hop[0] == node).map(|hop| hop[1]).collect();
            // R-APS messages number a node's two ports.
            if let [first, second] = neighbours[..]
                && network
                    .is_reversed(&entry::ring_ports(&self.name, &network.nodes[node].name), [first, second])
            {
                neighbours.reverse();
            }
            let facing = |other: usize| network.interface(node, other);
            let ports: Vec<_> = neighbours.into_iter().map(facing).collect();
            let role = match self.rpl {
                [owner, other] if owner == node => Some(("owner", facing(other))),
                [owner, other] if other == node && self.neighbour => Some(("neighbour", facing(owner))),
                _ => None,
            };
            let entry = network.nodes[node].file.add_named("[[ethernet_ring]]", &self.name, None);
            entry.set("ports", Toml::list(ports.iter().map(String::as_str)));
            entry.set("vlans", self.vlans.to_string().as_str()).set("raps_vlan", u32::from(self.raps_vlan));
            if let Some((role, rpl)) = role {
                entry.set("role", role).set("rpl", rpl.as_str());
            }
            if let Some(SubRing { attached_to, virtual_channel, propagate_tc }) = self.sub_ring {
                entry.set("sub_ring", true).set("virtual_channel", virtual_channel);
                if ports.len() == 1 {
                    entry
                        .set("attached_to", rings[attached_to].name.as_str())
                        .set("propagate_tc", propagate_tc);
                }
            }
            entry.set_all(&self.settings);
        }
    }
}

/// Each link both ways of cutting it, one link one way, and each node that has no host both ways too.
fn failures(network: &Network, links: &[[usize; 2]], served: &BTreeSet<usize>) -> Vec<Failure> {
    let in_lab = |node: &usize| !network.nodes[*node].external;
    let name = |node: usize| network.nodes[node].name.clone();
    let mut failures = Vec::new();
    for (index, &[a, b]) in links.iter().filter(|link| link.iter().any(in_lab)).enumerate() {
        let cuts = [Cut::Carrier, Cut::Silent].into_iter().chain((index == 0).then_some(Cut::OneWay));
        failures.extend(cuts.map(|cut| Failure::Link { a: name(a), b: name(b), cut }));
    }
    let nodes: BTreeSet<usize> = links.iter().flatten().copied().filter(in_lab).collect();
    failures.extend(
        nodes
            .difference(served)
            .flat_map(|&node| [Failure::Node(name(node)), Failure::SilentNode(name(node))]),
    );
    failures
}
