//! A node's state at one moment, as every management surface reads it.

mod erps;
mod events;
mod hitless;
mod rps;

use std::fmt;
use std::time::Duration;

pub use erps::{Address, EthernetRing, RingLink};
pub use events::{Event, SwitchTimes, Timeline};
pub use hitless::{Copies, Hitless};
pub use rps::{Crossing, RingNode, SharedRing};
use serde::{Deserialize, Serialize};
use switchback_machines::{linear, oam};
use switchback_model::{Engine, Policer};
use switchback_wire::{Label, Mac};

/// A part of a [`Snapshot`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Groups,
    Rings,
    Oam,
    Services,
    Ports,
    /// The ports, LSPs and services with their counts, and the drops.
    Counters,
    Events,
    /// What the bridge has learned. It may be long, so [`Self::ALL`] leaves it out.
    Addresses,
}

impl Topic {
    pub const ALL: [Self; 7] =
        [Self::Groups, Self::Rings, Self::Oam, Self::Services, Self::Ports, Self::Counters, Self::Events];
}

/// Which of a snapshot's lists to fill, and with what.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    pub topics: Vec<Topic>,
    /// Only the items of this name.
    pub name: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub node: String,
    pub engine: Engine,
    #[serde(flatten)]
    pub runtime: Runtime,
    pub spread: Vec<Spread>,
    pub uptime: Duration,
    /// Every path is up, and every protection is at rest and in touch with its far end.
    pub ready: bool,
    /// How often any protection has moved traffic.
    pub switches: u64,
    pub timing: Timing,
    /// An older daemon gives none.
    #[serde(default)]
    pub alarms: Vec<Alarm>,
    pub warnings: Vec<String>,
    pub groups: Vec<Group>,
    pub ethernet_rings: Vec<EthernetRing>,
    pub addresses: Vec<Address>,
    pub shared_rings: Vec<SharedRing>,
    pub oam: Vec<Mep>,
    pub services: Vec<Service>,
    pub ports: Vec<Port>,
    pub lsps: Vec<Lsp>,
    pub drops: Vec<Drops>,
    /// Oldest first.
    pub events: Vec<Event>,
}

/// A fault of the node as a whole. It goes on protecting.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alarm {
    pub name: AlarmName,
    /// The cause, on one line.
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AlarmName {
    /// The node runs its last applied configuration, and its file says something else.
    FileNotApplied,
    /// It has no copy of that configuration to come back on.
    ConfigurationNotStored,
    SnmpDown,
    RestconfDown,
    MetricsDown,
}

impl fmt::Display for AlarmName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name, self.text)
    }
}

/// The frames that were spread to one of `spread_cpus`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spread {
    pub cpu: usize,
    pub frames: u64,
}

/// What the machine granted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Runtime {
    /// XDP runs in the drivers, not in generic mode.
    pub native_xdp: bool,
    pub zero_copy: bool,
    pub workers: u32,
    pub real_time: bool,
}

/// How punctual the node has been since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timing {
    /// How often the control thread was run a millisecond late or more.
    pub stalls: u64,
    pub longest_stall: Duration,
    /// The most that a continuity frame was sent late.
    pub latest_send: Duration,
    /// The longest time between two frames of the fastest continuity check.
    pub longest_send_gap: Duration,
    pub switches: SwitchTimes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub frames: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    pub working_lsp: String,
    pub protection_lsp: String,
    #[serde(flatten)]
    pub status: linear::Status,
}

/// A maintenance end point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mep {
    /// That of its port, LSP or service.
    pub name: String,
    /// `section`, `lsp`, `pseudowire` or `link`.
    pub kind: String,
    #[serde(flatten)]
    pub status: oam::Status,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Service {
    pub name: String,
    pub port: String,
    pub vlan: Option<u16>,
    pub over: String,
    pub in_label: Label,
    pub out_label: Label,
    pub control_word: bool,
    /// The customer's frames, into the pseudowire.
    pub sent: Count,
    /// The pseudowire's payloads.
    pub received: Count,
    /// Frames that seem to have a control word though `control_word` is off.
    pub unexpected_control_words: u64,
    pub policer: Option<Policing>,
    pub hitless: Option<Box<Hitless>>,
}

/// A service's policer, and the frames that it didn't find green.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policing {
    #[serde(flatten)]
    pub profile: Policer,
    /// Sent in the yellow class.
    pub yellow: Count,
    /// Dropped.
    pub red: Count,
}

/// An interface.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    pub role: String,
    /// The `[[port]]` entries that are on it.
    pub ports: Vec<String>,
    pub address: Mac,
    pub mtu: u32,
    pub queues: u32,
    /// The sending queue that the node's own frames have to themselves.
    pub oam_queue: Option<u32>,
    pub carrier: bool,
    pub received: Count,
    pub sent: Count,
}

/// The end of an LSP, or one direction of an LSP that passes through.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lsp {
    pub name: String,
    pub transit: bool,
    /// What it arrives on.
    pub over: String,
    /// If that is a shared ring, how frames go back across it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crossing: Option<Crossing>,
    pub in_label: Label,
    pub out_label: Label,
    pub received: Count,
    pub sent: Count,
}

/// The frames dropped for one reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drops {
    pub name: String,
    pub frames: u64,
    pub meaning: String,
}
