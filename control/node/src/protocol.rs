//! The control socket's protocol: a line of JSON from the client, and one in answer.

use serde::{Deserialize, Serialize};
use switchback_machines::oam::echo::Answer;
use switchback_model::configuration::Change;

use crate::live::Refusal;
use crate::snapshot::Event;
use crate::{ProbeRequest, Query, Snapshot};

/// The longest request, in bytes.
pub const LONGEST_REQUEST: u64 = 64 << 10;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Show(Query),
    /// The events whose number is higher. If there are none, the node waits a while for one.
    EventsAfter(u64),
    Probe(ProbeRequest),
    Command {
        name: String,
        verb: String,
        argument: Option<String>,
    },
    Reload {
        dry_run: bool,
        discard: bool,
    },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    Snapshot(Box<Snapshot>),
    /// What came back for a probe, if anything did in time.
    Answer(Option<Answer>),
    Events(Vec<Event>),
    Done,
    Changes(Vec<Change>),
    /// The request makes no sense.
    Invalid(String),
    /// It makes sense, but not now.
    Refused(String),
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Bad(_) | Refusal::Invalid(_) => Self::Invalid(refusal.to_string()),
            _ => Self::Refused(refusal.to_string()),
        }
    }
}
