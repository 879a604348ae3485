//! The states of a group, and the position of its selector and bridge.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Path, Request};

/// The end that a request came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Local,
    Remote,
}

/// The extended states of RFC 7271 section 11, in the order of its tables and with the numbers of
/// RFC 8150's MplsLpsState. The other modes use those that they need.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    #[default]
    Normal = 1,
    LockoutLocal,
    FailProtectionLocal,
    DegradeProtectionLocal,
    LockoutRemote,
    FailProtectionRemote,
    DegradeProtectionRemote,
    FailWorkingLocal,
    DegradeWorkingLocal,
    FailWorkingRemote,
    DegradeWorkingRemote,
    ForceLocal,
    ManualToWorkingLocal,
    ManualLocal,
    ForceRemote,
    ManualToWorkingRemote,
    ManualRemote,
    WaitToRestore,
    DoNotRevert,
    ExerciseLocal,
    ExerciseRemote,
}

/// Each request that can hold a group in a state, with its local and its remote state.
const CAUSES: [(Request, State, State); 9] = [
    (Request::Lockout, State::LockoutLocal, State::LockoutRemote),
    (Request::FailProtection, State::FailProtectionLocal, State::FailProtectionRemote),
    (Request::Force, State::ForceLocal, State::ForceRemote),
    (Request::FailWorking, State::FailWorkingLocal, State::FailWorkingRemote),
    (Request::DegradeProtection, State::DegradeProtectionLocal, State::DegradeProtectionRemote),
    (Request::DegradeWorking, State::DegradeWorkingLocal, State::DegradeWorkingRemote),
    (Request::ManualToWorking, State::ManualToWorkingLocal, State::ManualToWorkingRemote),
    (Request::Manual, State::ManualLocal, State::ManualRemote),
    (Request::Exercise, State::ExerciseLocal, State::ExerciseRemote),
];

impl State {
    /// The request that holds the group here. Normal, wait to restore and do not revert have none.
    pub fn cause(self) -> Option<(Request, Origin)> {
        CAUSES.iter().find_map(|&(request, local, remote)| match self {
            _ if self == local => Some((request, Origin::Local)),
            _ if self == remote => Some((request, Origin::Remote)),
            _ => None,
        })
    }

    pub(super) fn caused_by(request: Request, origin: Origin) -> Option<Self> {
        let &(_, local, remote) = CAUSES.iter().find(|cause| cause.0 == request)?;
        Some(if origin == Origin::Local { local } else { remote })
    }

    /// The state's name without its cause, as G.8152.2's protection-state has it.
    pub fn family(self) -> &'static str {
        match self.cause().map(|(request, _)| request) {
            Some(Request::Lockout | Request::FailProtection | Request::DegradeProtection) => "unavailable",
            Some(Request::FailWorking | Request::DegradeWorking) => "protecting-failure",
            Some(Request::Exercise) => "exercise",
            Some(_) => "switching-administrative",
            None if self == Self::WaitToRestore => "wait-to-restore",
            None if self == Self::DoNotRevert => "do-not-revert",
            None => "normal",
        }
    }

    /// The path that carries the traffic. An exercise leaves it where it was.
    pub(super) fn path(self) -> Option<Path> {
        match self.cause().map(|(request, _)| request) {
            Some(Request::Exercise) => None,
            Some(Request::Force | Request::FailWorking | Request::DegradeWorking | Request::Manual) => {
                Some(Path::Protection)
            }
            None if self != Self::Normal => Some(Path::Protection),
            _ => Some(Path::Working),
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cause() {
            Some((request, Origin::Local)) => request.fmt(f),
            Some((request, Origin::Remote)) => f.pad(&format!("{request} at the far end")),
            None => f.pad(&self.family().replace('-', " ")),
        }
    }
}

/// The paths that traffic is sent on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bridge {
    Working,
    Protection,
    Both,
}

impl Bridge {
    pub fn sends_on(self, path: Path) -> bool {
        self == Self::Both || self == path.into()
    }
}

impl From<Path> for Bridge {
    fn from(path: Path) -> Self {
        match path {
            Path::Working => Self::Working,
            Path::Protection => Self::Protection,
        }
    }
}

impl fmt::Display for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Working => "working",
            Self::Protection => "protection",
            Self::Both => "both",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Position {
    /// The path that traffic is received from.
    pub selector: Path,
    pub bridge: Bridge,
}
