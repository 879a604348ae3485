//! A command to a shared ring.

use switchback_api::InvalidRequest;
use switchback_api::command::{SharedRingVerb, Span};
use switchback_machines::rps::{self, Direction};
use switchback_model::{Model, SharedRingId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    pub ring: SharedRingId,
    pub action: rps::Command,
}

impl Command {
    pub fn resolve(
        model: &Model,
        name: &str,
        verb: SharedRingVerb,
        span: Option<&Span>,
    ) -> Result<Self, InvalidRequest> {
        let found = (0..).map(SharedRingId).zip(&model.shared_rings).find(|(_, ring)| ring.name == name);
        let (id, ring) = found.ok_or_else(|| InvalidRequest::NoGroupOrRing(name.into()))?;
        let port = |side| model[ring.ports[side]].name.clone();
        let ports = Direction::BOTH.map(port);
        let side = match span {
            None => None,
            Some(Span::Direction(side)) => Some(*side),
            Some(Span::Named(name)) => {
                let by_port = Direction::BOTH.into_iter().find(|&side| port(side) == *name);
                let by_neighbour = Direction::BOTH
                    .into_iter()
                    .find(|&side| ring.name_of(ring.config.ring.neighbour(side)) == name);
                let Some(side) = by_port.or(by_neighbour) else {
                    return Err(InvalidRequest::NoSpan {
                        span: name.clone(),
                        ring: ring.name.clone(),
                        ports,
                    });
                };
                Some(side)
            }
        };
        let action = match verb {
            // It acts on the whole ring, so the span matters only to the signalling.
            SharedRingVerb::Lockout => {
                Some(rps::Command::LockoutOfProtection(side.unwrap_or(Direction::Clockwise)))
            }
            SharedRingVerb::LockoutOfWorking => side.map(rps::Command::LockoutOfWorking),
            SharedRingVerb::Force => side.map(rps::Command::ForcedSwitch),
            SharedRingVerb::Manual => side.map(rps::Command::ManualSwitch),
            SharedRingVerb::Exercise => side.map(rps::Command::Exercise),
            SharedRingVerb::Clear => Some(rps::Command::Clear(side)),
        };
        Ok(Self { ring: id, action: action.ok_or(InvalidRequest::SpanNeeded { verb, ports })? })
    }
}
