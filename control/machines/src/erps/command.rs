//! An operator's commands, and the reasons for which a ring refuses one.

use serde::{Deserialize, Serialize};
use switchback_wire::erps::{RingPort, Version};

use super::table::TopRequest;
use super::{Ring, State};
use crate::Time;

/// An operator's command. Force and manual name the port to block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    Force(RingPort),
    Manual(RingPort),
    Clear,
}

/// Why a command changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("version 1 of G.8032 has no forced or manual switch")]
    Version1,
    #[error("the virtual channel can't be blocked; name the sub-ring's own port")]
    NoSuchPort,
    #[error("this node already has a forced switch; clear it first")]
    AlreadyForced,
    #[error("a manual switch needs an idle or pending ring, and this one is in {0}")]
    Outranked(State),
    #[error("this node has no forced or manual switch to clear; give the command where the switch was made")]
    NothingToClear,
}

impl Ring {
    /// The local priority logic (10.1.9).
    pub(super) fn command(&mut self, now: Time, command: Command) -> Result<(), Refusal> {
        let top = match command {
            Command::Clear => {
                let remote_switch = matches!(self.state, State::ManualSwitch | State::ForcedSwitch);
                if self.command.is_none() && (remote_switch || !self.is_owner()) {
                    return Err(Refusal::NothingToClear);
                }
                TopRequest::Clear
            }
            _ if self.config.version == Version::V1 => return Err(Refusal::Version1),
            Command::Force(port) | Command::Manual(port) if !self.config.has_port(port) => {
                return Err(Refusal::NoSuchPort);
            }
            Command::Force(_) if self.is_forced() => return Err(Refusal::AlreadyForced),
            Command::Force(port) => TopRequest::Force(port),
            Command::Manual(port) if matches!(self.state, State::Idle | State::Pending) => {
                TopRequest::Manual(port)
            }
            Command::Manual(_) => return Err(Refusal::Outranked(self.state)),
        };
        self.request(now, top);
        Ok(())
    }

    pub(super) fn is_forced(&self) -> bool {
        matches!(self.command, Some(Command::Force(_)))
    }
}
