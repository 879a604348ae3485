//! Keeping the control frames that come between one daemon and the next.

use core::arch::asm;

use aya_ebpf::helpers::{bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use aya_ebpf::programs::XdpContext;
use switchback_core::control::Unclaimed;

use crate::maps;

/// Says whether there was room for the frame.
#[inline(always)]
pub fn keep(context: &XdpContext) -> bool {
    let Some(mut entry) = maps::unclaimed.reserve(0) else { return false };
    // SAFETY: the context is the one that the kernel passed, and the length is at most that of `bytes`.
    unsafe {
        // The verifier must see the bounds on the very register that is passed.
        let mut length = bpf_xdp_get_buff_len(context.ctx);
        asm!(
            "if {0} <= {longest} goto +1",
            "{0} = {longest}",
            "if {0} >= 1 goto +1",
            "{0} = 1",
            inout(reg) length,
            longest = const Unclaimed::LONGEST,
            options(pure, nomem, nostack),
        );
        let kept = entry.as_mut_ptr();
        let failed = bpf_xdp_load_bytes(context.ctx, 0, (&raw mut (*kept).bytes).cast(), length as u32) != 0;
        (*kept).length = if failed { 0 } else { length as u8 };
    }
    entry.submit(0);
    true
}
