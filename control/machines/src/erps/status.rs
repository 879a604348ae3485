//! What an operator sees of a ring instance.

use std::fmt;

use serde::{Deserialize, Serialize};
use switchback_wire::Mac;
use switchback_wire::erps::{Raps, RingPort};

use super::{Alarm, Command, Ring, Role, State};
use crate::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BlockReason {
    Rpl,
    SignalFail,
    ForcedSwitch,
    ManualSwitch,
    /// The port is sound, but no other block is known yet.
    AwaitingRpl,
}

impl fmt::Display for BlockReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rpl => "RPL",
            Self::SignalFail => "signal fail",
            Self::ForcedSwitch => "forced switch",
            Self::ManualSwitch => "manual switch",
            Self::AwaitingRpl => "until the owner blocks the RPL",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortStatus {
    pub blocked: Option<BlockReason>,
    pub signal_fail: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub sent: u64,
    pub received: u64,
    pub wrong_level: u64,
    pub flushes: u64,
    /// How often this node has blocked or unblocked a port since it started.
    pub switches: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub state: State,
    /// When it entered that state.
    pub since: Time,
    pub node_id: Mac,
    pub role: Role,
    pub revertive: bool,
    /// An interconnection node has no port 1.
    pub ports: [Option<PortStatus>; 2],
    pub command: Option<Command>,
    pub sending: Option<Raps>,
    /// The last request from another node.
    pub heard: Option<Raps>,
    /// When the owner will block the RPL, while wait-to-restore or wait-to-block runs.
    pub reverts_at: Option<Time>,
    pub alarms: Vec<Alarm>,
    pub counters: Counters,
}

impl Ring {
    pub fn status(&self, _now: Time) -> Status {
        Status {
            state: self.state,
            since: self.since,
            node_id: self.config.node_id,
            role: self.config.role,
            revertive: self.config.revertive,
            ports: RingPort::BOTH.map(|port| self.config.has_port(port).then(|| self.port_status(port))),
            command: self.command,
            sending: self.transmitter.repeating(),
            heard: self.heard,
            reverts_at: self.wait_to_restore.or(self.wait_to_block),
            alarms: self.alarms.raised(),
            counters: self.counters,
        }
    }

    fn port_status(&self, port: RingPort) -> PortStatus {
        let signal_fail = self.ports[port].signal_fail;
        let reason = match self.command {
            Some(Command::Force(_)) => BlockReason::ForcedSwitch,
            Some(Command::Manual(_)) => BlockReason::ManualSwitch,
            _ if signal_fail => BlockReason::SignalFail,
            _ if self.config.role.rpl_port() == Some(port) => BlockReason::Rpl,
            _ => BlockReason::AwaitingRpl,
        };
        PortStatus { blocked: self.ports[port].blocked.then_some(reason), signal_fail }
    }
}
