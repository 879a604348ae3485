//! A command to an Ethernet ring.

use switchback_api::InvalidRequest;
use switchback_api::command::EthernetRingVerb;
use switchback_machines::erps;
use switchback_model::Model;
use switchback_wire::erps::RingPort;

use crate::entity::MaintenanceEntity;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    pub ring: usize,
    pub action: erps::Command,
}

impl Command {
    pub fn resolve(
        model: &Model,
        name: &str,
        verb: EthernetRingVerb,
        port: Option<&str>,
    ) -> Result<Self, InvalidRequest> {
        let ring = model.bridge.rings.iter().position(|ring| ring.name == name);
        let ring = ring.ok_or_else(|| InvalidRequest::NoGroupOrRing(name.into()))?;
        let names = || {
            model.bridge.rings[ring].ports.iter().map(|&port| MaintenanceEntity::BridgePort(port).name(model))
        };
        let port = names().position(|name| Some(name) == port).map(|index| RingPort::BOTH[index]);
        let action = match verb {
            EthernetRingVerb::Force => port.map(erps::Command::Force),
            EthernetRingVerb::Manual => port.map(erps::Command::Manual),
            // A node has one switch at most, so a port would add nothing.
            EthernetRingVerb::Clear => Some(erps::Command::Clear),
        };
        let action = action
            .ok_or_else(|| InvalidRequest::PortNeeded { verb, ports: names().map(Into::into).collect() })?;
        Ok(Self { ring, action })
    }
}
