//! The sockets by which a worker receives its RSS bucket: one on every queue.

use std::os::fd::BorrowedFd;

use super::queue::BATCH;
use super::shared_umem::{Fragment, SharedUmemRx};

#[derive(Default)]
pub struct RssSockets {
    /// Each socket, and the start of a frame whose last buffer is still to come.
    sockets: Vec<(SharedUmemRx, Vec<u8>)>,
}

impl RssSockets {
    pub fn add(&mut self, sockets: Vec<SharedUmemRx>) {
        self.sockets.extend(sockets.into_iter().map(|socket| (socket, Vec::new())));
    }

    pub fn remove(&mut self, ifindex: u32) {
        self.sockets.retain(|(socket, _)| socket.ifindex != ifindex);
    }

    pub fn is_empty(&self) -> bool {
        self.sockets.is_empty()
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(|(socket, _)| socket.socket())
    }

    /// Gives `take` a batch of frames from each socket, with their interface, and says whether there were any.
    /// A socket waits while `most_unreturned` of its queue's buffers are on their way back to the kernel.
    pub fn receive(&mut self, most_unreturned: usize, mut take: impl FnMut(u32, &[u8])) -> bool {
        let mut busy = false;
        for (socket, partial) in &mut self.sockets {
            if socket.unreturned() >= most_unreturned {
                std::thread::yield_now();
                continue;
            }
            let ifindex = socket.ifindex;
            busy |= socket.read(BATCH as u32, |buffer, Fragment { first, last }| {
                if first && last {
                    return take(ifindex, buffer);
                }
                partial.extend_from_slice(buffer);
                if last {
                    take(ifindex, partial);
                    partial.clear();
                }
            });
        }
        busy
    }
}
