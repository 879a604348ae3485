//! AF_XDP: a data socket and a control socket on every queue, and the workers that serve them.
//!
//! A worker serves every `workers`-th queue of every interface. A queue keeps its sockets for as long as its
//! interface exists, used or not, because libxdp can't close the first socket of a UMEM before the last.

mod control;
mod copies;
mod ordering;
mod overflows;
mod queue;
mod resequencer;
mod rss;
mod shared_umem;
mod umem_pool;
mod worker;

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

pub use control::{ControlSockets, SocketChanges};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ordering::Ordering;
pub use overflows::Overflows;
pub use queue::{BATCH, Queue};
use shared_umem::SharedUmemRx;
use switchback_core::Id;
use switchback_linux::{Mailbox, Transmitter, pin_to_cpu};
use switchback_tables::{Tables, TablesBuilder, UsedInterface};
pub use umem_pool::{RingSizes, UmemPool};
use worker::{Ifindexes, Worker, WorkerRequest};

use crate::error::Context;
use crate::programs::Programs;
use crate::tx_capture::TxCaptures;
use crate::{Error, Setup};

/// How often, and how many times, rings that are no longer filled are looked at until they are empty.
const DRAIN_LOOK: Duration = Duration::from_millis(20);
const DRAIN_LOOKS: usize = 100;

/// How many workers there are, and how large their rings.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Dimensions {
    pub workers: u32,
    data_ring: u32,
    control_ring: u32,
    /// Over how many workers each queue's labelled data is spread, or 0.
    ways: u32,
}

impl Dimensions {
    /// Those of a node. One that spreads in the AF_XDP engine has a worker for each way, however few its queues.
    pub fn of(builder: &TablesBuilder, setup: &Setup) -> Self {
        // Room for every source to speak at once.
        let control_ring = (builder.sources() as u32).next_power_of_two().clamp(256, 16_384);
        if let (true, ways @ 1..) = (setup.workers_forward, setup.spread_cpus.len() as u32) {
            return Self { workers: ways, data_ring: 2 * setup.receive_ring, control_ring, ways };
        }
        let (busy, cpus) = (setup.workers_forward || builder.copies_in_workers(), &setup.worker_cpus);
        let usable = if cpus.is_empty() {
            std::thread::available_parallelism().map_or(1, usize::from)
        } else {
            cpus.len()
        };
        // A worker sends fastest by a queue of its own.
        let fewest_queues = builder.used().iter().map(|used| used.interface.queues).min().unwrap_or(1);
        Self {
            workers: fewest_queues.min(if busy { usable as u32 } else { 1 }),
            data_ring: if busy { setup.receive_ring } else { 128 },
            control_ring,
            ways: 0,
        }
    }

    /// How many of a queue's buffers the ways' rings hold between them, and how many more may be on their way back to
    /// the queue's worker. Data gets no more than both, so control frames find a buffer even if that worker is late.
    fn spread_buffers(&self) -> u32 {
        self.data_ring / 2
    }

    /// The size of each way's ring.
    fn way_ring(&self) -> u32 {
        self.spread_buffers() / self.ways.next_power_of_two()
    }
}

/// The sockets of a queue, as their owner knows them.
struct Pair {
    ifindex: u32,
    queue: u32,
    /// For data, for control frames, and then for each way that data is spread.
    sockets: Arc<[Arc<OwnedFd>]>,
    zero_copy: bool,
}

/// The running workers. Dropping it stops them.
pub(crate) struct Workers {
    dimensions: Dimensions,
    threads: Vec<(Arc<Mailbox<WorkerRequest>>, JoinHandle<()>)>,
    pairs: Vec<Pair>,
    /// What the control thread is yet to be given.
    changes: SocketChanges,
    overflows: Overflows,
}

