//! The batches in which a node sends a port's frames to a client.

use std::io::{self, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use serde::{Deserialize, Serialize};

/// A frame that a port received or sent.
#[derive(Debug, Serialize, Deserialize)]
pub struct CapturedFrame {
    /// In nanoseconds of `CLOCK_MONOTONIC`.
    pub time: u64,
    pub outbound: bool,
    /// Its whole length, of which `bytes` may be only the start.
    pub len: u32,
    pub bytes: Vec<u8>,
}

/// Some frames of a capture. One is sent every few milliseconds, even if it is empty.
#[derive(Debug, Serialize, Deserialize)]
pub struct Captured {
    pub frames: Vec<CapturedFrame>,
    /// Since the capture began.
    pub missed: u64,
    pub is_last: bool,
}

impl Captured {
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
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
pub struct PortCapture(pub(super) BufReader<UnixStream>);

impl PortCapture {
    pub fn next_batch(&mut self) -> io::Result<Captured> {
        Captured::read(&mut self.0)
    }

    /// Asks for the last batch, which comes after those that are under way.
    pub fn stop(&self) -> io::Result<()> {
        self.0.get_ref().shutdown(std::net::Shutdown::Write)
    }
}
