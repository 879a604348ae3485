//! An operator's command, once its words have been understood.

mod ethernet_ring;
mod maintenance;
mod shared_ring;

use switchback_api::ProbeRequest;
use switchback_machines::{erps, linear, oam, rps};
use switchback_model::{Carrier, GroupId, Model, SharedRingId};

use crate::entity::{MaintenanceEntity, MaintenancePoint};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OperatorCommand {
    Group(GroupId, linear::Command),
    Maintain(MaintenancePoint, oam::Command),
    /// Of every end point at or above a port or a group.
    AcceptPeers(Carrier),
    Probe {
        path: MaintenanceEntity,
        handle: u32,
        request: Box<ProbeRequest>,
    },
    EthernetRing(usize, erps::Command),
    SharedRing(SharedRingId, rps::Command),
}

impl OperatorCommand {
    /// Reads `switchback command NAME VERB [ARGUMENT]`.
    pub fn parse(model: &Model, name: &str, verb: &str, argument: Option<&str>) -> Result<Self, String> {
        if let Some(command) = oam::Command::from_verb(verb) {
            return maintenance::parse(model, name, command, argument);
        }
        if let Some(ring) = model.bridge.rings.iter().position(|ring| ring.name == name) {
            let command = ethernet_ring::parse(model, &model.bridge.rings[ring], verb, argument)?;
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
