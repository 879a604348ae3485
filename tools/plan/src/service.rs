//! `[[service]]`: a pseudowire between two hosts, over a group, along a path or across shared rings.

use std::collections::HashSet;
use std::time::Duration;

use switchback_model::reader::{Name, Names, OneOrMore, Table};
use switchback_model::sections::VLANS;
use switchback_model::sections::service::{Encapsulation, Status};
use switchback_model::{Hitless, Policer};

use crate::group::{Group, Groups, ends, oriented};
use crate::lock::{Part, entry, member_name};
use crate::lsp::{Lsp, Oam};
use crate::network::Network;
use crate::ring_lsp::RingChoice;
use crate::shared_ring::SharedRings;
use crate::{Keys, Service};

/// An LSP that crosses a protected segment checks this slowly, so that the segment repairs a fault first.
const OUTER_INTERVAL: Duration = Duration::from_millis(100);

/// The hosts and VLANs that services have taken.
type Attachments = HashSet<(usize, Option<u16>)>;

pub(crate) fn read_all(
    top: &Table,
    network: &mut Network,
    groups: &Groups,
    rings: &SharedRings,
) -> Vec<Service> {
    let (mut services, mut names, mut attachments) = (Vec::new(), Names::new("service"), Attachments::new());
    top.each("service", |table| {
        let name = table.get(table.required("name", "\"office\"")).map(|Name(name)| name);
        let name = name.filter(|name| names.declare(table, "name", name, ()).is_some());
        services.extend(read(table, network, groups, rings, name, &mut attachments).unwrap_or_default());
    });
    services
}

/// Writes a service into the files of its nodes. Of a counted one, the meter gets the first and the last.
fn read(
    table: &Table,
    network: &mut Network,
    groups: &Groups,
    rings: &SharedRings,
    name: Option<String>,
    attachments: &mut Attachments,
) -> Option<Vec<Service>> {
    let count = table.number("count", 1..=*VLANS.end());
    let hosts =
        table.get_with(table.required("hosts", "[\"h1\", \"h2\"]"), |names| two_hosts(network, names));
    let vlans = read_vlans(table, count.unwrap_or(1));
    let over = table.get_with("over", |OneOrMore::<String>(names)| {
        names
            .iter()
            .map(|name| Ok(groups.list[groups.names.find(name)?].as_ref()))
            .collect::<Result<Option<_>, _>>()
    });
    let path = table.get_with("path", |text: String| network.chain(&text));
    let (on_rings, ring_choice) = (RingChoice::is_made(table), RingChoice::read(table, rings));
    if !table.has("path") && !on_rings {
        table.required("over", "\"the-group\"` or `path = \"a-w-z\"");
    }
    let policer = table.table("policer", |table| Some(Keys::from(table.capture(|| Policer::read(table)).1)));
    let (_, settings) =
        table.capture(|| (Encapsulation::read(table), Status::read(table), Hitless::read(table)));
    let oam = Oam::read(table, network.timers);

    let over: Vec<&Group> = if table.has("over") { over?? } else { Vec::new() };
    let (name, hosts, vlans) = (name?, hosts?, vlans?);
    claim(table, network, attachments, hosts, vlans, count.unwrap_or(1))?;
    let count = count.map(u32::from);
    let nodes = hosts.map(|host| network.hosts[host].node);
    let way = match table.has("path") {
        _ if on_rings => ring_choice?.way(table, network, &name, count, nodes).ok_or(()),
        true => {
            Way::along(network, &name, &path?, &over, nodes).map_err(|message| table.error("path", message))
        }
        false => Way::over(network, over.first()?, over.len(), count, nodes)
            .map_err(|why| table.error("over", why)),
    };
    let way = way.ok()?;

    let path = entry::service(&name);
    let labels = network.take_labels(&path, &nodes.map(|node| vec![node]), count.unwrap_or(1)).remove(0);
    let circuits = network.take_path_numbers(&path, count.unwrap_or(1), oam.is_some());
    let first_end = usize::from(network.is_reversed(&path, nodes));
    let settings = settings.into();
    for Part { name, count, member } in Part::all(&name, count, labels.iter().chain([&circuits])) {
        let carrier =
            if member > 0 && way.is_counted { &member_name(&way.carrier, member) } else { &way.carrier };
        for (end, far) in [(0, 1), (1, 0)] {
            let (interface, peer) = (network.host_interface(hosts[end]), network.nodes[nodes[far]].id);
            let file = &mut network.nodes[nodes[end]].file;
            let entry = file.add_named("[[service]]", &name, count).set("interface", interface.as_str());
            if let Some(vlan) = vlans[end] {
                entry.set("vlan", u32::from(vlan) + member);
            }
            entry.set("over", carrier.as_str());
            entry.set("in_label", labels[end].at(member)).set("out_label", labels[far].at(member));
            entry.set_all(&settings);
            if let Some(policer) = &policer {
                entry.set("policer", policer);
            }
            if let Some(oam) = &oam {
                oam.write(file.add("[service.oam]"), "ac_id", (&circuits, member), peer, end == first_end);
            }
        }
    }

    hosts.iter().all(|&host| network.is_present(&network.hosts[host])).then_some(())?;
    // Until a manager has made its group, it would fail every drill.
    over.iter().all(|group| group.created).then_some(())?;
    let metered = |number: u32| Service {
        name: if count.is_some() { format!("{name}-{number}") } else { name.clone() },
        hosts: hosts.map(|host| network.hosts[host].host.name.clone()),
        vlans: vlans.map(|first| first.map(|first| first + (number - 1) as u16)),
        bridged: false,
        untagged_vlan: None,
        working: network.names(&way.working),
        protection: if over.is_empty() && !on_rings { Vec::new() } else { network.names(&way.protection) },
    };
    Some([1].into_iter().chain(count.filter(|&last| last > 1)).map(metered).collect())
}

