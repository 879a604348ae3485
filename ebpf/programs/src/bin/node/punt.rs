//! Passing a frame to the control thread. One ring buffer serves every queue, and holds frames between two daemons.

// The loader finds a map by its name.
#![allow(non_upper_case_globals)]

use aya_ebpf::btf_maps::{PerCpuArray, RingBuf};
use aya_ebpf::helpers::{bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use aya_ebpf::macros::btf_map;
use aya_ebpf::programs::XdpContext;
use switchback_core::control::LONGEST_PUNT;
use switchback_core::counter::opaque;

/// The loader sizes it.
#[btf_map]
static punts: RingBuf<u64, { 1 << 16 }> = RingBuf::new();

/// A ring buffer reserves only constant sizes, so a frame is put together here first.
#[btf_map]
static punt_buffer: PerCpuArray<[u8; LONGEST_PUNT], 1> = PerCpuArray::new();

/// `None` if the ring is full.
#[inline(always)]
pub fn bytes(bytes: &[u8]) -> Option<()> {
    punts.output_untyped::<[u8]>(bytes, 0).ok()
}

/// `None` if the ring is full.
#[inline(always)]
pub fn frame(context: &XdpContext) -> Option<()> {
    let buffer = punt_buffer.get_ptr_mut(0)?.cast::<u8>();
    // SAFETY: the context is the one that the kernel passed, the buffer is this CPU's own, and `kept` bytes fit it.
    unsafe {
        let length = bpf_xdp_get_buff_len(context.ctx) as usize;
        // From 1 up, in a way that the verifier of Linux 6.1 can follow.
        let kept = opaque(opaque(length.wrapping_sub(1)).min(LONGEST_PUNT - 1)) + 1;
        if bpf_xdp_load_bytes(context.ctx, 0, buffer.cast(), kept as u32) != 0 {
            return None;
        }
        bytes(core::slice::from_raw_parts(buffer, kept))
    }
}
