//! Operator commands (RFC 8227 section 5.3.1.1), and when section 5.3.3 rejects them.

use super::span::Span;
use super::{Direction, NodeId, Request, Sides};

/// Each names the span that it addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    LockoutOfProtection(Direction),
    LockoutOfWorking(Direction),
    ForcedSwitch(Direction),
    ManualSwitch(Direction),
    Exercise(Direction),
    /// Clears commands and wait-to-restore, on one span or on both.
    Clear(Option<Direction>),
}

/// Why a command or a message had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0} is in force on the ring")]
    Outranked(Request),
    #[error("lockout of working is in force; clear it first")]
    LockoutOfWorking,
    #[error("a neighbour uses another protection mode; give every node the same one")]
    ModeMismatch,
    #[error("nodes {0} and {1} are not neighbours on this ring")]
    UnknownSpan(NodeId, NodeId),
    #[error("this node's own message came back to it")]
    OwnMessage,
}

impl Command {
    /// Records the command on `spans`, where `highest` is the highest request on the ring.
    pub(super) fn apply(self, spans: &mut Sides<Span>, highest: Option<Request>) -> Result<(), Refusal> {
        let unless_above = |limit| match highest {
            Some(request) if request > limit => Err(Refusal::Outranked(request)),
            _ => Ok(()),
        };
        let (side, request) = match self {
            Self::LockoutOfProtection(side) => (side, Request::LockoutOfProtection),
            Self::ForcedSwitch(side) => (side, Request::ForcedSwitch),
            Self::ManualSwitch(side) => (side, Request::ManualSwitch),
            Self::Exercise(side) => {
                // Only states A and I take an exercise.
                if spans.iter().all(|span| span.served.is_none()) {
                    unless_above(Request::NoRequest)?;
                }
                if spans[side.opposite()].lockout_of_working {
                    return Err(Refusal::LockoutOfWorking);
                }
                (side, Request::Exercise)
            }
            Self::LockoutOfWorking(side) => return lock_out_working(spans, side),
            Self::Clear(only) => {
                for side in Direction::BOTH.into_iter().filter(|side| only.is_none_or(|only| only == *side)) {
                    withdraw(&mut spans[side]);
                    spans[side].lockout_of_working = false;
                }
                return Ok(());
            }
        };
        unless_above(request)?;
        if spans[side].lockout_of_working && request != Request::LockoutOfProtection {
            return Err(Refusal::LockoutOfWorking);
        }
        spans[side].command = Some(request);
        Ok(())
    }
}

fn lock_out_working(spans: &mut Sides<Span>, side: Direction) -> Result<(), Refusal> {
    let served = |side| spans[side].served.map(|top| top.request);
    match (served(side), served(side.opposite())) {
        (Some(request @ Request::LockoutOfProtection), _)
        | (_, Some(request @ Request::LockoutOfProtection)) => {
            return Err(Refusal::Outranked(request));
        }
        (None, Some(request)) if request > Request::WaitToRestore => {
            return Err(Refusal::Outranked(request));
        }
        // States H and I give way whichever span is addressed.
        (_, Some(Request::WaitToRestore | Request::Exercise)) => withdraw(&mut spans[side.opposite()]),
        _ => {}
    }
    withdraw(&mut spans[side]);
    spans[side].lockout_of_working = true;
    Ok(())
}

fn withdraw(span: &mut Span) {
    span.command = None;
    span.stop_waiting();
}
