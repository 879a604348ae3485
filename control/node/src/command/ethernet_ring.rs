//! The words of a command to an Ethernet ring.

use switchback_machines::erps::Command;
use switchback_model::reader::choose;
use switchback_model::{EthernetRing, Model};
use switchback_wire::erps::RingPort;

use crate::entity::MaintenanceEntity;

type Verb = fn(Option<RingPort>) -> Option<Command>;

const VERBS: [(&str, Verb); 3] = [
    ("force", |port| port.map(Command::Force)),
    ("manual", |port| port.map(Command::Manual)),
    // A node has one switch at most, so a port would add nothing.
    ("clear", |_| Some(Command::Clear)),
];

/// Reads `VERB [PORT]`.
pub(super) fn parse(
    model: &Model,
    ring: &EthernetRing,
    verb: &str,
    port: Option<&str>,
) -> Result<Command, String> {
    let names: Vec<_> =
        ring.ports.iter().map(|&port| MaintenanceEntity::BridgePort(port).name(model)).collect();
    let side = names.iter().position(|name| Some(*name) == port).map(|side| RingPort::BOTH[side]);
    choose(verb, &VERBS)?(side)
        .ok_or_else(|| format!("`{verb}` takes the ring port to block: {}", names.join(" or ")))
}
