//! Software RSS of labelled data: the XDP engine's CPU queues, and both engines' counts.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use aya::Ebpf;
use aya::maps::{Array, CpuMap};
use switchback_core::Id;
use switchback_core::counter::PerCpuStats;
use switchback_tables::Tables;

use crate::bpf::{map, program};
use crate::error::Context;
use crate::{Error, Setup};

/// The frames that wait for one CPU.
const QUEUE: u32 = 4096;

pub struct Spreading {
    /// Each RSS bucket's CPU, and the counters of the thread that serves it.
    rss_buckets: Vec<(usize, Id<PerCpuStats>)>,
    in_kernel: bool,
    tables: Arc<Tables>,
    handed_before: AtomicU64,
    lost: AtomicU64,
}

impl Spreading {
    /// Workers' counters start at `first_stats`, and a CPU's have its number.
    pub(crate) fn new(setup: &Setup, tables: &Arc<Tables>, first_stats: u32) -> Arc<Self> {
        let stats =
            |bucket, cpu| Id::new(if setup.workers_forward { first_stats + bucket } else { cpu as u32 });
        Arc::new(Self {
            rss_buckets: (0..)
                .zip(&setup.spread_cpus)
                .map(|(bucket, &cpu)| (cpu, stats(bucket, cpu)))
                .collect(),
            in_kernel: !setup.workers_forward,
            tables: tables.clone(),
            handed_before: AtomicU64::new(0),
            lost: AtomicU64::new(0),
        })
    }

    /// Gives each CPU its queue in the XDP engine. A frame that was spread can't reach a worker any more, so while
    /// workers make copies there are no queues, and frames are forwarded where they arrive.
    pub(crate) fn open_queues(&self, object: &mut Ebpf, copies_in_workers: bool) -> Result<(), Error> {
        if !self.in_kernel || self.rss_buckets.is_empty() {
            return Ok(());
        }
        if copies_in_workers {
            tracing::warn!(
                "spread_cpus is ignored while workers make this node's copies; set engine = \"af_xdp\""
            );
        }
        let forward = program(object, "network_spread")?.fd().doing("use a program")?;
        let forward = forward.try_clone().doing("use a program")?;
        for (bucket, &(cpu, _)) in (0..).zip(&self.rss_buckets) {
            let cpu = cpu as u32;
            map::<Array<_, u32>>(object, "spread_cpus")?.set(bucket, cpu, 0).doing("register a CPU")?;
            let mut queues = map::<CpuMap<_>>(object, "spread_queues")?;
            // Replacing a queue would let new frames pass those in the old one. A size of 0 removes it.
            match (queues.get(cpu, 0).is_ok(), copies_in_workers) {
                (false, false) => queues.set(cpu, QUEUE, Some(&forward), 0),
                (true, true) => queues.set(cpu, 0, None, 0),
                _ => Ok(()),
            }
            .doing(format_args!("spread frames to CPU {cpu}"))?;
        }
        Ok(())
    }

    /// Each CPU, and how many frames it has taken.
    pub fn frames(&self) -> impl Iterator<Item = (usize, u64)> {
        self.rss_buckets.iter().map(|&(cpu, stats)| (cpu, self.tables[stats].spread_in.get()))
    }

    /// Call it periodically. The kernel counts nothing when a CPU's queue is full. So frames that had been redirected
    /// by the last call, and that no CPU has taken since, count as lost.
    pub fn count_losses(&self) {
        let taken = self.frames().map(|(_, frames)| frames).sum();
        let handed = self.handed_before.swap(self.tables.spread_out(), Relaxed);
        self.lost.fetch_max(handed.saturating_sub(taken), Relaxed);
    }

    /// How many frames found their CPU's queue full.
    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }
}
