//! A worker: batches of frames from its queues, through the forwarding core, and out again.

use std::io::Write;
use std::num::NonZeroU32;
use std::os::fd::AsFd;
use std::sync::Arc;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use switchback_core::interface::{InterfaceId, Role};
use switchback_core::{Buffer, Engine, Frame, Id, Reason, Verdict, bridge, mpls};
use xsk_rs::config::{BindFlags, FrameSize, UmemConfig};
use xsk_rs::{FrameDesc, Umem};

use super::Dimensions;
use super::copies::Copied;
use super::queue::{BATCH, Queue, SEND_RING, ring_size};
use crate::error::Context;
use crate::{Error, Interface, Mailbox, Tables, View, monotonic_ns};

type WorkerView<'a> = View<'a, fn() -> u64>;

/// What other threads tell a worker.
pub enum Note {
    /// The control thread is done with the buffer at `address`, which came on the worker's `queue`-th queue.
    Return {
        queue: u32,
        address: u64,
    },
    Stop,
}

/// The part of a worker that sends.
struct Rings {
    umem: Umem,
    /// The first of each interface, by its [`InterfaceId`], and then the rest.
    queues: Vec<Queue>,
    free: Vec<FrameDesc>,
}

pub struct Worker {
    rings: Rings,
    /// Every buffer as it was first made, in the order of their addresses.
    buffers: Vec<FrameDesc>,
    buffer_size: u32,
    notes: Arc<Mailbox<Note>>,
    workers_forward: bool,
    /// For each queue, the start of a frame whose last buffer is still to come.
    partial: Vec<Vec<u8>>,
    scratch: Vec<u8>,
}

