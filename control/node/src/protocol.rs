//! The control socket's protocol: a line of JSON from the client, and one in answer.

use serde::{Deserialize, Serialize};

use crate::{Query, Snapshot};

/// The longest request, in bytes.
pub const LONGEST_REQUEST: u64 = 64 << 10;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Show(Query),
    Command { name: String, verb: String, argument: Option<String> },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    Snapshot(Box<Snapshot>),
    Done,
    /// The request makes no sense.
    Invalid(String),
    /// It makes sense, but not now.
    Refused(String),
}
