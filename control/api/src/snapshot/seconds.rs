//! The form that a duration has in the JSON which commands print.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A duration that is read as the control socket sends it, `{"secs": 1, "nanos": 500000000}`, and written as `1.5`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "Duration")]
pub struct Seconds(f64);

impl From<Duration> for Seconds {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos() as f64 / 1e9)
    }
}
