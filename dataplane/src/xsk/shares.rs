//! A worker's shares of the data that the XDP program spreads by label: a socket on every queue.

use std::os::fd::BorrowedFd;

use super::queue::BATCH;
use super::twin::{Place, Twin};

/// How many of a queue's buffers the shares' rings hold between them, and how many more may be on their way back to
/// the queue's worker. Data gets no more than both, so control frames find a buffer even if that worker is late.
pub const BUFFERS: u32 = 2048;

/// The size of each ring.
pub fn ring_size(ways: u32) -> u32 {
    BUFFERS / ways.next_power_of_two()
}

#[derive(Default)]
pub struct Shares {
    /// Each socket, and the start of a frame whose last buffer is still to come.
    sockets: Vec<(Twin, Vec<u8>)>,
}

impl Shares {
    pub fn add(&mut self, sockets: Vec<Twin>) {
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
    pub fn receive(&mut self, mut take: impl FnMut(u32, &[u8])) -> bool {
        let mut busy = false;
        for (socket, partial) in &mut self.sockets {
            if socket.unlent() >= BUFFERS as usize {
                std::thread::yield_now();
                continue;
            }
            let ifindex = socket.ifindex;
            busy |= socket.read(BATCH as u32, |buffer, Place { first, last }| {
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
