//! An operator's words for maintaining a path: which one, and what to do there.

use switchback_api::ProbeRequest;
use switchback_machines::oam::Command;
use switchback_model::{Carrier, GroupId, LspId, Model, PortId, ServiceId, TransitId};

use super::OperatorCommand;
use crate::entity::{MaintenanceEntity, MaintenancePoint};

impl OperatorCommand {
    /// The command that sends an echo request. Its answer is reported under `handle`.
    pub fn probe(model: &Model, request: ProbeRequest, handle: u32) -> Result<Self, String> {
        let labels = request.expected.as_ref().map_or(0, |hop| hop.labels.len());
        if request.ttl == 0 || labels > ProbeRequest::MOST_LABELS || request.wait > ProbeRequest::LONGEST_WAIT
        {
            let (labels, wait) = (ProbeRequest::MOST_LABELS, ProbeRequest::LONGEST_WAIT);
            return Err(format!(
                "a probe has a TTL of 1 or more, at most {labels} labels, and a wait of at most {wait:?}"
            ));
        }
        match find(model, &request.path)? {
            MaintenancePoint::End(path) => {
                Ok(OperatorCommand::Probe { path, handle, request: Box::new(request) })
            }
            MaintenancePoint::Transit(..) => {
                Err(format!("{:?} only passes through this node; probe it from an end", request.path))
            }
        }
    }
}

/// Reads `switchback command NAME VERB [SIDE]` for a verb of RFC 6435, or `accept-peer`.
pub(super) fn parse(
    model: &Model,
    name: &str,
    command: Command,
    side: Option<&str>,
) -> Result<OperatorCommand, String> {
    let looping = matches!(command, Command::Loopback | Command::ClearLoopback);
    let accepting = command == Command::AcceptPeer;
    if let Some(group) =
        model.groups.iter().position(|group| accepting && side.is_none() && group.name == name)
    {
        return Ok(OperatorCommand::AcceptPeers(Carrier::Group(GroupId(group as u32))));
    }
    let place = match (find(model, name)?, side) {
        (MaintenancePoint::End(MaintenanceEntity::Section(port)), None) if accepting => {
            return Ok(OperatorCommand::AcceptPeers(Carrier::Port(port)));
        }
        (MaintenancePoint::Transit(..), _) if accepting => {
            Err(format!("{name:?} only passes through this node; give the command at its ends"))
        }
        (MaintenancePoint::Transit(..), _) if !looping => {
            Err(format!("{name:?} only passes through this node; lock it at its ends"))
        }
        (MaintenancePoint::Transit(id, _), Some("west")) => Ok(MaintenancePoint::Transit(id, 0)),
        (MaintenancePoint::Transit(id, _), Some("east")) => Ok(MaintenancePoint::Transit(id, 1)),
        (MaintenancePoint::Transit(..), _) => {
            Err("add the side whose frames are turned back: west or east".into())
        }
        (MaintenancePoint::End(_), Some(side)) => {
            Err(format!("the end of a path has no sides, so leave out {side:?}"))
        }
        (MaintenancePoint::End(MaintenanceEntity::Section(_)), _) if looping => {
            Err("a port can't be looped back; name one of its LSPs".into())
        }
        (MaintenancePoint::End(path), _) if path.oam(model).is_none() => {
            Err(format!("{name:?} has no OAM end point; give it an `oam` table in the node's file"))
        }
        (place, None) => Ok(place),
    }?;
    Ok(OperatorCommand::Maintain(place, command))
}

/// The path that `NAME` or `KIND:NAME` names.
fn find(model: &Model, text: &str) -> Result<MaintenancePoint, String> {
    let (kind, name) = text.split_once(':').map_or((None, text), |(kind, name)| (Some(kind), name));
    let ids = |count: usize| 0..count as u32;
    let end = |kind, path: MaintenanceEntity| (kind, path.name(model), MaintenancePoint::End(path));
    let lsps = ids(model.lsps.len()).map(|id| end("lsp", MaintenanceEntity::Lsp(LspId(id))));
    let transits = (ids(model.transits.len()).map(TransitId))
        .map(|id| ("lsp", model[id].name.as_str(), MaintenancePoint::Transit(id, 0)));
    let services =
        ids(model.services.len()).map(|id| end("service", MaintenanceEntity::Service(ServiceId(id))));
    let ports = ids(model.ports.len()).map(|id| end("port", MaintenanceEntity::Section(PortId(id))));
    let found = (lsps.chain(transits).chain(services).chain(ports))
        .filter(|&(own_kind, own_name, _)| own_name == name && kind.is_none_or(|kind| kind == own_kind));
    match found.collect::<Vec<_>>()[..] {
        [(.., place)] => Ok(place),
        [(first, ..), (second, ..), ..] => {
            Err(format!("{name:?} names two things; write {first}:{name} or {second}:{name}"))
        }
        [] => Err(match model.groups.iter().find(|group| group.name == name) {
            Some(group) => {
                let [working, protection] = [group.working, group.protection].map(|lsp| &model[lsp].name);
                format!("{name:?} is a group; name one of its LSPs, {working} or {protection}")
            }
            None => {
                format!("there is no LSP, service or port {text:?}; `switchback show counters` lists them")
            }
        }),
    }
}
