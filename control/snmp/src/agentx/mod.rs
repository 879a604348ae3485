//! The session with the master agent (RFC 2741 section 7), which is opened again whenever it ends.
//!
//! Nothing here waits for an answer, so a master that is paused holds up nothing and loses nothing.

pub mod pdu;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use pdu::{Ids, Received, Sent};

use crate::agent::Agent;
use crate::value::{Failure, Oid, VarBind, dotted};

/// How often the node is looked at while the master asks nothing.
const TICK: Duration = Duration::from_millis(50);
const RECONNECT: Duration = Duration::from_millis(250);
const PING: Duration = Duration::from_secs(5);
/// How long the master is to wait for us. A set on a full node takes seconds.
const TIMEOUT_SECONDS: u8 = 30;
/// How many PDUs may be unanswered. So few fit the socket's buffer, and neither side blocks the other.
const WINDOW: usize = 16;
/// Where a GetBulk stops repeating: more than fit a UDP datagram.
const MOST_BINDINGS: usize = 4096;

/// Serves the master at `socket` until the node stops.
pub fn serve(socket: &Path, mut agent: Agent) {
    while agent.watch() {
        let outcome = connect(socket).and_then(|stream| {
            let mut session = Session::new(stream, &mut agent);
            let outcome = session.run();
            session.abandon();
            outcome
        });
        if let Err(error) = outcome {
            let remedy = "it needs `master agentx` in snmpd.conf; trying until it answers";
            agent.set_session_error(Some(format!(
                "no master agent at {}: {error}; {remedy}",
                socket.display()
            )));
            std::thread::sleep(RECONNECT);
        }
    }
}

fn connect(socket: &Path) -> io::Result<UnixStream> {
    let stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(TICK))?;
    Ok(stream)
}

pub struct Session<'a, Stream> {
    stream: Stream,
    agent: &'a mut Agent,
    /// `None` until the master has answered the Open.
    id: Option<u32>,
    /// By packet ID.
    unanswered: BTreeMap<u32, Sent>,
    last_packet: u32,
    /// The subtrees that the master has refused, to ask for again with each ping.
    refused: Vec<Oid>,
}

impl<'a, Stream: Read + Write> Session<'a, Stream> {
    pub fn new(stream: Stream, agent: &'a mut Agent) -> Self {
        Self { stream, agent, id: None, unanswered: BTreeMap::new(), last_packet: 0, refused: Vec::new() }
    }

    /// Ends without an error only when the node stops.
    pub fn run(&mut self) -> io::Result<()> {
        self.ask(Sent::Open { timeout_seconds: TIMEOUT_SECONDS, description: "Switchback" })?;
        let (mut incoming, mut chunk, mut pinged) = (Vec::new(), [0; 4096], Instant::now());
        while self.agent.watch() {
            while self.id.is_some()
                && self.unanswered.len() < WINDOW
                && let Some(notification) = self.agent.notifications.pop_front()
            {
                self.ask(Sent::Notify(notification))?;
            }
            if self.unanswered.is_empty() && pinged.elapsed() > PING {
                pinged = Instant::now();
                self.ask(Sent::Ping)?;
                self.register(self.refused.clone())?;
            }
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(io::Error::other("it has hung up")),
                Ok(length) => incoming.extend_from_slice(&chunk[..length]),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
            while let Some((ids, pdu)) = Received::take(&mut incoming).map_err(io::Error::other)? {
                self.receive(ids, pdu)?;
            }
        }
        self.ask(Sent::Close)
    }

    /// Keeps for the next session the notifications that the master has not acknowledged.
    fn abandon(self) {
        self.agent.clean_up();
        for pdu in self.unanswered.into_values().rev() {
            if let Sent::Notify(notification) = pdu {
                self.agent.notifications.push_front(notification);
            }
        }
    }

    fn ask(&mut self, pdu: Sent) -> io::Result<()> {
        self.last_packet = self.last_packet.wrapping_add(1);
        let bytes = pdu.emit(Ids { session: self.id.unwrap_or(0), transaction: 0, packet: self.last_packet });
        self.unanswered.insert(self.last_packet, pdu);
        self.stream.write_all(&bytes)
    }

    fn register(&mut self, subtrees: Vec<Oid>) -> io::Result<()> {
        subtrees.into_iter().try_for_each(|subtree| self.ask(Sent::Register(subtree)))
    }

    fn receive(&mut self, ids: Ids, pdu: Received) -> io::Result<()> {
        let found = |bindings: Vec<VarBind>| Sent::Response { error: 0, position: 0, bindings };
        let failed = |error, position| Sent::Response { error, position, bindings: Vec::new() };
        let set = |outcome: Result<(), Failure>| match outcome {
            Ok(()) => found(Vec::new()),
            Err(Failure { error, position, reason }) => {
                tracing::info!("SNMP: set refused with {error:?} at binding {position}: {reason}");
                failed(error as u16, position)
            }
        };
        let response = match pdu {
            Received::Close | Received::Response { error: pdu::NOT_OPEN, .. } => {
                return Err(io::Error::other("it has closed the session"));
            }
            Received::Response { uptime, error } => return self.answered(ids, uptime, error),
            Received::CleanupSet => {
                self.agent.clean_up();
                return Ok(());
            }
            Received::OtherContext => failed(pdu::UNSUPPORTED_CONTEXT, 0),
            Received::Unreadable => failed(pdu::PARSE_ERROR, 0),
            _ if self.id != Some(ids.session) => failed(pdu::NOT_OPEN, 0),
            Received::Get(ranges) => {
                let tree = self.agent.tree();
                found(ranges.iter().map(|range| (range.start.clone(), tree.get(&range.start))).collect())
            }
            Received::GetNext(ranges) => {
                let tree = self.agent.tree();
                found(ranges.iter().map(|range| tree.next(range)).collect())
            }
            Received::GetBulk { non_repeaters, repetitions, ranges } => {
                found(self.agent.tree().bulk(&ranges, non_repeaters, repetitions, MOST_BINDINGS))
            }
            Received::TestSet(bindings) => set(self.agent.test(bindings)),
            Received::CommitSet => set(self.agent.commit()),
            Received::UndoSet => set(self.agent.undo()),
        };
        self.stream.write_all(&response.emit(ids))
    }

    fn answered(&mut self, ids: Ids, uptime: u32, error: u16) -> io::Result<()> {
        match (self.unanswered.remove(&ids.packet), error) {
            (Some(Sent::Open { .. }), 0) => {
                tracing::info!("SNMP: the master agent has opened session {}", ids.session);
                self.id = Some(ids.session);
                self.agent.set_session_error(None);
                self.agent.set_master_uptime(Duration::from_millis(u64::from(uptime) * 10));
                self.register(self.agent.subtrees())?;
            }
            (Some(Sent::Open { .. }), _) => {
                return Err(io::Error::other(format!("it refuses a session, with error {error}")));
            }
            (Some(Sent::Register(subtree)), 0) => self.refused.retain(|other| *other != subtree),
            (Some(Sent::Register(subtree)), _) if !self.refused.contains(&subtree) => {
                let name = dotted(&subtree);
                tracing::warn!(
                    "SNMP: the master agent refuses {name}, with error {error}; stop whatever else serves it"
                );
                self.refused.push(subtree);
            }
            (Some(Sent::Notify(_)), 1..) => {
                tracing::warn!("SNMP: the master agent refuses a notification, with error {error}")
            }
            _ => {}
        }
        Ok(())
    }
}
