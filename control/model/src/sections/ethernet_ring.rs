//! `[[ethernet_ring]]`: one G.8032 instance.

use std::time::Duration;

use switchback_machines::erps::{Config, Role, Topology};
use switchback_wire::Mac;
use switchback_wire::erps::{RingId, RingPort, Version};

use super::{Draft, VLANS};
use crate::limits::MAX_ETHERNET_RINGS;
use crate::reader::{Name, Names, OneOrMore, Table};
use crate::timers::Timers;
use crate::{BridgePort, EthernetRing, Vlans};

/// Reads the keys that every node of a ring has alike, which a lab file has too.
pub fn read_config(table: &Table, timers: Timers) -> (Config, RingId) {
    let mut config = Config::new(Mac::default());
    config.level = table.number("level", 0..=7).unwrap_or(config.level);
    table.set("revertive", &mut config.revertive);
    for (key, timer, range, step) in [
        ("guard", &mut config.guard, Config::GUARD, Duration::from_millis(10)),
        ("hold_off", &mut config.hold_off, Config::HOLD_OFF, Duration::from_millis(100)),
        ("wait_to_restore", &mut config.wait_to_restore, Config::WAIT_TO_RESTORE, Duration::from_mins(1)),
    ] {
        *timer = timers.read(table, key, "G.8032's", range, step).unwrap_or(*timer);
    }
    let ring_id = table.get_with("ring_id", |id: u32| id.try_into()).unwrap_or(RingId::FIRST);
    if table.number("compatible_version", 1..=2) == Some(1) {
        config.version = Version::V1;
        if !config.revertive {
            table.error("revertive", "version 1 always reverts; remove this, or `compatible_version`");
        }
        if ring_id != RingId::FIRST {
            table.error("ring_id", "version 1 has only ring ID 1; remove this, or `compatible_version`");
        }
    }
    (config, ring_id)
}

pub(super) fn read_all(top: &Table, draft: &mut Draft) {
    let mut names = Names::new("Ethernet ring");
    top.each_by_rank("ethernet_ring", &depths(top), |table| {
        let ring = read(table, draft, &names);
        let rings = &mut draft.model.bridge.rings;
        if let Some(ring) =
            ring.filter(|ring| names.declare(table, "name", &ring.name, rings.len()).is_some())
        {
            rings.iter().for_each(|other| check_apart(table, &ring, other));
            rings.push(ring);
        }
    });
    // The end of a sub-ring may have been read before some of the rings that share its VLANs.
    let rings = &mut draft.model.bridge.rings;
    for index in 0..rings.len() {
        let ring = &rings[index];
        if ring.ports.len() == 1 {
            rings[index].attached_to =
                attachments(rings, ring.attached_to.first().copied(), &ring.vlans, ring.raps_vlan);
        }
    }
}

/// How many rings each is attached below, so that it can be read after those, wherever it stands. The end of a virtual
/// channel that names none counts as one below. The first ring gives the node its ID, so no other may move.
fn depths(top: &Table) -> Vec<usize> {
    let mut rings: Vec<[Option<String>; 2]> = Vec::new();
    let mut needs_carrier = Vec::new();
    top.preview("ethernet_ring", |table| {
        if rings.len() == MAX_ETHERNET_RINGS {
            return table.error("name", format!("a node has at most {MAX_ETHERNET_RINGS} Ethernet rings"));
        }
        rings.push(["name", "attached_to"].map(|key| table.get(key)));
        let is_end = table.get("ports").is_some_and(|OneOrMore::<String>(ports)| ports.len() == 1);
        needs_carrier.push(is_end && table.get("virtual_channel") == Some(true) && !table.has("attached_to"));
    });
    let above = |[_, to]: &&[Option<String>; 2]| rings.iter().find(|[name, _]| to.is_some() && name == to);
    let depth = |ring| std::iter::successors(Some(ring), above).take(rings.len()).count();
    rings.iter().zip(needs_carrier).map(|(ring, needs)| depth(ring) + usize::from(needs)).collect()
}

