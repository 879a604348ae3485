//! What a maintenance end point is set to do.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::gach::Channel;
use switchback_wire::oam::ccm::{MegId, Period};
use switchback_wire::oam::{MepId, bfd};

/// The default answers the peer's queries and fault messages, and starts nothing itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Config {
    /// Without identifiers there is no connectivity verification and no lock instruct message.
    pub meg: Option<Meg>,
    pub continuity: Continuity,
    /// How long a path must stay free of defects before its signal fail clears.
    pub hold_up: Duration,
    /// This is a group's protection path. While either node starts, it fails a little sooner and
    /// recovers a little later than a working path, so that their order causes no switch.
    pub standby: bool,
    /// Measure loss every second.
    pub loss: bool,
    /// Raise signal degrade from the measured loss. Implies `loss`.
    pub degrade: Option<Degrade>,
    /// Measure two-way delay every second.
    pub delay: bool,
    /// Signal static pseudowire status, and refresh a fault at this many seconds.
    pub pw_status_refresh: Option<u16>,
    /// The class of the labels that its host puts on its messages. `None` leaves it to the path.
    pub traffic_class: Option<u8>,
}

impl Config {
    /// RFC 6478 section 5.3.
    pub const DEFAULT_PW_STATUS_REFRESH: u16 = 600;
}

/// The two ends of a maintenance entity group (RFC 6370 section 7).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meg {
    pub local: MepId,
    pub peer: MepId,
}

/// The protocol of the continuity check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Continuity {
    #[default]
    Off,
    Bfd(BfdConfig),
    Ccm(CcmConfig),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BfdConfig {
    /// The rate to move to once the session is up.
    pub interval: Duration,
    pub multiplier: u8,
    pub mode: BfdMode,
    /// The channel of CC messages.
    pub channel: Channel,
    /// Send CV messages and check the peer's. Needs [`Config::meg`].
    pub verify: bool,
    /// By default a hash of the local MEP ID, which survives a restart and differs between MEPs.
    pub discriminator: Option<NonZeroU32>,
}

impl BfdConfig {
    pub const INTERVALS: RangeInclusive<Duration> = Duration::from_micros(3300)..=Duration::from_secs(600);
}

impl Default for BfdConfig {
    fn default() -> Self {
        Self {
            interval: Duration::from_micros(3300),
            multiplier: 3,
            mode: BfdMode::Coordinated,
            channel: bfd::CC_CHANNEL,
            verify: true,
            discriminator: None,
        }
    }
}

/// RFC 6428 section 3.7.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BfdMode {
    /// One session for both directions.
    #[default]
    Coordinated,
    /// A session for each direction, so that one keeps its rate when the other fails.
    Independent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CcmConfig {
    pub transport: Transport,
    pub period: Period,
    pub level: u8,
    pub meg: MegId,
    pub local_mep: u16,
    pub peer_mep: u16,
}

impl CcmConfig {
    pub const DEFAULT_LEVEL: u8 = 7;
    pub const MEP_IDS: RangeInclusive<u16> = 1..=8191;
}

/// What carries a CCM, and so where this MEP's messages begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Transport {
    /// G.8113.1: messages begin at the associated channel header.
    Gach,
    /// Messages begin at the CFM header, and CCMs are the only ones.
    Ethernet,
}

/// When loss is signal degrade (RFC 8150, `mplsLpsConfigSdThreshold` and the two objects after it).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Degrade {
    pub threshold_percent: u8,
    pub bad_seconds: u8,
    pub good_seconds: u8,
}

impl Degrade {
    pub const THRESHOLDS: RangeInclusive<u8> = 0..=100;
    pub const SECONDS: RangeInclusive<u8> = 2..=10;
}

impl Default for Degrade {
    fn default() -> Self {
        Self { threshold_percent: 30, bad_seconds: 10, good_seconds: 10 }
    }
}
