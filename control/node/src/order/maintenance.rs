//! An operator's words for maintaining a path: which one, and what to do there.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::oam::Command;
use switchback_model::{Carrier, GroupId, LspId, Model, PortId, ServiceId, TransitId};
use switchback_wire::oam::echo::Downstream;

use crate::Order;
use crate::node::{Monitored, Place};

/// One echo request of `switchback ping` or `switchback trace`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProbeRequest {
    /// An LSP that ends at the node, a service or a port.
    pub path: String,
    pub sequence: u32,
    pub ttl: u8,
    /// Pad the message to this many bytes.
    pub length: u16,
    /// Ask each transit node where the path goes on.
    pub trace: bool,
    /// What the hop before gave as its way onward.
    pub expected: Option<Downstream>,
    /// How long to wait for the reply.
    pub wait: Duration,
}

impl ProbeRequest {
    pub const LONGEST_WAIT: Duration = Duration::from_secs(20);
    /// More labels than any path pushes.
    const MOST_LABELS: usize = 16;

    /// The order that sends it. Its answer is reported under `handle`.
    pub fn order(self, model: &Model, handle: u32) -> Result<Order, String> {
        let labels = self.expected.as_ref().map_or(0, |hop| hop.labels.len());
        if self.ttl == 0 || labels > Self::MOST_LABELS || self.wait > Self::LONGEST_WAIT {
            let (labels, wait) = (Self::MOST_LABELS, Self::LONGEST_WAIT);
            return Err(format!(
                "a probe has a TTL of 1 or more, at most {labels} labels, and a wait of at most {wait:?}"
            ));
        }
        match find(model, &self.path)? {
            Place::End(path) => Ok(Order::Probe { path, handle, request: Box::new(self) }),
            Place::Transit(..) => {
                Err(format!("{:?} only passes through this node; probe it from an end", self.path))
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
) -> Result<Order, String> {
    let looping = matches!(command, Command::Loopback | Command::ClearLoopback);
    let accepting = command == Command::AcceptPeer;
    if let Some(group) =
        model.groups.iter().position(|group| accepting && side.is_none() && group.name == name)
    {
        return Ok(Order::AcceptPeers(Carrier::Group(GroupId(group as u32))));
    }
    let place = match (find(model, name)?, side) {
        (Place::End(Monitored::Section(port)), None) if accepting => {
            return Ok(Order::AcceptPeers(Carrier::Port(port)));
        }
        (Place::Transit(..), _) if accepting => {
            Err(format!("{name:?} only passes through this node; give the command at its ends"))
        }
        (Place::Transit(..), _) if !looping => {
            Err(format!("{name:?} only passes through this node; lock it at its ends"))
        }
        (Place::Transit(id, _), Some("west")) => Ok(Place::Transit(id, 0)),
        (Place::Transit(id, _), Some("east")) => Ok(Place::Transit(id, 1)),
        (Place::Transit(..), _) => Err("add the side whose frames are turned back: west or east".into()),
        (Place::End(_), Some(side)) => Err(format!("the end of a path has no sides, so leave out {side:?}")),
        (Place::End(Monitored::Section(_)), _) if looping => {
            Err("a port can't be looped back; name one of its LSPs".into())
        }
        (Place::End(path), _) if path.oam(model).is_none() => {
            Err(format!("{name:?} has no OAM end point; give it an `oam` table in the node's file"))
        }
        (place, None) => Ok(place),
    }?;
    Ok(Order::Maintain(place, command))
}

/// The path that `NAME` or `KIND:NAME` names.
fn find(model: &Model, text: &str) -> Result<Place, String> {
    let (kind, name) = text.split_once(':').map_or((None, text), |(kind, name)| (Some(kind), name));
    let ids = |count: usize| 0..count as u32;
    let end = |kind, path: Monitored| (kind, path.name(model), Place::End(path));
    let lsps = ids(model.lsps.len()).map(|id| end("lsp", Monitored::Lsp(LspId(id))));
    let transits = (ids(model.transits.len()).map(TransitId))
        .map(|id| ("lsp", model[id].name.as_str(), Place::Transit(id, 0)));
    let services = ids(model.services.len()).map(|id| end("service", Monitored::Service(ServiceId(id))));
    let ports = ids(model.ports.len()).map(|id| end("port", Monitored::Section(PortId(id))));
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
