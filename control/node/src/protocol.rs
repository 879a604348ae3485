//! The control socket's protocol: a line of JSON from the client, and one in answer. Only a capture
//! goes on in binary.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::oam::echo::Answer;
use switchback_model::configuration::Change;

use crate::live::Refusal;
use crate::snapshot::Event;
use crate::{Handle, ProbeRequest, Query, Snapshot};

/// The longest request, in bytes.
const LONGEST_REQUEST: u64 = 64 << 10;
/// How long a follower is kept waiting before it is told that nothing has happened.
const EVENT_WAIT: Duration = Duration::from_secs(1);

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
    /// After `Done` the node sends [`crate::Captured`] batches. The client ends them by shutting down its writing end.
    Capture {
        port: String,
        only_oam: bool,
    },
    /// Hands the node to this binary. The connection ends with the answer.
    Upgrade {
        program: PathBuf,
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
    Upgraded {
        pid: u32,
    },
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

pub fn answer(replies: impl Write, reply: &Reply) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(64 << 10, replies);
    serde_json::to_writer(&mut writer, reply)?;
    writer.write_all(b"\n")?;
    writer.flush()
}

/// Answers the requests of the client `who`, until they end.
pub fn answer_requests(node: &Handle, who: &str, requests: impl Read, replies: impl Write) -> io::Result<()> {
    answer_client(node, who, requests, replies, None)
}

/// The same for a client whose `connection` can be handed on, for a capture or the answer to an upgrade.
pub fn answer_client(
    node: &Handle,
    who: &str,
    requests: impl Read,
    mut replies: impl Write,
    connection: Option<&UnixStream>,
) -> io::Result<()> {
    let mut reader = BufReader::new(requests);
    loop {
        let mut line = Vec::new();
        match reader.by_ref().take(LONGEST_REQUEST).read_until(b'\n', &mut line)? as u64 {
            0 => return Ok(()),
            LONGEST_REQUEST => {
                return answer(
                    replies,
                    &Reply::Invalid(format!("a request must be under {LONGEST_REQUEST} bytes")),
                );
            }
            _ => {}
        }
        let reply = match serde_json::from_slice(&line) {
            Err(error) => Ok(Reply::Invalid(format!("that is no request: {error}"))),
            Ok(Request::Show(query)) => {
                node.snapshot(&query).map(|snapshot| Reply::Snapshot(Box::new(snapshot)))
            }
            Ok(Request::Command { name, verb, argument }) => {
                node.command(who, &name, &verb, argument.as_deref()).map(|()| Reply::Done)
            }
            Ok(Request::EventsAfter(number)) => node.events(number, EVENT_WAIT).map(Reply::Events),
            Ok(Request::Upgrade { program }) => match connection.map(UnixStream::try_clone).transpose()? {
                None => Ok(Reply::Refused("only the control socket takes an upgrade".into())),
                Some(client) => match node.upgrade(who, &program, client) {
                    Ok(()) => return Ok(()),
                    Err(refusal) => Err(refusal),
                },
            },
            Ok(Request::Capture { port, only_oam }) => match connection {
                None => Ok(Reply::Refused("only the control socket takes a capture".into())),
                Some(client) => return crate::capture::serve(client, node, who, &port, only_oam),
            },
            Ok(Request::Probe(request)) => node.probe(request).map(Reply::Answer),
            Ok(Request::Reload { dry_run, discard }) => {
                node.reload(who, dry_run, discard).map(Reply::Changes)
            }
        };
        answer(&mut replies, &reply.unwrap_or_else(Reply::from))?;
    }
}
