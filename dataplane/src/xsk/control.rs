//! The control thread's own AF_XDP sockets.
//!
//! Each shares a queue and its buffers with a worker's data socket, but has a receive ring of its own. So a
//! flood of data can't push a protection message out, and no busy worker stands between it and the machines.
//! libxdp can share a queue only with a UMEM's first socket, so these are bound by hand.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use switchback_core::interface::InterfaceId;
use xsk_rs::{FrameDesc, Umem};

use super::copies::Copies;
use super::worker::{Note, Worker};
use crate::error::Context;
use crate::kernel::mapping::Mapping;
use crate::kernel::{checked, get_option, set_option};
use crate::{Error, Mailbox};

/// How many buffers are given back before a sleeping worker is woken to lend them again.
const RETURN_BATCH: u32 = 32;

/// Where the frames that the core marks for the control thread arrive.
pub struct ControlSockets {
    sockets: Vec<ControlSocket>,
    copies: Copies,
}

impl ControlSockets {
    pub(super) fn new(copies: Copies) -> Self {
        Self { sockets: Vec::new(), copies }
    }

    /// Opens the twin of the worker's `position`-th queue.
    pub(super) fn open(
        &mut self,
        worker: &Worker,
        position: usize,
        size: u32,
    ) -> Result<BorrowedFd<'_>, Error> {
        let socket =
            ControlSocket::open(worker, position, size).doing("open an AF_XDP socket for control frames")?;
        Ok(self.sockets.push_mut(socket).socket.as_fd())
    }

    /// What to poll for reading.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(|socket| socket.socket.as_fd()).chain(self.copies.descriptors())
    }

    /// Gives `take` every frame that has arrived, with its interface.
    pub fn drain(&mut self, mut take: impl FnMut(InterfaceId, &[u8])) {
        for socket in &mut self.sockets {
            socket.drain(&mut take);
        }
        self.copies.drain(&mut take);
    }
}

struct ControlSocket {
    socket: OwnedFd,
    ring: Mapping,
    offsets: libc::xdp_ring_offset,
    size: u32,
    interface: InterfaceId,
    queue: u32,
    memory: (Umem, FrameDesc),
    worker: Arc<Mailbox<Note>>,
    returned: u32,
    /// The next buffer continues a frame. Control messages fit the first.
    continues: bool,
}

impl ControlSocket {
    fn open(worker: &Worker, position: usize, size: u32) -> io::Result<Self> {
        let twin = &worker.queues()[position];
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
            sxdp_ifindex: twin.ifindex,
            sxdp_queue_id: twin.number,
            sxdp_shared_umem_fd: twin.socket().as_raw_fd() as u32,
        };
        // SAFETY: the kernel reads the address, whose size it is given.
        checked(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        })?;
        Ok(Self {
            socket,
            ring,
            offsets,
            size,
            interface: twin.interface,
            queue: position as u32,
            memory: worker.memory(),
            worker: worker.notes().clone(),
            returned: 0,
            continues: false,
        })
    }

    fn drain(&mut self, take: &mut impl FnMut(InterfaceId, &[u8])) {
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

        let end = producer.load(Ordering::Acquire);
        let mut next = consumer.load(Ordering::Relaxed);
        while next != end {
            let descriptors = self.ring.at::<libc::xdp_desc>(self.offsets.desc as usize);
            // SAFETY: descriptors before the producer's index are complete.
            let descriptor = unsafe { descriptors.add((next % self.size) as usize).read() };
            if !std::mem::replace(&mut self.continues, descriptor.options & libc::XDP_PKT_CONTD != 0) {
                // SAFETY: the kernel names a buffer within the UMEM, which is this thread's until it is returned.
                let frame = unsafe {
                    std::slice::from_raw_parts(base.add(descriptor.addr as usize), descriptor.len as usize)
                };
                take(self.interface, frame);
            }
            next = next.wrapping_add(1);
            consumer.store(next, Ordering::Release);
            // The mailbox has room for every buffer.
            let _ = self.worker.push(Note::Return { queue: self.queue, address: descriptor.addr });
            self.returned += 1;
            if self.returned == RETURN_BATCH {
                self.returned = 0;
                self.worker.ring();
            }
        }
    }
}
