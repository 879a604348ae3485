//! The control thread's own AF_XDP sockets.
//!
//! Each shares a queue and a UMEM with a worker's data socket, but has its own receive ring. So a flood of data can't
//! push a protection message out, and a busy worker can't delay one.

use std::os::fd::BorrowedFd;

use super::copies::Copies;
use super::shared_umem::SharedUmemRx;

/// Sockets for the control thread to take on, and interfaces whose sockets it should give up.
#[derive(Default)]
pub struct SocketChanges {
    sockets: Vec<SharedUmemRx>,
    gone: Vec<u32>,
}

impl SocketChanges {
    pub(super) fn add(&mut self, sockets: Vec<SharedUmemRx>) {
        self.sockets.extend(sockets);
    }

    pub(super) fn remove(&mut self, ifindex: u32) {
        self.sockets.retain(|socket| socket.ifindex != ifindex);
        self.gone.push(ifindex);
    }

    /// What is to be polled as well.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(SharedUmemRx::socket)
    }
}

/// Where punted frames arrive.
pub struct ControlSockets {
    sockets: Vec<SharedUmemRx>,
    copies: Copies,
}

impl ControlSockets {
    pub(super) fn new(copies: Copies) -> Self {
        Self { sockets: Vec::new(), copies }
    }

    /// Leaves in `changes` the sockets that it gives up, since closing one blocks.
    pub fn update(&mut self, changes: &mut SocketChanges) {
        let given_up = self.sockets.extract_if(.., |socket| changes.gone.contains(&socket.ifindex)).collect();
        self.sockets.extend(std::mem::replace(&mut changes.sockets, given_up));
    }

    /// What to poll for reading.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(SharedUmemRx::socket).chain(self.copies.descriptors())
    }

    /// Gives `take` every frame that has arrived.
    pub fn drain(&mut self, mut take: impl FnMut(&[u8])) {
        // These are the older: they came while there was no socket.
        self.copies.drain_unclaimed(&mut take);
        for socket in &mut self.sockets {
            socket.drain(&mut take);
        }
        self.copies.drain(&mut take);
    }
}
