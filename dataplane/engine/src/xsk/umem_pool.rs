//! One UMEM and the queues that share it. A frame moves between those queues without being copied.

use std::io::Write;
use std::num::NonZeroU32;

use switchback_tables::Interface;
use xsk_rs::config::{BindFlags, FrameSize, UmemConfig};
use xsk_rs::{FrameDesc, Umem};

use super::queue::{Queue, SEND_RING, ring_size};
use crate::Error;
use crate::error::Context;
use crate::tx_capture::{TxCapture, TxCaptures};

/// The largest MTU whose frames fit a small buffer, with the kernel's headroom and room to grow.
const SMALL_BUFFER_MTU: u32 = 1700;
/// What the kernel keeps free at the start of each buffer.
const HEADROOM: usize = 256;
/// The fewest bytes that a buffer holds.
const SMALLEST_BUFFER: usize = 2048 - HEADROOM;

/// Buffers in a fill ring beyond those that its receive ring holds. A NIC's own ring takes up to 2,048 in zero-copy mode.
const SPARE_BUFFERS: u32 = 256;

pub struct UmemPool {
    pub umem: Umem,
    pub queues: Vec<Queue>,
    pub free: Vec<FrameDesc>,
    pub zero_copy: bool,
    /// Every buffer as it was first made, in the order of their addresses.
    buffers: Vec<FrameDesc>,
    buffer_size: u32,
    has_several_buffers: bool,
}

impl UmemPool {
    /// Opens a socket on each of `wanted`, on which `ring` frames can wait. With none, it only sends. It falls
    /// back from zero-copy to copy mode.
    pub fn open(wanted: &[(&Interface, u32)], ring: Option<u32>, try_zero_copy: bool) -> Result<Self, Error> {
        let jumbo = wanted
            .iter()
            .map(|(interface, _)| interface)
            .find(|interface| interface.mtu > Interface::AF_XDP_BUFFER_MTU);
        let open = |flags| Self::open_with(wanted, ring, flags);
        let is_jumbo = wanted.iter().any(|(interface, _)| interface.is_jumbo());
        let several_buffers = if is_jumbo { BindFlags::XDP_USE_SG } else { BindFlags::empty() };
        if try_zero_copy && let Ok(pool) = open(BindFlags::XDP_ZEROCOPY | several_buffers) {
            return Ok(pool);
        }
        // Several buffers are asked for even without jumbo frames, since an MTU may be raised later.
        open(BindFlags::XDP_COPY | BindFlags::XDP_USE_SG).or_else(|_| {
            let pool = open(BindFlags::XDP_COPY)?;
            let Some(Interface { name, mtu, .. }) = jumbo else { return Ok(pool) };
            Err(Error::NoMultiBuffer { name: name.clone(), mtu: *mtu })
        })
    }

    fn open_with(wanted: &[(&Interface, u32)], ring: Option<u32>, flags: BindFlags) -> Result<Self, Error> {
        // Intel's NICs take a buffer's size in whole KiB, so a small one would give them 1,024 bytes.
        let is_large = flags.contains(BindFlags::XDP_ZEROCOPY)
            || wanted.iter().any(|(interface, _)| interface.mtu > SMALL_BUFFER_MTU);
        let buffer_size = if is_large { 4096 } else { 2048 };
        // The receive ring fills up before the buffers run out, so a NIC in zero-copy mode goes on receiving OAM.
        let fill_size = ring.map_or(0, |ring| ring + SPARE_BUFFERS);
        let sending = ring.map_or(SEND_RING / 2, |ring| SEND_RING.min(ring / 2));
        let config = UmemConfig::builder()
            .frame_size(FrameSize::new(buffer_size).doing("size the AF_XDP buffers")?)
            .fill_queue_size(ring_size(fill_size))
            .comp_queue_size(ring_size(SEND_RING))
            .build()
            .doing("size the AF_XDP buffers")?;
        let count = NonZeroU32::MIN.saturating_add((fill_size + sending) * wanted.len() as u32);
        let (umem, buffers) = Umem::new(config, count, false).doing("allocate the AF_XDP buffers")?;

        let (mut queues, mut free) = (Vec::new(), buffers.clone());
        for (interface, number) in wanted {
            let mut queue = Queue::open(&umem, interface, *number, ring.unwrap_or(0), fill_size, flags)?;
            queue.refill(&mut free);
            queues.push(queue);
        }
        Ok(Self {
            umem,
            queues,
            free,
            zero_copy: flags.contains(BindFlags::XDP_ZEROCOPY),
            buffers,
            buffer_size,
            has_several_buffers: flags.contains(BindFlags::XDP_USE_SG),
        })
    }

    /// The UMEM, and one of its buffers.
    pub fn memory(&self) -> (Umem, FrameDesc) {
        (self.umem.clone(), self.buffers[0])
    }

    /// Whether it can send a frame of this size. An MTU may have been raised since it was opened.
    pub fn can_send(&self, size: usize) -> bool {
        self.has_several_buffers || size <= self.buffer_size as usize - HEADROOM
    }

    /// Queues a frame from elsewhere, in as many buffers as it takes. Says whether there was room.
    pub fn send_copy(&mut self, queue: usize, frame: &[u8]) -> bool {
        let (queue, most) = (&mut self.queues[queue], frame.len().div_ceil(SMALLEST_BUFFER));
        if self.free.len() < most || !queue.has_room(most) {
            return false;
        }
        let mut rest = frame;
        while !rest.is_empty()
            && let Some(mut descriptor) = self.free.pop()
        {
            // SAFETY: a free buffer is this thread's.
            let mut data = unsafe { self.umem.data_mut(&mut descriptor) };
            let mut cursor = data.cursor();
            cursor.set_pos(0);
            rest = &rest[cursor.write(rest).unwrap_or(rest.len())..];
            descriptor.set_options(if rest.is_empty() { 0 } else { libc::XDP_PKT_CONTD });
            queue.outgoing.push(descriptor);
        }
        true
    }

    /// Gives the captures what [`Self::flush`] is about to send.
    #[inline]
    pub(crate) fn copy_to(&self, captures: &TxCaptures) {
        for queue in &self.queues {
            if let Some(capture) = captures.of(queue.ifindex) {
                copy_outgoing(&self.umem, queue, &capture);
            }
        }
    }

    /// Sends what is queued, and refills the fill rings. Returns how many frames the drivers refused.
    #[inline]
    pub fn flush(&mut self) -> u64 {
        let mut refused = 0;
        for queue in &mut self.queues {
            refused += queue.flush(&mut self.free);
            while let Some(address) = queue.returned.pop() {
                self.free.push(self.buffers[(address / u64::from(self.buffer_size)) as usize]);
                queue.fill_deficit += 1;
            }
        }
        for queue in &mut self.queues {
            queue.refill(&mut self.free);
        }
        refused
    }
}

/// Gives a capture the frames that a queue is about to send.
#[cold]
fn copy_outgoing(umem: &Umem, queue: &Queue, capture: &TxCapture) {
    let mut frame = Vec::new();
    for descriptor in &queue.outgoing {
        // SAFETY: an outgoing buffer is this thread's until it is flushed.
        frame.extend_from_slice(unsafe { umem.data(descriptor) }.contents());
        if !descriptor.has_more_frames() {
            capture.copy(&frame);
            frame.clear();
        }
    }
}
