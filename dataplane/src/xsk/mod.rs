//! AF_XDP: a data socket and a control socket on every queue, and the workers that serve them.
//!
//! A worker has one UMEM for all its sockets, so that forwarding copies nothing. It serves every
//! `workers`-th queue of every interface.

mod control;
mod copies;
mod queue;
mod worker;

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::thread::JoinHandle;

pub use control::ControlSockets;
use switchback_core::interface::Role;
use worker::{Note, Worker};

use crate::error::Context;
use crate::kernel::get_option;
use crate::programs::Programs;
use crate::{Draft, Error, Interface, Mailbox, Tables};

/// How many workers there are, and how large their rings and buffers.
pub struct Dimensions {
    pub workers: u32,
    /// The lane of the first worker, after those of the CPUs.
    first_lane: u32,
    cpus: Vec<usize>,
    workers_forward: bool,
    data_ring: u32,
    control_ring: u32,
    buffer: u32,
    multi_buffer: bool,
}

impl Dimensions {
    /// The largest MTU whose frames fit a small buffer, with the kernel's headroom and room to grow.
    const SMALL_BUFFER_MTU: u32 = 1700;

    pub fn new(
        interfaces: &[(Interface, Role)],
        draft: &Draft,
        workers_forward: bool,
        cpus: Vec<usize>,
        possible_cpus: u32,
    ) -> Self {
        let interfaces = || interfaces.iter().map(|(interface, _)| interface);
        let busy = workers_forward || draft.copies_in_workers();
        let usable = if cpus.is_empty() {
            std::thread::available_parallelism().map_or(1, usize::from)
        } else {
            cpus.len()
        };
        // Each worker needs a queue of its own on every interface, to send by.
        let fewest_queues = interfaces().map(|interface| interface.queues).min().unwrap_or(0);
        Self {
            workers: fewest_queues.min(if busy { usable as u32 } else { 1 }),
            first_lane: possible_cpus,
            cpus,
            workers_forward,
            data_ring: if busy { 2048 } else { 256 },
            // Room for every source to speak at once.
            control_ring: (draft.sources() as u32).next_power_of_two().clamp(256, 16_384),
            buffer: if interfaces().any(|interface| interface.mtu > Self::SMALL_BUFFER_MTU) {
                4096
            } else {
                2048
            },
            multi_buffer: interfaces().any(Interface::is_jumbo),
        }
    }
}

/// The running workers. Dropping it stops them.
pub struct Workers {
    threads: Vec<(Arc<Mailbox<Note>>, JoinHandle<()>)>,
    /// Every socket, for its statistics.
    sockets: Vec<OwnedFd>,
    zero_copy: bool,
}

impl Workers {
    pub fn start(
        interfaces: &[(Interface, Role)],
        dimensions: &Dimensions,
        try_zero_copy: bool,
        tables: &Arc<Tables>,
        programs: &mut Programs,
    ) -> Result<(Self, ControlSockets), Error> {
        let mut workers = Self { threads: Vec::new(), sockets: Vec::new(), zero_copy: try_zero_copy };
        let copies = copies::Copies::open(&mut programs.object)?;
        let mailbox = copies.workers.clone();
        let mut control = ControlSockets::new(copies);
        for number in 0..dimensions.workers {
            // Sockets that share a UMEM share its mode, so zero-copy needs every driver to have it.
            let zero_copy = workers.zero_copy.then(|| Worker::open(number, interfaces, dimensions, true));
            workers.zero_copy = matches!(zero_copy, Some(Ok(_)));
            let worker = match zero_copy {
                Some(Ok(worker)) => worker,
                _ => Worker::open(number, interfaces, dimensions, false)?,
            };
            for (position, queue) in worker.queues().iter().enumerate() {
                let socket = control.open(&worker, position, dimensions.control_ring)?;
                programs.add_sockets(queue.interface.socket_key(queue.number), &queue.socket(), &socket)?;
                for socket in [queue.socket(), socket] {
                    workers.sockets.push(socket.try_clone_to_owned().doing("keep an AF_XDP socket")?);
                }
            }
            let (notes, tables, copies) = (worker.notes().clone(), tables.clone(), mailbox.clone());
            let lane = dimensions.first_lane + number;
            let cpu = dimensions.cpus.iter().copied().cycle().nth(number as usize);
            let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                if let Some(Err(error)) = cpu.map(crate::pin_to_cpu) {
                    tracing::warn!("worker {number} can't be pinned to its CPU of worker_cpus: {error}");
                }
                worker.run(&tables, lane, &copies);
            });
            workers.threads.push((notes, thread.doing("start a worker")?));
        }
        Ok((workers, control))
    }

    pub fn zero_copy(&self) -> bool {
        self.zero_copy && !self.threads.is_empty()
    }

    /// Frames that the kernel dropped for want of a buffer or of room in a ring.
    pub fn overflows(&self) -> u64 {
        let statistics = self.sockets.iter().filter_map(|socket| {
            // SAFETY: the statistics are integers.
            unsafe { get_option::<libc::xdp_statistics>(socket, libc::SOL_XDP, libc::XDP_STATISTICS) }.ok()
        });
        statistics.map(|statistics| statistics.rx_dropped + statistics.rx_ring_full).sum()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        for (notes, thread) in self.threads.drain(..) {
            // The mailbox has room for every buffer and for this.
            if notes.send(Note::Stop).is_ok() {
                let _ = thread.join();
            }
        }
    }
}
