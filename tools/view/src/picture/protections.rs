//! Groups and rings, in the same few words whatever their protocol.

use serde::Serialize;
use switchback_api::Snapshot;
use switchback_api::snapshot::{EthernetRing, Group, SharedRing};
use switchback_machines::erps;
use switchback_machines::linear::{self, Command};
use switchback_machines::rps::{self, Direction};

use super::{Listed, interface_of};

#[derive(Serialize)]
pub struct Protection {
    name: String,
    kind: String,
    state: String,
    is_at_rest: bool,
    /// Seconds until traffic returns, while a timer runs here.
    restores_in: Option<f64>,
    facts: Vec<(String, String)>,
    commands: Vec<Order>,
}

/// The words of `switchback command` after the name.
#[derive(Serialize)]
struct Order {
    verb: &'static str,
    argument: Option<String>,
    /// It isn't known that it would be refused now.
    is_open: bool,
}

enum Any<'a> {
    Group(&'a Group),
    EthernetRing(&'a EthernetRing),
    SharedRing(&'a SharedRing),
}

pub fn of(snapshot: &Snapshot) -> Listed<Protection> {
    let all = (snapshot.ethernet_rings.iter().map(Any::EthernetRing))
        .chain(snapshot.shared_rings.iter().map(Any::SharedRing))
        .chain(snapshot.groups.iter().map(Any::Group));
    Listed::of(all, |any| match any {
        Any::Group(it) => group(it),
        Any::EthernetRing(it) => ethernet_ring(it),
        Any::SharedRing(it) => shared_ring(it),
    })
}

fn or_nothing(message: Option<impl ToString>) -> String {
    message.map_or("nothing".into(), |message| message.to_string())
}

fn group(Group { name, status, .. }: &Group) -> Protection {
    let is_offered = |command: &Command| {
        status.mode != linear::Mode::Psc
            || matches!(command, Command::Lockout | Command::Force | Command::Manual | Command::Clear)
    };
    let order = |command: Command| Order {
        verb: command.verb(),
        argument: None,
        is_open: status.open_commands.contains(&command),
    };
    Protection {
        name: name.clone(),
        kind: format!("{} group, {}", status.protection_type, status.mode),
        state: status.state.to_string(),
        is_at_rest: status.state == linear::State::Normal,
        restores_in: status.restores_in.map(|left| left.as_secs_f64()),
        facts: vec![
            ("Path".into(), format!("takes from {}, sends on {}", status.selector, status.bridge)),
            ("Messages".into(), format!("sends {}, hears {}", status.sent, or_nothing(status.received))),
        ],
        commands: Command::ALL.into_iter().filter(is_offered).map(order).collect(),
    }
}

/// Each of `verbs` for each port, and then each of `plain` alone.
fn ring_orders(verbs: &[&'static str], ports: &[&String], plain: &[&'static str]) -> Vec<Order> {
    let for_ports =
        verbs.iter().flat_map(|verb| ports.iter().map(move |port| (*verb, Some(port.to_string()))));
    let all = for_ports.chain(plain.iter().map(|verb| (*verb, None)));
    all.map(|(verb, argument)| Order { verb, argument, is_open: true }).collect()
}

fn ring_ports(ring: &EthernetRing) -> impl Iterator<Item = (&String, erps::PortStatus)> {
    ring.links.iter().map(|link| &link.interface).zip(ring.status.ports.into_iter().flatten())
}

fn ethernet_ring(ring: &EthernetRing) -> Protection {
    let status = &ring.status;
    let port = |(name, port): (&String, erps::PortStatus)| {
        (name.clone(), port.blocked.map_or("forwarding".into(), |reason| format!("blocked: {reason}")))
    };
    let messages = format!("sends {}, last heard {}", or_nothing(status.sending), or_nothing(status.heard));
    let ports: Vec<_> = ring_ports(ring).map(|(name, _)| name).collect();
    Protection {
        name: ring.name.clone(),
        kind: format!("G.8032 ring, {}", status.role),
        state: status.state.to_string(),
        is_at_rest: status.state == erps::State::Idle,
        restores_in: ring.reverts_in.map(|left| left.as_secs_f64()),
        facts: ring_ports(ring).map(port).chain([("R-APS".into(), messages)]).collect(),
        commands: ring_orders(&["force", "manual"], &ports, &["clear"]),
    }
}

fn shared_ring(ring: &SharedRing) -> Protection {
    let status = &ring.status;
    let side = |direction: Direction| {
        let side = &status.sides[direction];
        let [sent, heard] =
            [side.sent, side.received].map(|message| or_nothing(message.map(|it| it.request)));
        let switched = if side.switched { "switched; " } else { "" };
        (ring.ports[direction].clone(), format!("{switched}sends {sent}, hears {heard}"))
    };
    let ports = Direction::BOTH.map(|direction| &ring.ports[direction]);
    Protection {
        name: ring.name.clone(),
        kind: format!("shared ring, {}", status.mode),
        state: status.state.to_string(),
        is_at_rest: status.state == rps::State::Idle,
        restores_in: ring.restores_in.map(|left| left.as_secs_f64()),
        facts: Direction::BOTH.map(side).into(),
        commands: ring_orders(
            &["force", "manual", "exercise", "lockout-of-working"],
            &ports,
            &["lockout", "clear"],
        ),
    }
}

/// Why rings keep traffic off an interface, if any does.
pub fn block(snapshot: &Snapshot, interface: &str) -> Option<String> {
    let blocks = snapshot.ethernet_rings.iter().flat_map(|ring| {
        let own = ring_ports(ring).filter(|(name, _)| *name == interface);
        own.filter_map(|(_, port)| Some((&ring.name, port.blocked?.to_string())))
    });
    let switches = snapshot.shared_rings.iter().filter(|ring| {
        Direction::BOTH.into_iter().any(|side| {
            ring.status.sides[side].switched && interface_of(snapshot, &ring.ports[side]) == Some(interface)
        })
    });
    let reasons: Vec<_> = (blocks.chain(switches.map(|ring| (&ring.name, "switched".into()))))
        .map(|(ring, reason)| format!("{ring}: {reason}"))
        .collect();
    (!reasons.is_empty()).then(|| reasons.join("; "))
}

/// Whether a ring keeps a VLAN off an interface.
pub fn blocks_vlan(snapshot: &Snapshot, interface: &str, vlan: u16) -> bool {
    let covers = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        matches!((first.parse::<u16>(), last.parse()), (Ok(first), Ok(last)) if (first..=last).contains(&vlan))
    };
    (snapshot.ethernet_rings.iter().filter(|ring| ring.vlans.split(", ").any(covers)))
        .any(|ring| ring_ports(ring).any(|(name, port)| name == interface && port.blocked.is_some()))
}

pub fn alarms(snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let groups = snapshot.groups.iter().flat_map(|Group { name, status, .. }| {
        status.alarms.iter().map(move |alarm| format!("group {name}: {}", status.explain(*alarm)))
    });
    let ethernet_rings = (snapshot.ethernet_rings.iter())
        .flat_map(|ring| ring.status.alarms.iter().map(|alarm| format!("ring {}: {alarm}", ring.name)));
    let shared_rings = snapshot.shared_rings.iter().flat_map(|ring| {
        let modes = ring.status.sides.iter().filter_map(|side| side.mode_mismatch);
        modes.map(|mode| format!("ring {}: a neighbour uses {mode}, so protection is off here", ring.name))
    });
    groups.chain(ethernet_rings).chain(shared_rings)
}
