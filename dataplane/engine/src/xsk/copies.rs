//! Copies on their way to the control thread: of frames that are also forwarded, and of those that came while no
//! daemon had a socket for them.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use aya::maps::{MapData, RingBuf};
use switchback_core::bridge::COPY_LEN;
use switchback_core::control::Unclaimed;
use switchback_linux::Mailbox;

use crate::Error;
use crate::error::Context;

/// A punted copy of an R-APS frame.
pub type Copied = [u8; COPY_LEN];

/// The XDP program's come by a BPF ring buffer, and the workers' by a mailbox.
pub struct Copies {
    kernel: RingBuf<MapData>,
    unclaimed: RingBuf<MapData>,
    pub workers: Arc<Mailbox<Copied>>,
}

impl Copies {
    const CAPACITY: usize = 2048;

    pub fn open(object: &mut aya::Ebpf) -> Result<Self, Error> {
        let mut ring = |name: &str| {
            let map = object.take_map(name).ok_or_else(|| Error::NoMap(name.into()))?;
            RingBuf::try_from(map).doing(format_args!("map the ring buffer `{name}`"))
        };
        Ok(Self {
            kernel: ring("copies")?,
            unclaimed: ring("unclaimed")?,
            workers: Mailbox::new(Self::CAPACITY).doing("make the mailbox of copies")?,
        })
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 3] {
        [self.kernel.as_fd(), self.unclaimed.as_fd(), self.workers.as_fd()]
    }

    pub fn drain_unclaimed(&mut self, take: &mut impl FnMut(&[u8])) {
        while let Some(entry) = self.unclaimed.next() {
            take(Unclaimed::frame_in(&entry));
        }
    }

    pub fn drain(&mut self, take: &mut impl FnMut(&[u8])) {
        while let Some(copy) = self.workers.pop() {
            take(&copy);
        }
        while let Some(copy) = self.kernel.next() {
            take(&copy);
        }
    }
}
