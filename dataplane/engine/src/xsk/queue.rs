//! The four rings of one queue's data socket.

use std::ffi::CString;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_queue::ArrayQueue;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::socket::{MsgFlags, send};
use switchback_linux::os_error;
use switchback_linux::syscall::set_option;
use switchback_tables::Interface;
use xsk_rs::config::{BindFlags, LibxdpFlags, QueueSize, SocketConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

use crate::Error;
use crate::error::Context;

/// The size of the transmit and completion rings.
pub const SEND_RING: u32 = 512;
/// The most descriptors taken from a ring at once.
pub const BATCH: usize = 64;
/// The socket option of `linux/if_xdp.h` that sets how many frames one call sends in copy mode.
const MAX_TX_SKB_BUDGET: libc::c_int = 9;

pub fn ring_size(size: u32) -> QueueSize {
    QueueSize::new(size.next_power_of_two()).expect("it is a power of two")
}

/// One queue of one interface.
pub struct Queue {
    pub ifindex: u32,
    pub number: u32,
    /// How many buffers the fill ring is short of.
    pub fill_deficit: usize,
    /// The addresses of the buffers that other workers are done with.
    pub returned: Arc<ArrayQueue<u64>>,
    /// The start of a frame whose last buffer is still to come.
    pub partial: Vec<u8>,
    /// Descriptors that wait for [`Self::flush`].
    pub outgoing: Vec<FrameDesc>,
    /// Buffers that were sent and haven't been completed.
    in_flight: usize,
    /// The interface was down at the last try, and the ring still holds frames.
    blocked: bool,
    zero_copy: bool,
    rx: RxQueue,
    tx: TxQueue,
    fill: FillQueue,
    completion: CompQueue,
}

impl Queue {
    /// The fill ring is to hold `fill_size` buffers.
    pub fn open(
        umem: &Umem,
        interface: &Interface,
        number: u32,
        receive_ring: u32,
        fill_size: u32,
        flags: BindFlags,
    ) -> Result<Self, Error> {
        // With XDP_USE_NEED_WAKEUP, a zero-copy driver stops receiving, OAM included, while the socket's ring is full. It also stops
        // when the fill ring runs empty, until it is woken.
        let zero_copy = flags.contains(BindFlags::XDP_ZEROCOPY);
        let need_wakeup = if zero_copy { BindFlags::empty() } else { BindFlags::XDP_USE_NEED_WAKEUP };
        let config = SocketConfig::builder()
            .rx_queue_size(ring_size(receive_ring))
            .tx_queue_size(ring_size(SEND_RING))
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(flags | need_wakeup)
            .build();
        let name =
            xsk_rs::config::Interface::new(CString::new(interface.name.clone()).doing("name an interface")?);
        // SAFETY: libxdp loads no program, so dropping the socket detaches none.
        let open = || unsafe { Socket::new(config, umem, &name, number) };
        let mut opened = open();
        // The kernel frees a closed socket's queue a little later, which a quick restart runs into.
        for _ in 0..200 {
            if !opened.as_ref().is_err_and(|error| os_error(error) == Some(libc::EBUSY)) {
                break;
            }
            std::thread::sleep(Duration::from_millis(10));
            opened = open();
        }
        let name = &interface.name;
        let (tx, rx, rings) =
            opened.doing(format_args!("open an AF_XDP socket on queue {number} of {name}"))?;
        // SAFETY: the ring keeps its socket open.
        let socket = unsafe { BorrowedFd::borrow_raw(rx.fd().as_raw_fd()) };
        // libxdp leaves this out, and a program that inherited the socket would keep the queue from the next daemon.
        fcntl(socket, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))
            .doing("keep an AF_XDP socket from other programs")?;
        let (fill, completion) =
            rings.ok_or_else(|| Error::QueueBoundTwice { name: name.clone(), queue: number })?;
        let queue = Self {
            ifindex: interface.index,
            number,
            fill_deficit: fill_size as usize,
            returned: Arc::new(ArrayQueue::new(fill_size.max(1) as usize)),
            partial: Vec::new(),
            outgoing: Vec::with_capacity(SEND_RING as usize),
            in_flight: 0,
            blocked: false,
            zero_copy,
            rx,
            tx,
            fill,
            completion,
        };
        // Before Linux 6.17 a call in copy mode sends 32 frames, which only takes more calls.
        let _ = set_option(queue.socket(), libc::SOL_XDP, MAX_TX_SKB_BUDGET, &SEND_RING);
        Ok(queue)
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        // SAFETY: the ring keeps its socket open.
        unsafe { BorrowedFd::borrow_raw(self.rx.fd().as_raw_fd()) }
    }

    #[inline]
    pub fn receive(&mut self, batch: &mut [FrameDesc; BATCH]) -> usize {
        // SAFETY: the descriptors are only written, with buffers of this queue's UMEM.
        let received = unsafe { self.rx.consume(batch) };
        self.fill_deficit += received;
        received
    }

    /// Tops up the fill ring, as far as `free` has buffers.
    #[inline]
    pub fn refill(&mut self, free: &mut Vec<FrameDesc>) {
        let kept = free.len().saturating_sub(self.fill_deficit);
        // SAFETY: free buffers are of this queue's UMEM, and those that the ring takes leave the list.
        let given = unsafe { self.fill.produce(&free[kept..]) };
        free.truncate(free.len() - given);
        self.fill_deficit -= given;
    }

    /// Whether `buffers` more can be sent.
    #[inline]
    pub fn has_room(&self, buffers: usize) -> bool {
        !self.blocked && self.in_flight + self.outgoing.len() + buffers <= SEND_RING as usize
    }

    /// Whether sent buffers are still with the kernel.
    #[inline]
    pub fn is_sending(&self) -> bool {
        self.in_flight != 0
    }

    /// Sends what is outgoing and takes back what has gone. Returns how many frames the driver refused.
    #[inline]
    pub fn flush(&mut self, free: &mut Vec<FrameDesc>) -> u64 {
        // SAFETY: the buffers are of this queue's UMEM, and aren't touched again until they are completed.
        // `has_room` saw to it that the ring takes them all.
        self.in_flight += unsafe { self.tx.produce(&self.outgoing) };
        self.outgoing.clear();
        if self.in_flight == 0 {
            return 0;
        }
        let refused = self.kick();
        let start = free.len();
        free.resize(start + self.in_flight, FrameDesc::default());
        // SAFETY: the descriptors are only written, and those that aren't are removed again.
        let completed = unsafe { self.completion.consume(&mut free[start..]) };
        free.truncate(start + completed);
        self.in_flight -= completed;
        // The ring can seem to hold a frame that the driver has dropped. With none in flight, nothing would clear
        // `blocked`.
        self.blocked &= self.in_flight != 0;
        refused
    }

    /// In copy mode one call sends a limited number of frames, and stops after one that the driver drops. xsk-rs's own
    /// wake-up hides those outcomes.
    fn kick(&mut self) -> u64 {
        let mut refused = 0;
        let mut waiting = SEND_RING - self.tx.nb_free_exact();
        while waiting != 0 && (self.zero_copy || self.tx.needs_wakeup()) {
            let outcome = send(self.socket().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT);
            self.blocked = matches!(outcome, Err(Errno::ENETDOWN | Errno::ENXIO));
            refused += u64::from(outcome == Err(Errno::EBUSY));
            let before = std::mem::replace(&mut waiting, SEND_RING - self.tx.nb_free_exact());
            if waiting == before || self.zero_copy {
                break;
            }
        }
        refused
    }
}
