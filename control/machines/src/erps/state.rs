//! The node states of the state table (10.1.2).

use std::fmt;

use serde::{Deserialize, Serialize};

/// States A to E of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Idle,
    Protection,
    ManualSwitch,
    ForcedSwitch,
    Pending,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "idle",
            Self::Protection => "protection",
            Self::ManualSwitch => "manual switch",
            Self::ForcedSwitch => "forced switch",
            Self::Pending => "pending",
        })
    }
}
