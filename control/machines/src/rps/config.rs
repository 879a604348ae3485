//! The settings of one ring on one node.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Mode, Ring};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    pub ring: Ring,
    pub mode: Mode,
    pub wait_to_restore: Duration,
    pub hold_off: Duration,
}

impl Config {
    /// RFC 8227 section 5.3.1.2.
    pub const WAIT_TO_RESTORE: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_mins(12);
    pub const DEFAULT_WAIT_TO_RESTORE: Duration = Duration::from_mins(5);
    /// The `hold-off-time` of G.8152.2.
    pub const HOLD_OFF: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(10);

    pub fn new(ring: Ring, mode: Mode) -> Self {
        Self { ring, mode, wait_to_restore: Self::DEFAULT_WAIT_TO_RESTORE, hold_off: Duration::ZERO }
    }
}
