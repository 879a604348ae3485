//! `[bridge]`, `[[bridge_port]]` and `[management]`: the learning bridge and its ports.

use std::collections::BTreeMap;
use std::time::Duration;

use toml::de::DeValue;

use super::{Draft, VLANS, claims, ethernet_ring, link_check};
use crate::reader::{Place, Subnet, Table, Value};
use crate::timers::bounded;
use crate::{Bridge, BridgePort, Role, Stack, Vlans};

/// The bridge's end of the veth pair that leads to the node's own stack.
const STACK_PORT: &str = "sb-stack";
/// IEEE 802.1Q's range.
const AGEING: std::ops::RangeInclusive<Duration> = Duration::from_secs(10)..=Duration::from_secs(1_000_000);

impl Value for Vlans {
    fn read(value: &DeValue) -> Result<Self, String> {
        let mut ranges = BTreeMap::new();
        read_ranges(value, &mut ranges)?;
        let mut vlans = Self::default();
        for (first, last) in ranges {
            let next = vlans.0.last().map_or(first, |highest| first.max(highest + 1));
            vlans.0.extend(next..=last);
        }
        Ok(vlans)
    }
}

/// Keeps the longest range that starts at each VLAN, so that repeats cost no more than their text.
fn read_ranges(value: &DeValue, ranges: &mut BTreeMap<u16, u16>) -> Result<(), String> {
    if let Some(items) = value.as_array() {
        return items.iter().try_for_each(|item| read_ranges(item.get_ref(), ranges));
    }
    let text = i64::read(value).map(|id| id.to_string()).or_else(|_| String::read(value))?;
    let id = |text: &str| text.trim().parse::<u16>().ok().filter(|id| VLANS.contains(id));
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let Some((first, last)) = id(first).zip(id(last)).filter(|(first, last)| first <= last) else {
            let part = part.trim();
            return Err(format!("{part:?} is not a VLAN or a range; use 1 to 4094, as in \"10-20, 30\""));
        };
        let longest = ranges.entry(first).or_default();
        *longest = last.max(*longest);
    }
    Ok(())
}

/// Reads the keys of `[bridge]` that a lab file has too.
pub fn read_settings(table: &Table, bridge: &mut Bridge) {
    bridge.ageing = table.get_with("ageing", |time| bounded(time, AGEING)).unwrap_or(bridge.ageing);
    let size = table.number("table_size", 64..=1 << 22).map(u32::next_power_of_two);
    bridge.table_size = size.unwrap_or(bridge.table_size);
}

/// Reads a port's `tag`, as its TPID.
pub fn read_tag(table: &Table) -> Option<u16> {
    table.choice("tag", &[("802.1q", BridgePort::CUSTOMER_TAG), ("802.1ad", BridgePort::SERVICE_TAG)])
}

/// Reads a port's `storm` table.
pub fn read_storm(port: &Table) -> [Option<u32>; 3] {
    let limits = |table: &Table| {
        Some(["broadcast", "multicast", "unknown_unicast"].map(|key| table.number(key, 1..=100_000_000)))
    };
    port.table("storm", limits).unwrap_or_default()
}

/// Reads a port's `local_stack` and `forward_bpdus`, which a lab file has too.
pub fn read_link_local(port: &Table) -> (Option<bool>, bool) {
    (port.get("local_stack"), port.get("forward_bpdus").unwrap_or(true))
}

pub(super) fn read(top: &Table, draft: &mut Draft) {
    top.table("bridge", |table| {
        read_settings(table, &mut draft.model.bridge);
        draft.model.bridge.node_id = table.get("node_id");
        Some(())
    });
    // Where each port has the keys that are checked once the rings are known.
    let (mut places, mut unchecked) = (Vec::new(), Vec::new());
    top.each("bridge_port", |table| {
        places.extend(
            read_port(table, draft, &mut unchecked)
                .map(|()| ["vlans", "untagged", "forward_bpdus", "bpdu_vlan"].map(|key| table.place(key))),
        );
    });
    let listed = places.len();
    top.table("management", |table| {
        read_management(table, draft).map(|()| places.push([table.place("vlan"); 4]))
    });
    ethernet_ring::read_all(top, draft);
    if top.is_sound() {
        for (index, places) in places.into_iter().enumerate() {
            let section = if index < listed { "bridge_port" } else { "management" };
            check_port(&mut draft.model.bridge, index, places, |place, why| {
                top.error_at(place, section, why)
            });
        }
        link_check::complete(&mut draft.model, &unchecked);
    }
}

