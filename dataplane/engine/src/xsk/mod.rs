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
const DRAIN_POLL: Duration = Duration::from_millis(20);
const DRAIN_POLLS: usize = 100;

/// How many workers there are, and how large their rings.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Dimensions {
    pub workers: u32,
    data_ring: u32,
    control_ring: u32,
    /// How many workers software RSS spreads each queue's labelled data over, or 0.
    rss_buckets: u32,
}

impl Dimensions {
    /// Those of a node. With RSS in the AF_XDP engine it has a worker for each bucket, however few its queues.
    pub fn of(builder: &TablesBuilder, setup: &Setup) -> Self {
        // Room for a frame from every punt source at once.
        let control_ring = (builder.sources() as u32).next_power_of_two().clamp(256, 16_384);
        if let (true, rss_buckets @ 1..) = (setup.workers_forward, setup.spread_cpus.len() as u32) {
            return Self {
                workers: rss_buckets,
                data_ring: 2 * setup.receive_ring,
                control_ring,
                rss_buckets,
            };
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
            rss_buckets: 0,
        }
    }

    /// How many of a queue's buffers the RSS rings hold between them. As many again may be on their way back to the
    /// queue's worker. Data gets no more than that, so control frames find a buffer even if that worker is late.
    fn spread_buffers(&self) -> u32 {
        self.data_ring / 2
    }

    /// The size of each RSS bucket's ring.
    fn bucket_ring(&self) -> u32 {
        self.spread_buffers() / self.rss_buckets.next_power_of_two()
    }
}

/// The descriptors of one queue's sockets.
struct QueueSockets {
    ifindex: u32,
    queue: u32,
    /// For data, for control frames, and then for each RSS bucket.
    sockets: Arc<[Arc<OwnedFd>]>,
    zero_copy: bool,
}

/// The running workers. Dropping it stops them.
pub(crate) struct Workers {
    dimensions: Dimensions,
    threads: Vec<(Arc<Mailbox<WorkerRequest>>, JoinHandle<()>)>,
    sockets: Vec<QueueSockets>,
    /// What the control thread is yet to be given.
    changes: SocketChanges,
    overflows: Overflows,
}

