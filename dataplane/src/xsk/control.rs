//! The control thread's own AF_XDP sockets.
//!
//! Each shares a queue and its buffers with a worker's data socket, but has a receive ring of its own. So a
//! flood of data can't push a protection message out, and no busy worker stands between it and the machines.
//! libxdp can share a queue only with a UMEM's first socket, so these are bound by hand.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crossbeam_queue::ArrayQueue;
use xsk_rs::{FrameDesc, Umem};

use super::bank::Bank;
use super::copies::Copies;
use super::queue::Queue;
use super::worker::Note;
use crate::Mailbox;
use crate::kernel::mapping::Mapping;
use crate::kernel::{checked, get_option, set_option};

/// How many buffers are given back before a sleeping worker is woken to lend them again.
const RETURN_BATCH: u32 = 32;

/// Sockets for the control thread to take on, and interfaces whose sockets it should give up.
#[derive(Default)]
pub struct SocketChanges {
    sockets: Vec<ControlSocket>,
    gone: Vec<u32>,
}

impl SocketChanges {
    pub(super) fn add(&mut self, sockets: Vec<ControlSocket>) {
        self.sockets.extend(sockets);
    }

    pub(super) fn remove(&mut self, ifindex: u32) {
        self.sockets.retain(|socket| socket.ifindex != ifindex);
        self.gone.push(ifindex);
    }

    /// What is to be polled as well.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(ControlSocket::socket)
    }
}

/// Where the frames that the core marks for the control thread arrive.
pub struct ControlSockets {
    sockets: Vec<ControlSocket>,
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
        self.sockets.iter().map(ControlSocket::socket).chain(self.copies.descriptors())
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

pub(super) struct ControlSocket {
    socket: OwnedFd,
    ring: Mapping,
    offsets: libc::xdp_ring_offset,
    size: u32,
    ifindex: u32,
    memory: (Umem, FrameDesc),
    returns: Arc<ArrayQueue<u64>>,
    worker: Arc<Mailbox<Note>>,
    returned: u32,
    /// The next buffer continues a frame. Control messages fit the first.
    continues: bool,
}

impl ControlSocket {
    pub fn open(bank: &Bank, twin: &Queue, worker: Arc<Mailbox<Note>>, size: u32) -> io::Result<Self> {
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
            ifindex: twin.ifindex,
            memory: bank.memory(),
            returns: twin.returned.clone(),
            worker,
            returned: 0,
            continues: false,
        })
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    fn drain(&mut self, take: &mut impl FnMut(&[u8])) {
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
                take(frame);
            }
            next = next.wrapping_add(1);
            consumer.store(next, Ordering::Release);
            // The queue has room for every buffer.
            let _ = self.returns.push(descriptor.addr);
            self.returned += 1;
            if self.returned == RETURN_BATCH {
                self.returned = 0;
                self.worker.ring();
            }
        }
    }
}