impl Worker {
    pub fn open(
        number: u32,
        interfaces: &[(Interface, Role)],
        dimensions: &Dimensions,
        zero_copy: bool,
    ) -> Result<Self, Error> {
        let most_queues = interfaces.iter().map(|(interface, _)| interface.queues).max().unwrap_or(0);
        let wanted: Vec<_> = (number..most_queues)
            .step_by(dimensions.workers as usize)
            .flat_map(|queue| {
                (0..).zip(interfaces).map(move |(id, interface)| (InterfaceId(id), interface, queue))
            })
            .filter(|(_, (interface, _), queue)| *queue < interface.queues)
            .collect();

        // The data ring fills up before the buffers run out, so a flood of data leaves some for control frames.
        let lent = dimensions.data_ring + dimensions.control_ring;
        let sending = SEND_RING.min(dimensions.data_ring / 2) * interfaces.len() as u32;
        let count = NonZeroU32::MIN.saturating_add(lent * wanted.len() as u32 + sending);
        let config = UmemConfig::builder()
            .frame_size(FrameSize::new(dimensions.buffer).doing("size the AF_XDP buffers")?)
            .fill_queue_size(ring_size(lent))
            .comp_queue_size(ring_size(SEND_RING))
            .build()
            .doing("size the AF_XDP buffers")?;
        let (umem, buffers) = Umem::new(config, count, false).doing("allocate the AF_XDP buffers")?;

        let mut flags = if zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY };
        flags.set(BindFlags::XDP_USE_SG, dimensions.multi_buffer);
        let mut rings = Rings { umem, queues: Vec::new(), free: buffers.clone() };
        for (id, (interface, role), number) in wanted {
            let mut queue =
                Queue::open(&rings.umem, (id, interface, *role), number, dimensions.data_ring, flags)?;
            queue.owed = lent as usize;
            queue.refill(&mut rings.free);
            rings.queues.push(queue);
        }
        Ok(Self {
            notes: Mailbox::new(buffers.len() + 1).doing("make a worker's mailbox")?,
            partial: vec![Vec::new(); rings.queues.len()],
            rings,
            buffers,
            buffer_size: dimensions.buffer,
            workers_forward: dimensions.workers_forward,
            scratch: Vec::new(),
        })
    }

    pub fn queues(&self) -> &[Queue] {
        &self.rings.queues
    }

    pub fn notes(&self) -> &Arc<Mailbox<Note>> {
        &self.notes
    }

    /// The UMEM, and one of its buffers.
    pub fn memory(&self) -> (Umem, FrameDesc) {
        (self.rings.umem.clone(), self.buffers[0])
    }

    /// Forwards until it is told to stop, and sleeps whenever there is nothing to do.
    pub fn run(mut self, tables: &Tables, lane: u32, copies: &Mailbox<Copied>) {
        let engine: WorkerView = View::new(tables, Id::new(lane), monotonic_ns);
        let mut batch = [FrameDesc::default(); BATCH];
        loop {
            let mut idle = true;
            for position in 0..self.rings.queues.len() {
                let received = self.rings.queues[position].receive(&mut batch);
                if received != 0 {
                    idle = false;
                    self.forward(&engine, tables, copies, position, &batch[..received]);
                    self.rings.flush(&engine);
                }
            }
            while let Some(note) = self.notes.pop() {
                let Note::Return { queue, address } = note else { return };
                self.rings.free.push(self.buffers[(address / u64::from(self.buffer_size)) as usize]);
                self.rings.queues[queue as usize].owed += 1;
            }
            if idle {
                self.rings.flush(&engine);
                self.sleep();
            }
        }
    }

    fn sleep(&self) {
        let queues = &self.rings.queues;
        // Completions wake nobody, so they are looked for after a while.
        let timeout =
            if queues.iter().any(Queue::is_sending) { PollTimeout::from(1u8) } else { PollTimeout::NONE };
        let sockets = queues.iter().map(Queue::socket);
        let mut waits: Vec<_> = [self.notes.as_fd()]
            .into_iter()
            .chain(sockets)
            .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
            .collect();
        // An interrupted sleep is only a short one.
        let _ = poll(&mut waits, timeout);
        if waits[0].any() == Some(true) {
            self.notes.answer();
        }
    }

    #[inline]
    fn forward(
        &mut self,
        engine: &WorkerView,
        tables: &Tables,
        copies: &Mailbox<Copied>,
        position: usize,
        batch: &[FrameDesc],
    ) {
        let Self { rings, partial, scratch, .. } = self;
        let (role, ingress) = (rings.queues[position].role, &tables[rings.queues[position].ingress]);
        let workers_forward = self.workers_forward;
        let from = ingress.interface();
        if role == Role::Bridge {
            let (backlog, full) = (&tables[bridge::Port::slot(from)].backlog, batch.len() == BATCH);
            if backlog.get() != full {
                backlog.set(full);
            }
        }
        let decide = |frame: &mut Buffer| {
            if role == Role::Bridge {
                if bridge::is_unfinished(frame) {
                    return Verdict::Flood { from, port_set: 0 };
                }
                let copy = role.copy_for_control(engine, ingress, frame);
                if copy.is_some_and(|copy| copies.send((from, copy)).is_err()) {
                    engine.lane().dropped(Reason::ReceiveRingFull).add(1);
                }
                return role.receive(engine, ingress, frame);
            }
            // XDP hands over copies that it can't make. A customer can imitate one, so that is believed only
            // where no customer's frame comes untouched.
            if !(workers_forward && role == Role::Customer) && mpls::is_unfinished(frame) {
                return Verdict::Both(0);
            }
            role.receive(engine, ingress, frame)
        };

        let partial = &mut partial[position];
        for &(mut descriptor) in batch {
            if descriptor.has_more_frames() || !partial.is_empty() {
                // SAFETY: the buffer came from the receive ring, so it is this thread's.
                partial.extend_from_slice(&unsafe { rings.umem.data(&descriptor) });
                rings.free.push(descriptor);
                if !descriptor.has_more_frames() {
                    let size = partial.len();
                    partial.resize(size + Buffer::GROWTH, 0);
                    let mut frame = Buffer::new(partial, size);
                    let verdict = decide(&mut frame);
                    engine.emit(verdict, frame.contents(), scratch, |to, bytes| {
                        rings.send_copy(engine, to, bytes)
                    });
                    partial.clear();
                }
                continue;
            }

            // SAFETY: as above.
            let mut data = unsafe { rings.umem.data_mut(&mut descriptor) };
            let size = data.len();
            data.cursor().set_pos(usize::MAX);
            let mut frame = Buffer::new(data.contents_mut(), size);
            let verdict = decide(&mut frame);
            let size = frame.size() as usize;
            data.cursor().set_pos(size);
            match verdict {
                Verdict::Send(to) if rings.queues[to.index()].has_room(1) => {
                    rings.queues[to.index()].outgoing.push(descriptor);
                    continue;
                }
                Verdict::Send(_) => engine.lane().dropped(Reason::SendFailed).add(1),
                Verdict::Drop(_) => {}
                _ => {
                    partial.extend_from_slice(data.contents());
                    engine.emit(verdict, partial, scratch, |to, bytes| rings.send_copy(engine, to, bytes));
                    partial.clear();
                }
            }
            rings.free.push(descriptor);
        }
    }
}

impl Rings {
    /// Sends a frame that isn't in the UMEM, in as many buffers as it takes.
    fn send_copy(&mut self, engine: &WorkerView, to: InterfaceId, frame: &[u8]) {
        /// The fewest bytes that a buffer holds, and `XDP_PKT_CONTD`.
        const SMALLEST_BUFFER: usize = 1792;
        const CONTINUES: u32 = 1;

        let queue = &mut self.queues[to.index()];
        let most = frame.len().div_ceil(SMALLEST_BUFFER);
        if self.free.len() < most || !queue.has_room(most) {
            return engine.lane().dropped(Reason::SendFailed).add(1);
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
            descriptor.set_options(if rest.is_empty() { 0 } else { CONTINUES });
            queue.outgoing.push(descriptor);
        }
    }

    #[inline]
    fn flush(&mut self, engine: &WorkerView) {
        let refused: u64 = self.queues.iter_mut().map(|queue| queue.flush(&mut self.free)).sum();
        engine.lane().dropped(Reason::SendFailed).add(refused);
        for queue in &mut self.queues {
            queue.refill(&mut self.free);
        }
    }
}
