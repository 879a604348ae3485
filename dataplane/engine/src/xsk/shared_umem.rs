//! A further receive socket on a worker's queue (`XDP_SHARED_UMEM`). It shares the queue's UMEM, but has a receive
//! ring of its own, which another thread can read. libxdp can share a queue only with a UMEM's first socket, so it is
//! bound by hand.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crossbeam_queue::ArrayQueue;
use switchback_linux::syscall::{checked, get_option, set_option};
use switchback_linux::{Mapping, Notifier};
use xsk_rs::{FrameDesc, Umem};

use super::queue::Queue;
use super::umem_pool::UmemPool;

/// How many buffers are returned before a sleeping worker is woken to put them in the fill ring.
const RETURN_BATCH: u32 = 32;

/// Whether a buffer starts its frame, and whether it ends it.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub first: bool,
    pub last: bool,
}

pub(super) struct SharedUmemRx {
    pub socket: Arc<OwnedFd>,
    ring: Mapping,
    offsets: libc::xdp_ring_offset,
    size: u32,
    pub ifindex: u32,
    memory: (Umem, FrameDesc),
    returns: Arc<ArrayQueue<u64>>,
    worker: Notifier,
    returned: u32,
    /// The next buffer continues a frame.
    continues: bool,
}

impl SharedUmemRx {
    pub fn open(pool: &UmemPool, queue: &Queue, worker: Notifier, size: u32) -> io::Result<Self> {
        // SAFETY: a new descriptor has no other owner.
        let socket = unsafe {
            OwnedFd::from_raw_fd(checked(libc::socket(libc::AF_XDP, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0))?)
        };
        set_option(&socket, libc::SOL_XDP, libc::XDP_RX_RING, &size)?;
        // SAFETY: the offsets are integers.
        let offsets =
            unsafe { get_option::<libc::xdp_mmap_offsets>(&socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS) }?
                .rx;
        let bytes = offsets.desc as usize + size as usize * size_of::<libc::xdp_desc>();
        let ring = Mapping::new(&socket, libc::XDP_PGOFF_RX_RING, bytes)?;
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: libc::XDP_SHARED_UMEM,
            sxdp_ifindex: queue.ifindex,
            sxdp_queue_id: queue.number,
            sxdp_shared_umem_fd: queue.socket().as_raw_fd() as u32,
        };
        // SAFETY: the kernel reads the address, whose size it is given.
        checked(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        })?;
        Ok(Self {
            socket: Arc::new(socket),
            ring,
            offsets,
            size,
            ifindex: queue.ifindex,
            memory: pool.memory(),
            returns: queue.returned.clone(),
            worker,
            returned: 0,
            continues: false,
        })
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// How many buffers were read and aren't back in the fill ring yet.
    pub fn unreturned(&self) -> usize {
        self.returns.len()
    }

    /// Gives `take` up to `most` buffers, and says whether there were any.
    pub fn read(&mut self, most: u32, mut take: impl FnMut(&[u8], Fragment)) -> bool {
        // SAFETY: the kernel says that the ring's two indexes are at these offsets, and uses them atomically.
        let (producer, consumer) = unsafe {
            (
                AtomicU32::from_ptr(self.ring.at(self.offsets.producer as usize)),
                AtomicU32::from_ptr(self.ring.at(self.offsets.consumer as usize)),
            )
        };
        let (umem, known) = &self.memory;
        // SAFETY: the descriptor's length is 0, so nothing of its buffer is borrowed.
        let base = unsafe { umem.data(known) }.contents().as_ptr().wrapping_sub(known.addr());

        let mut next = consumer.load(Ordering::Relaxed);
        let waiting = producer.load(Ordering::Acquire).wrapping_sub(next);
        for _ in 0..waiting.min(most) {
            let descriptors = self.ring.at::<libc::xdp_desc>(self.offsets.desc as usize);
            // SAFETY: descriptors before the producer's index are complete.
            let descriptor = unsafe { descriptors.add((next % self.size) as usize).read() };
            // SAFETY: the kernel names a buffer within the UMEM, which is this thread's until it is returned.
            let buffer = unsafe {
                std::slice::from_raw_parts(base.add(descriptor.addr as usize), descriptor.len as usize)
            };
            let last = descriptor.options & libc::XDP_PKT_CONTD == 0;
            take(buffer, Fragment { first: !std::mem::replace(&mut self.continues, !last), last });
            next = next.wrapping_add(1);
            consumer.store(next, Ordering::Release);
            // The queue has room for every buffer.
            let _ = self.returns.push(descriptor.addr);
            self.returned += 1;
            if self.returned == RETURN_BATCH {
                self.returned = 0;
                self.worker.notify();
            }
        }
        waiting != 0
    }
}