/// A port whose continuity check is turned off is added to `unchecked`.
fn read_port(table: &Table, draft: &mut Draft, unchecked: &mut Vec<crate::InterfaceId>) -> Option<()> {
    let name = table.get::<String>(table.required("interface", "\"eth1\""));
    let interface = name.and_then(|name| draft.claims.interface(table, "interface", &name, Role::Bridge));
    let (vlans, untagged) = (table.get("vlans").unwrap_or_default(), table.number("untagged", VLANS));
    let (tag, storm) = (read_tag(table), read_storm(table));
    let ((local_stack, forward_bpdus), bpdu_vlan) =
        (read_link_local(table), table.number("bpdu_vlan", VLANS));
    if !forward_bpdus && bpdu_vlan.is_some() {
        table.error("bpdu_vlan", "contradicts `forward_bpdus = false`; remove one of them");
    }
    let check = table.table("oam", link_check::read);
    if table.has("oam") && check.is_none() {
        unchecked.extend(interface);
    }
    let port = BridgePort::new(interface?);
    if draft.model.bridge.ports.iter().any(|other| other.interface == port.interface) {
        table.error("interface", "already has a `[[bridge_port]]`; put all its keys in one");
        return None;
    }
    let tpid = tag.unwrap_or(port.tpid);
    draft.model.bridge.ports.push(BridgePort {
        tpid,
        vlans,
        untagged,
        storm,
        local_stack,
        forward_bpdus,
        bpdu_vlan,
        check,
        ..port
    });
    Some(())
}

fn read_management(table: &Table, draft: &mut Draft) -> Option<()> {
    let name = table.get("interface").unwrap_or_else(|| String::from("mgmt"));
    let vlan = table.number(table.required("vlan", "10"), VLANS);
    let address = table.get("address").map(|Subnet(address, length)| (address, length));
    if !claims::is_interface_name(&name) || name == STACK_PORT {
        table.error(
            "interface",
            format!("{name:?} can't be a new Linux interface; use up to 15 letters and digits"),
        );
    }
    let port = BridgePort::new(draft.claims.interface(table, "interface", STACK_PORT, Role::Bridge)?);
    let stack = Some(Stack { interface: name, address });
    draft.model.bridge.ports.push(BridgePort { untagged: Some(vlan?), forward_bpdus: false, stack, ..port });
    Some(())
}

/// A ring port carries only what a ring protects, and no other port carries R-APS.
fn check_port(
    bridge: &mut Bridge,
    index: usize,
    [tagged, untagged, forward_bpdus, bpdu_vlan]: [Place; 4],
    error: impl Fn(Place, String),
) {
    let port = &mut bridge.ports[index];
    let mut own_rings = bridge.rings.iter().filter(|ring| ring.ports.contains(&index)).peekable();
    if let Some(ring) = own_rings.peek() {
        if !port.vlans.0.is_empty() {
            let remedy = "remove `vlans` here, and list them in the ring";
            error(tagged, format!("a port of ring {:?} carries only protected VLANs; {remedy}", ring.name));
        }
        if !port.forward_bpdus || port.bpdu_vlan.is_some() {
            let why = format!(
                "a port of ring {:?} carries all BPDUs as they come; set this on a customer's port",
                ring.name
            );
            error(if port.forward_bpdus { bpdu_vlan } else { forward_bpdus }, why);
        }
        if let Some(vlan) = port.untagged.filter(|vlan| !own_rings.any(|ring| ring.vlans.0.contains(vlan))) {
            error(
                untagged,
                format!("no ring on this port protects VLAN {vlan}; add it to the ring's `vlans`"),
            );
        }
        return;
    }
    port.vlans.0.extend(port.untagged);
    if let Some(vlan) = port.bpdu_vlan.filter(|vlan| !port.vlans.0.contains(vlan)) {
        error(bpdu_vlan, format!("the port isn't in VLAN {vlan}; name one of its `vlans`"));
    }
    if port.vlans.0.is_empty() && port.check.is_none() {
        error(
            tagged,
            "the port is in no VLAN and no ring; add `untagged = 10` or `vlans = \"10-20\"`".into(),
        );
    }
    for ring in bridge.rings.iter().filter(|ring| port.vlans.0.contains(&ring.raps_vlan)) {
        let place = if port.untagged == Some(ring.raps_vlan) { untagged } else { tagged };
        error(
            place,
            format!("VLAN {} carries the R-APS of ring {:?}; leave it out", ring.raps_vlan, ring.name),
        );
    }
}
