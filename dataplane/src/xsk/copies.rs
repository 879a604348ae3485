//! Copies of frames that are also forwarded, on their way to the control thread.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use aya::maps::{MapData, RingBuf};
use switchback_core::bridge::COPY_LEN;

use crate::error::Context;
use crate::{Error, Mailbox};

/// A marked copy.
pub type Copied = [u8; COPY_LEN];

/// The XDP program's come by a BPF ring buffer, and the workers' by a mailbox.
pub struct Copies {
    kernel: RingBuf<MapData>,
    pub workers: Arc<Mailbox<Copied>>,
}

impl Copies {
    const CAPACITY: usize = 2048;

    pub fn open(object: &mut aya::Ebpf) -> Result<Self, Error> {
        let map =
            object.take_map("copies").ok_or_else(|| Error("the XDP programs have no map `copies`".into()))?;
        Ok(Self {
            kernel: map.try_into().doing("map the ring buffer of copies")?,
            workers: Mailbox::new(Self::CAPACITY).doing("make the mailbox of copies")?,
        })
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.kernel.as_fd(), self.workers.as_fd()]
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
