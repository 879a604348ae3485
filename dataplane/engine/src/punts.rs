//! Where punted frames reach the control thread.
//!
//! They come by one BPF ring buffer, however many queues there are. No data shares it, so a flood can't push a
//! protection message out, and a busy worker can't delay one.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use aya::maps::{MapData, RingBuf};
use switchback_core::bridge::COPY_LEN;
use switchback_linux::Mailbox;

use crate::Error;
use crate::bpf::ring_buffer;
use crate::error::Context;

/// A punted copy of an R-APS frame.
pub type Copied = [u8; COPY_LEN];

/// How many of the workers' copies can wait.
const COPIES: usize = 2048;
/// The most frames that are read before the control thread sees to its timers.
const MOST_AT_ONCE: usize = 1 << 17;

pub struct Punts {
    kernel: RingBuf<MapData>,
    pub(crate) workers: Arc<Mailbox<Copied>>,
}

impl Punts {
    pub(crate) fn open(object: &aya::Ebpf) -> Result<Self, Error> {
        Ok(Self {
            kernel: ring_buffer(object, "punts")?,
            workers: Mailbox::new(COPIES).doing("make the mailbox of copies")?,
        })
    }

    /// What to poll for reading.
    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.kernel.as_fd(), self.workers.as_fd()]
    }

    /// Gives `take` the frames that have arrived, and says whether that was all. If not, no wake-up comes for the rest.
    pub fn drain(&mut self, mut take: impl FnMut(&[u8])) -> bool {
        while let Some(copy) = self.workers.pop() {
            take(&copy);
        }
        (0..MOST_AT_ONCE).any(|_| self.kernel.next().map(|frame| take(&frame)).is_none())
    }
}
