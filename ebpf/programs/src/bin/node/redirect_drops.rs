//! Counting the redirected frames that a driver drops, which happens after the XDP program has returned.
//!
//! The kernel reports those by two tracepoints, for every XDP program on the machine. A report comes on the same CPU as
//! the redirect, before any other interface is polled. So the first report after one of this node's redirects is about
//! this node's interface, and so are later reports that name the same interface.

use aya_ebpf::bindings::bpf_map_type::BPF_MAP_TYPE_DEVMAP;
use aya_ebpf::macros::raw_tracepoint;
use aya_ebpf::programs::RawTracePointContext;
use switchback_core::counter::PerCpuStats;
use switchback_core::{Engine, Reason};

use crate::maps::Kernel;

/// After a driver was given a batch. The arguments are: from, to, sent, dropped, error.
#[raw_tracepoint]
fn xdp_devmap_xmit(context: RawTracePointContext) -> i32 {
    if let Some(engine) = Kernel::on_this_cpu() {
        count(engine.stats(), context.arg(0), u64::from(context.arg::<u32>(3)));
    }
    0
}

/// After a redirect was refused. The arguments are: from, program, target, error, map type, map, key.
#[raw_tracepoint]
fn xdp_redirect_err(context: RawTracePointContext) -> i32 {
    if context.arg::<u32>(4) == BPF_MAP_TYPE_DEVMAP
        && let Some(engine) = Kernel::on_this_cpu()
    {
        count(engine.stats(), context.arg(0), 1);
    }
    0
}

#[inline(always)]
fn count(stats: &PerCpuStats, from: u64, dropped: u64) {
    if stats.has_redirected.get() != 0 {
        stats.has_redirected.set(0);
        stats.redirected_from.set(from);
    }
    if dropped != 0 && stats.redirected_from.get() == from {
        stats.dropped(Reason::SendFailed).add(dropped.saturating_sub(stats.dropped_at_egress.get()));
        stats.dropped_at_egress.set(0);
    }
}
