//! Following a node's events, at whatever pace the reader takes them.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::client::{Client, ClientError};
use crate::snapshot::Event;

pub struct Follower {
    socket: PathBuf,
    client: Client,
    /// The daemon's uptime was at least this at that instant.
    uptime: (Duration, Instant),
    last: u64,
}

impl Follower {
    pub fn connect(socket: &Path) -> Result<Self, ClientError> {
        let mut client = Client::connect(socket)?;
        let uptime = (client.summary()?.uptime, Instant::now());
        Ok(Self { socket: socket.into(), client, uptime, last: 0 })
    }

    /// The events since the last call. If there are none, it waits up to a second. It fails once the daemon has ended.
    pub fn next_events(&mut self) -> Result<Vec<Event>, ClientError> {
        let events = match self.client.events(self.last) {
            // A daemon hangs up on a client that is silent for long, as this one is while its own reader is.
            Err(error @ ClientError::Io(_)) => {
                self.client = self.reconnect().ok_or(error)?;
                self.client.events(self.last)?
            }
            outcome => outcome?,
        };
        self.last = events.last().map_or(self.last, |event| event.number);
        Ok(events)
    }

    /// `None` unless the daemon is the same, since another numbers its events anew.
    fn reconnect(&self) -> Option<Client> {
        let (uptime, then) = self.uptime;
        let (least, mut client) = (uptime + then.elapsed(), Client::connect(&self.socket).ok()?);
        (client.summary().ok()?.uptime >= least).then_some(client)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::os::unix::net::UnixListener;

    use super::*;
    use crate::Snapshot;
    use crate::socket::protocol::{Reply, Request, answer};

    #[test]
    fn it_carries_on_after_a_hang_up_but_not_with_another_daemon() {
        let folder = tempfile::TempDir::new().unwrap();
        let socket = folder.path().join("socket");
        let listener = UnixListener::bind(&socket).unwrap();
        // Each connection ends after two requests, and the third is to a daemon that has just started.
        std::thread::spawn(move || {
            for (hours, stream) in [1, 2, 0].into_iter().zip(listener.incoming()) {
                let (stream, uptime) = (stream.unwrap(), Duration::from_hours(hours));
                for line in BufReader::new(&stream).lines().take(2) {
                    let reply = match serde_json::from_str(&line.unwrap()).unwrap() {
                        Request::EventsAfter(last) => {
                            Reply::Events(vec![Event { number: last + 1, ..Event::default() }])
                        }
                        _ => Reply::Snapshot(Box::new(Snapshot { uptime, ..Snapshot::default() })),
                    };
                    answer(&stream, &reply).unwrap();
                }
            }
        });
        let mut follower = Follower::connect(&socket).unwrap();
        let numbers = [(); 3].map(|()| follower.next_events().ok().map(|events| events[0].number));
        assert_eq!(numbers, [Some(1), Some(2), None]);
    }
}
