//! Frames that the kernel dropped for want of a buffer or of room in a ring, which only it counts.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use switchback_linux::syscall::get_option;

/// A queue's sockets while they are open, with their last count.
type Watched = (Weak<[Arc<OwnedFd>]>, u64);

#[derive(Clone, Default)]
pub struct Overflows(Arc<Mutex<Vec<Watched>>>);

impl Overflows {
    pub(super) fn watch(&self, sockets: &Arc<[Arc<OwnedFd>]>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((Arc::downgrade(sockets), 0));
    }

    pub fn total(&self) -> u64 {
        let count = |socket: &Arc<OwnedFd>| {
            // SAFETY: the statistics are integers.
            let statistics =
                unsafe { get_option::<libc::xdp_statistics>(socket, libc::SOL_XDP, libc::XDP_STATISTICS) };
            statistics.map_or(0, |statistics| statistics.rx_dropped + statistics.rx_ring_full)
        };
        let mut watched = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let latest = watched.iter_mut().map(|(sockets, last)| {
            *last = sockets.upgrade().map_or(*last, |sockets| sockets.iter().map(count).sum());
            *last
        });
        latest.sum()
    }
}
