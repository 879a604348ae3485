//! A command to an Ethernet ring.

use switchback_api::InvalidRequest;
use switchback_api::command::EthernetRingVerb;
use switchback_machines::erps::Command;
use switchback_model::{EthernetRing, Model};
use switchback_wire::erps::RingPort;

use crate::entity::MaintenanceEntity;

pub(super) fn resolve(
    model: &Model,
    ring: &EthernetRing,
    verb: EthernetRingVerb,
    port: Option<&str>,
) -> Result<Command, InvalidRequest> {
    let names = || ring.ports.iter().map(|&port| MaintenanceEntity::BridgePort(port).name(model));
    let port = names().position(|name| Some(name) == port).map(|index| RingPort::BOTH[index]);
    let command = match verb {
        EthernetRingVerb::Force => port.map(Command::Force),
        EthernetRingVerb::Manual => port.map(Command::Manual),
        // A node has one switch at most, so a port would add nothing.
        EthernetRingVerb::Clear => Some(Command::Clear),
    };
    command.ok_or_else(|| InvalidRequest::PortNeeded { verb, ports: names().map(Into::into).collect() })
}
