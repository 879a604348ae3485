//! A port's frames on their way to a client, for as long as it stays connected.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_dataplane::{Tap, Tapped};

use crate::Handle;
use crate::protocol::{Reply, answer};

const POLL: Duration = Duration::from_millis(10);
/// After a batch of more frames than this, the next is sent without a pause.
const BUSY: usize = 1000;

/// Some frames of a capture. One is sent every few milliseconds, even if it is empty.
#[derive(Debug, Serialize, Deserialize)]
pub struct Captured {
    pub frames: Vec<Tapped>,
    /// Since the capture began.
    pub missed: u64,
    pub is_last: bool,
}

impl Captured {
    fn write(&self, mut out: impl Write) -> io::Result<()> {
        let bytes = postcard::to_stdvec(self).map_err(io::Error::other)?;
        out.write_all(&(bytes.len() as u32).to_be_bytes())?;
        out.write_all(&bytes)
    }

    fn read(mut from: impl Read) -> io::Result<Self> {
        let mut length = [0; 4];
        from.read_exact(&mut length)?;
        let mut bytes = vec![0; u32::from_be_bytes(length) as usize];
        from.read_exact(&mut bytes)?;
        postcard::from_bytes(&bytes).map_err(io::Error::other)
    }
}

/// A capture that a node is making.
pub struct PortCapture(pub(crate) BufReader<UnixStream>);

impl PortCapture {
    pub fn next_batch(&mut self) -> io::Result<Captured> {
        Captured::read(&mut self.0)
    }

    /// Asks for the last batch, which comes after those that are under way.
    pub fn stop(&self) -> io::Result<()> {
        self.0.get_ref().shutdown(std::net::Shutdown::Write)
    }
}

/// Answers the request, and then sends batches until the client shuts its end down or dies.
pub fn serve(stream: &UnixStream, node: &Handle, who: &str, port: &str, only_oam: bool) -> io::Result<()> {
    let mut tap = match node.tap(who, port, only_oam) {
        Ok(tap) => tap,
        Err(refusal) => return answer(stream, &Reply::from(refusal)),
    };
    let outcome = answer(stream, &Reply::Done).and_then(|()| follow(stream, &mut tap, port));
    node.untap(&mut tap);
    outcome?;
    while send(stream, &mut tap)? != 0 {}
    Captured { frames: Vec::new(), missed: tap.missed(), is_last: true }.write(stream)
}

fn follow(mut stream: &UnixStream, tap: &mut Tap, port: &str) -> io::Result<()> {
    // An interface that is made again is another.
    while nix::net::if_::if_nametoindex(port) == Ok(tap.ifindex()) {
        let is_busy = send(stream, tap)? > BUSY;
        stream.set_read_timeout(Some(if is_busy { Duration::from_micros(1) } else { POLL }))?;
        match stream.read(&mut [0]) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            outcome => return outcome.map(drop),
        }
    }
    Ok(())
}

/// Sends one batch, and says how many frames it had.
fn send(stream: &UnixStream, tap: &mut Tap) -> io::Result<usize> {
    let batch = Captured { frames: tap.frames(), missed: tap.missed(), is_last: false };
    batch.write(stream).map(|()| batch.frames.len())
}
