//! An operator's command, with the names in it looked up in the model.

mod ethernet_ring;
mod maintenance;
mod shared_ring;

use switchback_api::{Command, InvalidRequest, ProbeRequest};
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
    /// Looks up the names in a command.
    pub fn resolve(model: &Model, command: &Command) -> Result<Self, InvalidRequest> {
        let unknown = |name: &String| InvalidRequest::NoGroupOrRing(name.clone());
        match command {
            Command::Group { name, verb } => {
                Ok(Self::Group(find_group(model, name).ok_or_else(|| unknown(name))?, *verb))
            }
            Command::EthernetRing { name, verb, port } => {
                let rings = &model.bridge.rings;
                let ring = rings.iter().position(|ring| ring.name == *name).ok_or_else(|| unknown(name))?;
                Ok(Self::EthernetRing(
                    ring,
                    ethernet_ring::resolve(model, &rings[ring], *verb, port.as_deref())?,
                ))
            }
            Command::SharedRing { name, verb, span } => {
                let mut rings = (0..).map(SharedRingId).zip(&model.shared_rings);
                let (id, ring) = rings.find(|(_, ring)| ring.name == *name).ok_or_else(|| unknown(name))?;
                Ok(Self::SharedRing(id, shared_ring::resolve(model, ring, *verb, span.as_ref())?))
            }
            Command::Path { path, verb, side } => maintenance::resolve(model, path, *verb, *side),
        }
    }
}

fn find_group(model: &Model, name: &str) -> Option<GroupId> {
    model.groups.iter().position(|group| group.name == name).map(|index| GroupId(index as u32))
}