impl Workers {
    /// Starts them with no queue. Their counters start at `first_stats`.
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
            sockets: Vec::new(),
            changes: SocketChanges::default(),
            overflows: Overflows::default(),
        };
        let orderings = Ordering::for_workers(workers.dimensions.workers).doing("make a worker's mailbox")?;
        for (number, ordering) in (0..).zip(orderings) {
            let worker = Worker {
                requests: Mailbox::new(256).doing("make a worker's mailbox")?,
                copies: copies.workers.clone(),
                workers_forward: setup.workers_forward,
                captures: captures.clone(),
                spread_buffers: workers.dimensions.spread_buffers() as usize,
                transmitter: Transmitter::open().doing("open a packet socket")?,
            };
            let (requests, tables) = (worker.requests.clone(), tables.clone());
            let cpu = setup.worker_cpus.iter().copied().cycle().nth(number as usize);
            let thread = std::thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                if let Some(Err(error)) = cpu.map(pin_to_cpu) {
                    tracing::warn!("worker {number} can't be pinned to its CPU of worker_cpus: {error}");
                }
                worker.run(&tables, Id::new(first_stats + number), ordering);
            });
            workers.threads.push((requests, thread.doing("start a worker")?));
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
        let exists = |bound: &mut QueueSockets| {
            nix::net::if_::if_indextoname(bound.ifindex).is_ok_and(|name| !name.is_empty())
        };
        let gone: Vec<_> = self.sockets.extract_if(.., |bound| !exists(bound)).collect();
        for QueueSockets { ifindex, .. } in gone.into_iter().filter(|bound| bound.queue == 0) {
            self.request_all(|| WorkerRequest::Remove(ifindex));
            self.changes.remove(ifindex);
        }

        for worker in 0..self.dimensions.workers {
            let lacks = |ifindex, queue| {
                !self.sockets.iter().any(|bound| (bound.ifindex, bound.queue) == (ifindex, queue))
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
            let (mut opened, mut controls) = (Vec::new(), Vec::new());
            let rss_buckets = self.dimensions.rss_buckets;
            let mut rss: Vec<Vec<SharedUmemRx>> = (0..rss_buckets).map(|_| Vec::new()).collect();
            for queue in &pool.queues {
                let requests = self.threads[worker as usize].0.notifier();
                let control =
                    SharedUmemRx::open(&pool, queue, requests.clone(), self.dimensions.control_ring)
                        .doing("open an AF_XDP socket for control frames")?;
                let data = queue.socket().try_clone_to_owned().doing("keep an AF_XDP socket")?;
                let mut sockets = vec![Arc::new(data), control.socket.clone()];
                for rss in &mut rss {
                    let socket =
                        SharedUmemRx::open(&pool, queue, requests.clone(), self.dimensions.bucket_ring())
                            .doing("open an AF_XDP socket for each queue and each of spread_cpus")?;
                    sockets.push(socket.socket.clone());
                    rss.push(socket);
                }
                opened.push(QueueSockets {
                    ifindex: queue.ifindex,
                    queue: queue.number,
                    sockets: sockets.into(),
                    zero_copy: pool.zero_copy,
                });
                controls.push(control);
            }
            for bound in &opened {
                self.overflows.watch(&bound.sockets);
            }
            self.sockets.extend(opened);
            self.changes.add(controls);
            self.request(worker as usize, WorkerRequest::AddPool(Box::new(pool)));
            for (bucket, rss) in rss.into_iter().enumerate() {
                self.request(bucket, WorkerRequest::AddRss(rss));
            }
        }

        for UsedInterface { id, interface, .. } in used {
            for bound in self.sockets.iter().filter(|bound| bound.ifindex == interface.index) {
                programs.add_sockets(id.socket_key(bound.queue), &bound.sockets)?;
            }
        }
        Ok(())
    }

    /// Takes every socket out of the programs' reach, and stops the workers once they have served what came before.
    pub fn withdraw(&mut self, used: &[UsedInterface], programs: &mut Programs) {
        for UsedInterface { id, interface, .. } in used {
            for bound in self.sockets.iter().filter(|bound| bound.ifindex == interface.index) {
                programs.remove_sockets(id.socket_key(bound.queue));
            }
        }
        let sockets = self.sockets.iter().flat_map(|bound| bound.sockets.iter());
        let mut waits: Vec<_> =
            sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        for _ in 0..DRAIN_POLLS {
            // A program that has already found a socket may still put its frame there.
            std::thread::sleep(DRAIN_POLL);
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
        self.request_all(|| WorkerRequest::Stop);
        for (_, thread) in self.threads.drain(..) {
            let _ = thread.join();
        }
    }

    pub fn dimensions(&self) -> &Dimensions {
        &self.dimensions
    }

    pub fn set_ifindexes(&self, ifindexes: Ifindexes) {
        self.request_all(|| WorkerRequest::SetIfindexes(Box::new(ifindexes)));
    }

    pub fn take_changes(&mut self) -> SocketChanges {
        std::mem::take(&mut self.changes)
    }

    pub fn count(&self) -> u32 {
        self.dimensions.workers
    }

    pub fn zero_copy(&self) -> bool {
        !self.sockets.is_empty() && self.sockets.iter().all(|bound| bound.zero_copy)
    }

    pub fn overflows(&self) -> Overflows {
        self.overflows.clone()
    }

    fn request(&self, worker: usize, mut request: WorkerRequest) {
        let (requests, thread) = &self.threads[worker];
        while let Err(back) = requests.send(request)
            && !thread.is_finished()
        {
            request = back;
            std::thread::yield_now();
        }
    }

    fn request_all(&self, request: impl Fn() -> WorkerRequest) {
        for worker in 0..self.threads.len() {
            self.request(worker, request());
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.stop();
    }
}
