//! The lab's wire: carries each frame to the far end of its fibre, unless the lab has cut it.

#![no_std]
#![no_main]

use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP};
use aya_ebpf::helpers::{
    bpf_get_prandom_u32, bpf_ktime_get_ns, bpf_redirect, bpf_xdp_adjust_tail, bpf_xdp_get_buff_len,
};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{HashMap, PerCpuArray, RingBuf};
use aya_ebpf::programs::XdpContext;
use switchback_lab_core::wire::{Fibre, MIN_FRAME};
use switchback_programs::Record;

/// By ingress interface. A hash, because a real interface brings its own index. The loader sizes it.
#[map]
static FIBRES: HashMap<u32, Fibre> = HashMap::with_max_entries(1, 0);

#[map]
static CAPTURE: RingBuf = RingBuf::with_byte_size(8 << 20, 0);

/// Frames for the delay line, each with when it is due and the interface that it is to leave by.
#[map]
static DELAYED: RingBuf = RingBuf::with_byte_size(4 << 20, 0);

#[map]
static RECORD: PerCpuArray<Record> = PerCpuArray::with_max_entries(1, 0);

#[xdp(frags)]
fn wire(ctx: XdpContext) -> u32 {
    let ingress = ctx.ingress_ifindex() as u32;
    let Some(fibre) = FIBRES.get_ptr_mut(ingress) else { return XDP_DROP };
    // SAFETY: the entry lives until the program returns, and a race on `missed` only miscounts.
    let fibre = unsafe { &mut *fibre };
    // SAFETY: the helper takes no arguments.
    if fibre.egress == 0 || (fibre.loss != 0 && unsafe { bpf_get_prandom_u32() } < fibre.loss) {
        return XDP_DROP;
    }
    if !pad(&ctx) {
        return XDP_ABORTED;
    }
    // The capture's reader polls, so that it adds no wake-ups to the path that it watches.
    if fibre.tapped != 0 && copy(&ctx, &CAPTURE, (0, ingress), BPF_RB_NO_WAKEUP).is_none() {
        fibre.missed += 1;
    }
    if fibre.delay != 0 {
        return copy(&ctx, &DELAYED, (fibre.delay, fibre.egress), 0).map_or(XDP_ABORTED, |()| XDP_DROP);
    }
    // SAFETY: the kernel checks the index.
    unsafe { bpf_redirect(fibre.egress, 0) as u32 }
}

#[inline(always)]
fn pad(ctx: &XdpContext) -> bool {
    if ctx.data() + MIN_FRAME <= ctx.data_end() {
        return true;
    }
    // SAFETY: the context is this program's, and no pointer into the frame is held. The kernel zeroes
    // the bytes that it adds.
    unsafe {
        let len = bpf_xdp_get_buff_len(ctx.ctx) as usize;
        len >= MIN_FRAME || bpf_xdp_adjust_tail(ctx.ctx, (MIN_FRAME - len) as i32) == 0
    }
}

/// Copies the frame to `ring`, stamped with the time `delay` from now.
#[inline(always)]
fn copy(ctx: &XdpContext, ring: &RingBuf, (delay, place): (u32, u32), flags: u32) -> Option<()> {
    // SAFETY: the record is this CPU's own, and the helper takes no arguments.
    let (record, now) = unsafe { (&mut *RECORD.get_ptr_mut(0)?, bpf_ktime_get_ns()) };
    ring.output::<[u8]>(record.fill(ctx, now + u64::from(delay), place)?, flags.into()).ok()
}