fn two_hosts(network: &Network, names: Vec<String>) -> Result<[usize; 2], String> {
    let [a, b] = &names[..] else { return Err("a pseudowire has two ends; name two hosts".into()) };
    let hosts = [network.host_names.find(a)?, network.host_names.find(b)?];
    if network.hosts[hosts[0]].node == network.hosts[hosts[1]].node {
        return Err(format!("{a} and {b} are at the same node; a service joins two nodes"));
    }
    Ok(hosts)
}

/// Reads `vlan`: one for both hosts, or one each.
fn read_vlans(table: &Table, count: u16) -> Option<[Option<u16>; 2]> {
    if !table.has("vlan") {
        if count > 1 {
            table.required("vlan", "100");
        }
        return Some([None; 2]);
    }
    let range = *VLANS.start()..=VLANS.end() + 1 - count;
    table.get_with("vlan", |OneOrMore::<u16>(vlans)| match vlans[..] {
        [a @ b] | [a, b] if range.contains(&a) && range.contains(&b) => Ok([Some(a), Some(b)]),
        _ => Err(format!("is out of range; give one VLAN, or one for each host, from 1 to {}", range.end())),
    })
}

fn claim(
    table: &Table,
    network: &Network,
    attachments: &mut Attachments,
    hosts: [usize; 2],
    vlans: [Option<u16>; 2],
    count: u16,
) -> Option<()> {
    for (host, first) in hosts.into_iter().zip(vlans) {
        let count = if first.is_some() { count } else { 1 };
        if !(0..count).all(|offset| attachments.insert((host, first.map(|first| first + offset)))) {
            let host = &network.hosts[host].host.name;
            let key = if first.is_some() { "vlan" } else { "hosts" };
            table.error(key, format!("{host} already has such a service; give each its own `vlan`"));
            return None;
        }
    }
    Some(())
}

/// What carries a service, and the nodes that it then crosses.
pub(crate) struct Way {
    pub carrier: String,
    /// Whether each member of the service has a carrier of its own.
    pub is_counted: bool,
    pub working: Vec<usize>,
    pub protection: Vec<usize>,
}

impl Way {
    /// Trail protection: the group ends where the service does.
    fn over(
        network: &Network,
        group: &Group,
        groups: usize,
        count: Option<u32>,
        nodes: [usize; 2],
    ) -> Result<Self, String> {
        let Group { name, working, protection, .. } = group;
        let (Some(working), Some(protection), 1) =
            (oriented(working, nodes), oriented(protection, nodes), groups)
        else {
            let ends = network.names(&nodes).join(" and ");
            return Err(format!(
                "needs one group that joins {ends}; to protect only segments, add the whole `path`"
            ));
        };
        if let Some(groups) = group.count.filter(|_| group.count != count) {
            return Err(format!("there are {groups} of {name:?}; give the service `count = {groups}`"));
        }
        Ok(Self { carrier: group.carrier(), is_counted: group.count.is_some(), working, protection })
    }

    /// An LSP of the service's own, each of whose hops is a link or one of `groups` (SNC/S).
    fn along(
        network: &mut Network,
        service: &str,
        path: &[usize],
        groups: &[&Group],
        nodes: [usize; 2],
    ) -> Result<Self, String> {
        let route = oriented(path, nodes);
        let route = route.ok_or_else(|| {
            format!("ends elsewhere than the hosts; join {}", network.names(&nodes).join(" and "))
        })?;
        let mut way = Self {
            carrier: format!("{service}-lsp"),
            is_counted: false,
            working: vec![nodes[0]],
            protection: vec![nodes[0]],
        };
        let mut over = Vec::new();
        for &hop in route.array_windows() {
            let group = groups.iter().find(|group| oriented(&group.working, hop).is_some());
            let routes =
                group.and_then(|group| oriented(&group.working, hop).zip(oriented(&group.protection, hop)));
            let (working, protection) = routes.unwrap_or((hop.into(), hop.into()));
            way.working.extend(&working[1..]);
            way.protection.extend(&protection[1..]);
            over.push(group.map(|group| group.name.as_str()));
        }
        for Group { name, count, working, created, .. } in groups {
            if !created {
                return Err(format!("can't cross group {name:?} before it exists; remove its `create`"));
            } else if count.is_some() {
                return Err(format!("can't cross the counted group {name:?}; remove its `count`"));
            } else if !over.contains(&Some(name)) {
                return Err(format!(
                    "doesn't cross group {name:?}; write that segment as {}",
                    network.spell(&ends(working))
                ));
            } else if route.len() == 2 {
                return Err(format!("is all of group {name:?}; remove `path`"));
            } else if ends(working).iter().any(|end| nodes.contains(end)) {
                return Err(format!(
                    "starts or ends in group {name:?}; a protected segment lies between transit nodes"
                ));
            }
        }
        network.check_route(&way.working)?;
        let oam =
            if groups.is_empty() { network.oam.clone() } else { network.oam.no_faster_than(OUTER_INTERVAL) };
        Lsp { name: &way.carrier, count: None, route: &route, over: &over, oam: &oam }.write(network);
        Ok(way)
    }
}
