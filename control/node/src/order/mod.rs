//! An operator's command, once its words have been understood.

mod maintenance;
mod shared_ring;

pub use maintenance::ProbeRequest;
use switchback_machines::{erps, linear, oam, rps};
use switchback_model::{EthernetRing, GroupId, Model, SharedRingId};
use switchback_wire::erps::RingPort;

use crate::node::{Monitored, Place};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    Group(GroupId, linear::Command),
    Maintain(Place, oam::Command),
    Probe { path: Monitored, handle: u32, request: Box<ProbeRequest> },
    EthernetRing(usize, erps::Command),
    SharedRing(SharedRingId, rps::Command),
}

impl Order {
    /// Reads `switchback command NAME VERB [ARGUMENT]`.
    pub fn parse(model: &Model, name: &str, verb: &str, argument: Option<&str>) -> Result<Self, String> {
        if let Some(command) = oam::Command::from_verb(verb) {
            return maintenance::parse(model, name, command, argument);
        }
        if let Some(ring) = model.bridge.rings.iter().position(|ring| ring.name == name) {
            let command = ethernet_ring_command(model, &model.bridge.rings[ring], verb, argument)?;
            return Ok(Self::EthernetRing(ring, command));
        }
        if let Some((id, ring)) =
            (0..).map(SharedRingId).zip(&model.shared_rings).find(|(_, ring)| ring.name == name)
        {
            return Ok(Self::SharedRing(id, shared_ring::parse(model, ring, verb, argument)?));
        }
        let Some(group) = model.groups.iter().position(|group| group.name == name) else {
            return Err(format!("there is no group or ring {name:?}; `switchback show` lists them"));
        };
        if let Some(argument) = argument {
            return Err(format!("a group's command takes nothing after the verb, so leave out {argument:?}"));
        }
        let command = verb.parse().map_err(|unknown: linear::UnknownCommand| unknown.to_string())?;
        Ok(Self::Group(GroupId(group as u32), command))
    }
}

fn ethernet_ring_command(
    model: &Model,
    ring: &EthernetRing,
    verb: &str,
    port: Option<&str>,
) -> Result<erps::Command, String> {
    let names: Vec<_> =
        ring.ports.iter().map(|&port| model[model.bridge.ports[port].interface].name.as_str()).collect();
    let side = || {
        let side = names.iter().position(|name| Some(*name) == port).map(|side| RingPort::BOTH[side]);
        side.ok_or_else(|| format!("`{verb}` takes the ring port to block: {}", names.join(" or ")))
    };
    match verb {
        "force" => side().map(erps::Command::Force),
        "manual" => side().map(erps::Command::Manual),
        // A node has one switch at most, so a port would add nothing.
        "clear" => Ok(erps::Command::Clear),
        _ => Err(format!("an Ethernet ring has no command {verb:?}; use force PORT, manual PORT or clear")),
    }
}
