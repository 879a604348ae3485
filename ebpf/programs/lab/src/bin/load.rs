//! The load meter's program: labelled frames and test frames go to its sockets, and the rest to the kernel.

#![no_std]
#![no_main]
#![allow(non_upper_case_globals)]

use aya_ebpf::bindings::xdp_action::XDP_PASS;
use aya_ebpf::btf_maps::XskMap;
use aya_ebpf::macros::{btf_map, xdp};
use aya_ebpf::programs::XdpContext;
use switchback_core::Frame;
use switchback_core::ethernet::{self, ADDRESSES, TAG};
use switchback_core::interface::MAX_QUEUES;
use switchback_programs::XdpFrame;

/// By queue. It is empty on a port that only sends.
#[btf_map]
static sockets: XskMap<{ MAX_QUEUES as usize }> = XskMap::new();

#[xdp(frags)]
fn meter(context: XdpContext) -> u32 {
    let mut frame = XdpFrame::new(&context, false);
    for tags in 0..=2 {
        match frame.read_u16(ADDRESSES + tags * TAG) {
            Ok(ethernet::MPLS | ethernet::EXPERIMENTAL) => {
                return sockets.redirect(context.rx_queue_index(), 0).unwrap_or(XDP_PASS);
            }
            Ok(ether_type) if ethernet::is_tag(ether_type) => {}
            _ => break,
        }
    }
    XDP_PASS
}
