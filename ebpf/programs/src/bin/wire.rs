//! The lab's wire: carries each frame to the far end of its fibre, unless the lab has cut it.

#![no_std]
#![no_main]

use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP};
use aya_ebpf::helpers::{
    bpf_get_prandom_u32, bpf_ktime_get_ns, bpf_redirect, bpf_xdp_adjust_tail, bpf_xdp_get_buff_len,
    bpf_xdp_load_bytes,
};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{HashMap, PerCpuArray, RingBuf};
use aya_ebpf::programs::XdpContext;
use switchback_core::wire::{CaptureHeader, Fibre, MIN_FRAME, SNAP_LEN};
use switchback_programs as _;

#[repr(C)]
struct Record {
    header: CaptureHeader,
    frame: [u8; SNAP_LEN],
}

/// By ingress interface. A hash, because a real interface brings its own index. The loader sizes it.
#[map]
static FIBRES: HashMap<u32, Fibre> = HashMap::with_max_entries(1, 0);

#[map]
static CAPTURE: RingBuf = RingBuf::with_byte_size(8 << 20, 0);

/// A ring buffer reserves only constant sizes, so a record is put together here first.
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
    if fibre.tapped != 0 && capture(&ctx, ingress).is_none() {
        fibre.missed += 1;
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

#[inline(always)]
fn capture(ctx: &XdpContext, ingress: u32) -> Option<()> {
    let record = RECORD.get_ptr_mut(0)?;
    // SAFETY: the record is this CPU's own, and at most SNAP_LEN bytes of its frame are touched.
    unsafe {
        let len = bpf_xdp_get_buff_len(ctx.ctx) as usize;
        let kept = len.clamp(1, SNAP_LEN);
        (*record).header = CaptureHeader { time: bpf_ktime_get_ns(), ingress, len: len as u32 };
        if bpf_xdp_load_bytes(ctx.ctx, 0, (&raw mut (*record).frame).cast(), kept as u32) != 0 {
            return None;
        }
        let bytes = core::slice::from_raw_parts(record.cast::<u8>(), size_of::<CaptureHeader>() + kept);
        // The reader polls, so that a capture adds no wake-ups to the path that it watches.
        CAPTURE.output::<[u8]>(bytes, BPF_RB_NO_WAKEUP.into()).ok()
    }
}
