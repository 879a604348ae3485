//! The words of a command to a shared ring.

use switchback_machines::rps::{Command, Direction};
use switchback_model::reader::choose;
use switchback_model::{Model, SharedRing};

type Verb = fn(Option<Direction>) -> Option<Command>;

const VERBS: [(&str, Verb); 6] = [
    // It acts on the whole ring, so the span matters only to the signalling.
    ("lockout", |side| Some(Command::LockoutOfProtection(side.unwrap_or(Direction::Clockwise)))),
    ("lockout-of-working", |side| side.map(Command::LockoutOfWorking)),
    ("force", |side| side.map(Command::ForcedSwitch)),
    ("manual", |side| side.map(Command::ManualSwitch)),
    ("exercise", |side| side.map(Command::Exercise)),
    ("clear", |side| Some(Command::Clear(side))),
];

/// Reads `VERB [PORT]`. A span can be named by its port, by its direction or by the neighbour.
pub(super) fn parse(
    model: &Model,
    ring: &SharedRing,
    verb: &str,
    span: Option<&str>,
) -> Result<Command, String> {
    let port = |side| model[ring.ports[side]].name.as_str();
    let ports = Direction::BOTH.map(port).join(" or ");
    let find = |word: &str| {
        let by =
            |name: &dyn Fn(Direction) -> String| Direction::BOTH.into_iter().find(|side| name(*side) == word);
        by(&|side| port(side).into())
            .or_else(|| by(&|side| side.to_string()))
            .or_else(|| by(&|side| ring.name_of(ring.config.ring.neighbour(side)).into()))
            .ok_or_else(|| format!("{word:?} is not a span of ring {} here; use {ports}", ring.name))
    };
    let command = choose(verb, &VERBS)?;
    command(span.map(find).transpose()?)
        .ok_or_else(|| format!("{verb} addresses one span; add its port, {ports}"))
}
