//! A command to a shared ring.

use switchback_api::InvalidRequest;
use switchback_api::command::{SharedRingVerb, Span};
use switchback_machines::rps::{Command, Direction};
use switchback_model::{Model, SharedRing};

pub(super) fn resolve(
    model: &Model,
    ring: &SharedRing,
    verb: SharedRingVerb,
    span: Option<&Span>,
) -> Result<Command, InvalidRequest> {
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
                return Err(InvalidRequest::NoSpan { span: name.clone(), ring: ring.name.clone(), ports });
            };
            Some(side)
        }
    };
    let command = match verb {
        // It acts on the whole ring, so the span matters only to the signalling.
        SharedRingVerb::Lockout => Some(Command::LockoutOfProtection(side.unwrap_or(Direction::Clockwise))),
        SharedRingVerb::LockoutOfWorking => side.map(Command::LockoutOfWorking),
        SharedRingVerb::Force => side.map(Command::ForcedSwitch),
        SharedRingVerb::Manual => side.map(Command::ManualSwitch),
        SharedRingVerb::Exercise => side.map(Command::Exercise),
        SharedRingVerb::Clear => Some(Command::Clear(side)),
    };
    command.ok_or(InvalidRequest::SpanNeeded { verb, ports })
}
