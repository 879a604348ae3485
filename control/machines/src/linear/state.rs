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

impl State {
    /// The request that holds the group here. Normal, wait-to-restore and do not revert have none.
    pub fn cause(self) -> Option<(Request, Origin)> {
        Some(match self {
            Self::LockoutLocal => (Request::Lockout, Origin::Local),
            Self::LockoutRemote => (Request::Lockout, Origin::Remote),
            Self::FailProtectionLocal => (Request::FailProtection, Origin::Local),
            Self::FailProtectionRemote => (Request::FailProtection, Origin::Remote),
            Self::ForceLocal => (Request::Force, Origin::Local),
            Self::ForceRemote => (Request::Force, Origin::Remote),
            Self::FailWorkingLocal => (Request::FailWorking, Origin::Local),
            Self::FailWorkingRemote => (Request::FailWorking, Origin::Remote),
            Self::DegradeProtectionLocal => (Request::DegradeProtection, Origin::Local),
            Self::DegradeProtectionRemote => (Request::DegradeProtection, Origin::Remote),
            Self::DegradeWorkingLocal => (Request::DegradeWorking, Origin::Local),
            Self::DegradeWorkingRemote => (Request::DegradeWorking, Origin::Remote),
            Self::ManualToWorkingLocal => (Request::ManualToWorking, Origin::Local),
            Self::ManualToWorkingRemote => (Request::ManualToWorking, Origin::Remote),
            Self::ManualLocal => (Request::Manual, Origin::Local),
            Self::ManualRemote => (Request::Manual, Origin::Remote),
            Self::ExerciseLocal => (Request::Exercise, Origin::Local),
            Self::ExerciseRemote => (Request::Exercise, Origin::Remote),
            Self::Normal | Self::WaitToRestore | Self::DoNotRevert => return None,
        })
    }

    pub(super) fn caused_by(request: Request, origin: Origin) -> Option<Self> {
        let (local, remote) = match request {
            Request::Lockout => (Self::LockoutLocal, Self::LockoutRemote),
            Request::FailProtection => (Self::FailProtectionLocal, Self::FailProtectionRemote),
            Request::Force => (Self::ForceLocal, Self::ForceRemote),
            Request::FailWorking => (Self::FailWorkingLocal, Self::FailWorkingRemote),
            Request::DegradeProtection => (Self::DegradeProtectionLocal, Self::DegradeProtectionRemote),
            Request::DegradeWorking => (Self::DegradeWorkingLocal, Self::DegradeWorkingRemote),
            Request::ManualToWorking => (Self::ManualToWorkingLocal, Self::ManualToWorkingRemote),
            Request::Manual => (Self::ManualLocal, Self::ManualRemote),
            Request::Exercise => (Self::ExerciseLocal, Self::ExerciseRemote),
            _ => return None,
        };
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

/// What is known when a group starts (RFC 8234 section 4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Start {
    /// The path that carried the traffic before a restart, if that is remembered.
    pub active: Option<Path>,
    pub working_failed: bool,
    pub protection_failed: bool,
}
