//! Copying a whole frame for a ring buffer.

use aya_ebpf::helpers::{bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use aya_ebpf::programs::XdpContext;
use switchback_core::counter::opaque;
use switchback_core::record::{Header, SNAP_LEN};

/// A ring buffer reserves only constant sizes, so a record is put together in a per-CPU one of these first.
#[repr(C)]
pub struct Record {
    header: Header,
    frame: [u8; SNAP_LEN],
}

impl Record {
    /// Takes the frame, and returns the bytes to output.
    #[inline(always)]
    pub fn fill(&mut self, context: &XdpContext, time: u64, place: u32) -> Option<&[u8]> {
        // SAFETY: the context is the one that the kernel passed, and at most SNAP_LEN bytes of `frame` are touched.
        unsafe {
            let len = bpf_xdp_get_buff_len(context.ctx) as usize;
            // From 1 up, in a way that the verifier of Linux 6.1 can follow.
            let kept = opaque(opaque(len.wrapping_sub(1)).min(SNAP_LEN - 1)) + 1;
            self.header = Header { time, place, len: len as u32 };
            if bpf_xdp_load_bytes(context.ctx, 0, self.frame.as_mut_ptr().cast(), kept as u32) != 0 {
                return None;
            }
            Some(core::slice::from_raw_parts((&raw const *self).cast(), size_of::<Header>() + kept))
        }
    }
}