fn read(table: &Table, draft: &mut Draft, earlier: &Names<usize>) -> Option<EthernetRing> {
    let name = table.get(table.required("name", "\"metro\"")).map(|Name(name)| name);
    if name
        .as_ref()
        .is_some_and(|name| draft.paths.get(name).is_some() || draft.shared_rings.get(name).is_some())
    {
        table.error(
            "name",
            "is also that of an LSP, a group or a shared ring; rename one, so that commands find it",
        );
    }
    let sub_ring = table.get("sub_ring").unwrap_or(false);
    let ports =
        table.get_with(table.required("ports", "[\"eth1\", \"eth2\"]"), |OneOrMore::<String>(ports)| {
            match &ports[..] {
                [a, b] if a != b => Ok(ports),
                [_] if sub_ring => Ok(ports),
                _ => Err("name two different interfaces, or one at the end of a `sub_ring`".into()),
            }
        });
    let vlans = table.get::<Vlans>(table.required("vlans", "\"10-20, 30\""));
    let raps_vlan = table.number(table.required("raps_vlan", "4001"), VLANS);
    let (mut config, ring_id) = read_config(table, draft.timers);
    config.role = read_role(table, ports.as_deref().unwrap_or_default());
    if config.version == Version::V1 && matches!(config.role, Role::Neighbour(_)) {
        table.error("role", "version 1 has no RPL neighbour; remove this, or `compatible_version`");
    }

    let interconnection = ports.as_ref().is_some_and(|ports| ports.len() == 1);
    let virtual_channel = table.get("virtual_channel").unwrap_or(false);
    let named = table.get_with("attached_to", |name: String| earlier.find(&name));
    let propagate_tc = table.get("propagate_tc").unwrap_or(true);
    if sub_ring {
        // Vendors' defaults differ, and every node must agree.
        table.required("virtual_channel", "true");
        config.topology = Topology::SubRing { virtual_channel, interconnection };
    } else {
        table.refuse(&["virtual_channel"], "is for a sub-ring; remove it, or add `sub_ring = true`");
    }
    if !interconnection && ports.is_some() {
        table.refuse(
            &["attached_to", "propagate_tc"],
            "is for the end of a sub-ring, which has one port; remove it",
        );
    }

    let (vlans, raps_vlan) = (vlans?, raps_vlan?);
    if vlans.0.contains(&raps_vlan) {
        table
            .error("raps_vlan", format!("{raps_vlan} is among the ring's own `vlans`; take it out of those"));
    }
    let rings = &draft.model.bridge.rings;
    let attached_to = if interconnection { attachments(rings, named, &vlans, raps_vlan) } else { Vec::new() };
    let above = attached_to.first().map(|&index| &rings[index]);
    if interconnection && virtual_channel && above.is_none() {
        table.required("attached_to", "\"the-major-ring\"");
    }
    if let Some(above) = above.filter(|above| virtual_channel && !above.vlans.0.contains(&raps_vlan)) {
        let remedy = format!("add {raps_vlan} to its `vlans`, on all its nodes");
        table.error(
            "raps_vlan",
            format!("the virtual channel needs ring {:?} to carry it; {remedy}", above.name),
        );
    }
    let ports = ports?.iter().map(|name| ring_port(table, draft, name)).collect::<Option<_>>()?;
    Some(EthernetRing { name: name?, ports, vlans, ring_id, raps_vlan, config, attached_to, propagate_tc })
}

/// The rings above a sub-ring's end. First is the one that is `named`, or else one that can carry its virtual channel.
fn attachments(rings: &[EthernetRing], named: Option<usize>, vlans: &Vlans, raps_vlan: u16) -> Vec<usize> {
    let carries_channel = |index: usize| rings[index].vlans.0.contains(&raps_vlan);
    let is_above = |&index: &usize| {
        let shares_traffic = carries_channel(index) || !rings[index].vlans.0.is_disjoint(&vlans.0);
        Some(index) == named || rings[index].ports.len() == 2 && shares_traffic
    };
    let mut above: Vec<_> = (0..rings.len()).filter(is_above).collect();
    above.sort_by_key(|&index| (Some(index) != named, !carries_channel(index)));
    above
}

fn read_role(table: &Table, ports: &[String]) -> Role {
    let neighbour = Some(Role::Neighbour as fn(RingPort) -> Role);
    let roles =
        [("neighbour", neighbour), ("neighbor", neighbour), ("owner", Some(Role::Owner)), ("none", None)];
    let Some(role) = table.choice("role", &roles).flatten() else {
        table.refuse(&["rpl"], "is for the RPL's owner and neighbour; remove it, or add `role = \"owner\"`");
        return Role::Plain;
    };
    let rpl = table.get_with(table.required("rpl", "\"eth2\""), |name: String| {
        let place = ports.iter().position(|port| *port == name);
        place.ok_or_else(|| {
            format!("{name:?} is not among the ring's `ports`; name the one that faces the RPL")
        })
    });
    rpl.map_or(Role::Plain, |place| role(RingPort::BOTH[place]))
}

/// A ring port needs no `[[bridge_port]]` of its own.
fn ring_port(table: &Table, draft: &mut Draft, name: &str) -> Option<usize> {
    let interface = draft.claims.interface(table, "ports", name, crate::Role::Bridge)?;
    let ports = &mut draft.model.bridge.ports;
    Some(ports.iter().position(|port| port.interface == interface).unwrap_or_else(|| {
        ports.push(BridgePort::new(interface));
        ports.len() - 1
    }))
}

/// One ring alone controls each VLAN of a link, and R-APS channels are never shared (Amendment 1, clause 6).
fn check_apart(table: &Table, ring: &EthernetRing, other: &EthernetRing) {
    let name = &other.name;
    let share_a_port = ring.ports.iter().any(|port| other.ports.contains(port));
    let channel = ring.ends_virtual_channel() || other.ends_virtual_channel();
    if ring.raps_vlan == other.raps_vlan && (share_a_port || channel) {
        table.error("raps_vlan", format!("is also the R-APS VLAN of ring {name:?}; give each ring its own"));
    } else if share_a_port && other.vlans.0.contains(&ring.raps_vlan) {
        table.error("raps_vlan", format!("ring {name:?} protects this VLAN on the same port; pick another"));
    }
    let taken = |vlan: &&u16| other.vlans.0.contains(vlan) || **vlan == other.raps_vlan;
    if let Some(vlan) = ring.vlans.0.iter().find(taken).filter(|_| share_a_port) {
        table.error(
            "vlans",
            format!("ring {name:?} has VLAN {vlan} on the same port; give it to one of them"),
        );
    }
}
