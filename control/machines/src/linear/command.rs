//! An operator's commands, and the reasons for which a group refuses an input.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use switchback_wire::Malformed;

use super::{Alarm, Mode, Request, State};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    Lockout,
    Force,
    Manual,
    ManualToWorking,
    Exercise,
    Freeze,
    ClearFreeze,
    Clear,
}

impl Command {
    pub const ALL: [Self; 8] = [
        Self::Lockout,
        Self::Force,
        Self::Manual,
        Self::ManualToWorking,
        Self::Exercise,
        Self::Freeze,
        Self::ClearFreeze,
        Self::Clear,
    ];

    pub fn verb(self) -> &'static str {
        match self {
            Self::Lockout => "lockout",
            Self::Force => "force",
            Self::Manual => "manual",
            Self::ManualToWorking => "manual-to-working",
            Self::Exercise => "exercise",
            Self::Freeze => "freeze",
            Self::ClearFreeze => "clear-freeze",
            Self::Clear => "clear",
        }
    }

    /// The request that stands for as long as the command does.
    pub(super) fn request(self) -> Option<Request> {
        match self {
            Self::Lockout => Some(Request::Lockout),
            Self::Force => Some(Request::Force),
            Self::Manual => Some(Request::Manual),
            Self::ManualToWorking => Some(Request::ManualToWorking),
            Self::Exercise => Some(Request::Exercise),
            Self::Freeze | Self::ClearFreeze | Self::Clear => None,
        }
    }

    pub(super) fn exists_in(self, mode: Mode) -> bool {
        mode != Mode::Psc || matches!(self, Self::Lockout | Self::Force | Self::Manual | Self::Clear)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.verb())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a command for a group; use one of: {verbs}", verbs = Command::ALL.map(Command::verb).join(", "))]
pub struct UnknownCommand(pub String);

impl FromStr for Command {
    type Err = UnknownCommand;

    fn from_str(verb: &str) -> Result<Self, UnknownCommand> {
        Self::ALL
            .into_iter()
            .find(|command| command.verb() == verb)
            .ok_or_else(|| UnknownCommand(verb.to_owned()))
    }
}

/// Why a command or a message changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("outranked by {0}")]
    Outranked(State),
    #[error("the group is frozen; give clear-freeze first")]
    Frozen,
    #[error("switching is suspended by {0}")]
    Suspended(Alarm),
    #[error("PSC mode has no {0} command; it needs APS mode at both ends")]
    NotInPscMode(Command),
    #[error("exercise needs bidirectional switching")]
    Unidirectional,
    #[error("there is no command or wait to restore to clear at this end")]
    NothingToClear,
    #[error(transparent)]
    Malformed(#[from] Malformed),
}