impl Workers {
    /// Starts them with no queue. Their lanes count from `first_stats`.
    pub fn start(
        dimensions: Dimensions,
        setup: &Setup,
        tables: &Arc<Tables>,
        first_stats: u32,
        captures: &Arc<TxCaptures>,
        programs: &mut Programs,
    ) -> Result<(Self, ControlSockets), Error> {
        let copies = copies::Copies::open(&mut programs.object)?;
        let mut workers = Self {
            dimensions,
            threads: Vec::new(),
            pairs: Vec::new(),
            changes: SocketChanges::default(),
            overflows: Overflows::default(),
        };
        let orderings = Ordering::for_workers(workers.dimensions.workers).doing("make a worker's mailbox")?;
        for (number, ordering) in (0..).zip(orderings) {
            let worker = Worker {
                notes: Mailbox::new(256).doing("make a worker's mailbox")?,
                copies: copies.workers.clone(),
                workers_forward: setup.workers_forward,
                captures: captures.clone(),
                spread_buffers: workers.dimensions.spread_buffers() as usize,
                transmitter: Transmitter::open().doing("open a packet socket")?,
            };
            let (notes, tables) = (worker.notes.clone(), tables.clone());
            let cpu = setup.worker_cpus.iter().copied().cycle().nth(number as usize);
            let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                if let Some(Err(error)) = cpu.map(pin_to_cpu) {
                    tracing::warn!("worker {number} can't be pinned to its CPU of worker_cpus: {error}");
                }
                worker.run(&tables, Id::new(first_stats + number), ordering);
            });
            workers.threads.push((notes, thread.doing("start a worker")?));
        }
        Ok((workers, ControlSockets::new(copies)))
    }

    /// Gives every queue of `used` its sockets, and forgets those of interfaces that no longer exist.
    pub fn serve(
        &mut self,
        used: &[UsedInterface],
        try_zero_copy: bool,
        programs: &mut Programs,
    ) -> Result<(), Error> {
        let exists =
            |pair: &mut Pair| nix::net::if_::if_indextoname(pair.ifindex).is_ok_and(|name| !name.is_empty());
        let gone: Vec<_> = self.pairs.extract_if(.., |pair| !exists(pair)).collect();
        for Pair { ifindex, .. } in gone.into_iter().filter(|pair| pair.queue == 0) {
            self.tell_all(|| WorkerRequest::Remove(ifindex));
            self.changes.remove(ifindex);
        }

        for worker in 0..self.dimensions.workers {
            let lacks = |ifindex, queue| {
                !self.pairs.iter().any(|pair| (pair.ifindex, pair.queue) == (ifindex, queue))
            };
            let queues = used.iter().flat_map(|UsedInterface { interface, .. }| {
                (worker..interface.queues)
                    .step_by(self.dimensions.workers as usize)
                    .map(move |queue| (interface, queue))
            });
            let wanted: Vec<_> = queues.filter(|(interface, queue)| lacks(interface.index, *queue)).collect();
            if wanted.is_empty() {
                continue;
            }
            let rings = RingSizes { data: self.dimensions.data_ring, control: self.dimensions.control_ring };
            let pool = UmemPool::open(&wanted, rings, try_zero_copy)?;
            let (mut pairs, mut controls) = (Vec::new(), Vec::new());
            let ways = self.dimensions.ways;
            let mut shares: Vec<Vec<SharedUmemRx>> = (0..ways).map(|_| Vec::new()).collect();
            for queue in &pool.queues {
                let notes = self.threads[worker as usize].0.notifier();
                let control = SharedUmemRx::open(&pool, queue, notes.clone(), self.dimensions.control_ring)
                    .doing("open an AF_XDP socket for control frames")?;
                let data = queue.socket().try_clone_to_owned().doing("keep an AF_XDP socket")?;
                let mut sockets = vec![Arc::new(data), control.socket.clone()];
                for shares in &mut shares {
                    let share = SharedUmemRx::open(&pool, queue, notes.clone(), self.dimensions.way_ring())
                        .doing("open an AF_XDP socket for each queue and each of spread_cpus")?;
                    sockets.push(share.socket.clone());
                    shares.push(share);
                }
                pairs.push(Pair {
                    ifindex: queue.ifindex,
                    queue: queue.number,
                    sockets: sockets.into(),
                    zero_copy: pool.zero_copy,
                });
                controls.push(control);
            }
            pairs.iter().for_each(|pair| self.overflows.watch(&pair.sockets));
            self.pairs.extend(pairs);
            self.changes.add(controls);
            self.tell(worker as usize, WorkerRequest::Add(Box::new(pool)));
            shares
                .into_iter()
                .enumerate()
                .for_each(|(way, shares)| self.tell(way, WorkerRequest::Share(shares)));
        }

        for UsedInterface { id, interface, .. } in used {
            for pair in self.pairs.iter().filter(|pair| pair.ifindex == interface.index) {
                programs.add_sockets(id.socket_key(pair.queue), &pair.sockets)?;
            }
        }
        Ok(())
    }

    /// Takes every socket out of the programs' reach, and stops the workers once they have served what came before.
    pub fn withdraw(&mut self, used: &[UsedInterface], programs: &mut Programs) {
        for UsedInterface { id, interface, .. } in used {
            for pair in self.pairs.iter().filter(|pair| pair.ifindex == interface.index) {
                programs.remove_sockets(id.socket_key(pair.queue));
            }
        }
        let sockets = self.pairs.iter().flat_map(|pair| pair.sockets.iter());
        let mut waits: Vec<_> =
            sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        for _ in 0..DRAIN_LOOKS {
            // A program that has already found a socket may still put its frame there.
            std::thread::sleep(DRAIN_LOOK);
            let _ = poll(&mut waits, PollTimeout::ZERO);
            if !waits
                .iter()
                .any(|wait| wait.revents().is_some_and(|events| events.contains(PollFlags::POLLIN)))
            {
                break;
            }
        }
        self.stop();
    }

    /// A worker finishes its batch first.
    fn stop(&mut self) {
        self.tell_all(|| WorkerRequest::Stop);
        for (_, thread) in self.threads.drain(..) {
            let _ = thread.join();
        }
    }

    pub fn dimensions(&self) -> &Dimensions {
        &self.dimensions
    }

    pub fn send_by(&self, ifindexes: Ifindexes) {
        self.tell_all(|| WorkerRequest::SendBy(Box::new(ifindexes)));
    }

    pub fn take_changes(&mut self) -> SocketChanges {
        std::mem::take(&mut self.changes)
    }

    pub fn count(&self) -> u32 {
        self.dimensions.workers
    }

    pub fn zero_copy(&self) -> bool {
        !self.pairs.is_empty() && self.pairs.iter().all(|pair| pair.zero_copy)
    }

    pub fn overflows(&self) -> Overflows {
        self.overflows.clone()
    }

    fn tell(&self, worker: usize, mut note: WorkerRequest) {
        let (notes, thread) = &self.threads[worker];
        while let Err(back) = notes.send(note)
            && !thread.is_finished()
        {
            note = back;
            std::thread::yield_now();
        }
    }

    fn tell_all(&self, note: impl Fn() -> WorkerRequest) {
        (0..self.threads.len()).for_each(|worker| self.tell(worker, note()));
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.stop();
    }
}
