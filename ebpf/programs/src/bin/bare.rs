//! The machine's limits, for the benchmarks: forwarding that touches no header.

#![no_std]
#![no_main]
#![allow(non_upper_case_globals)]

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::btf_maps::{DevMap, XskMap};
use aya_ebpf::macros::{btf_map, xdp};
use aya_ebpf::programs::XdpContext;
use switchback_core::Frame;
use switchback_core::ethernet::HEADER;
use switchback_core::mpls::Lse;
use switchback_programs::XdpFrame;

#[btf_map]
static out: DevMap<1> = DevMap::new();

#[btf_map]
static socket: XskMap<1> = XskMap::new();

#[xdp]
fn redirect(_: XdpContext) -> u32 {
    out.redirect(0, 0).unwrap_or(XDP_DROP)
}

#[xdp]
fn to_socket(_: XdpContext) -> u32 {
    socket.redirect(0, 0).unwrap_or(XDP_DROP)
}

/// Closes a loop around a label swap, which would otherwise wear the TTL down.
#[xdp]
fn return_hop(context: XdpContext) -> u32 {
    match XdpFrame::new(&context, false).bytes::<1>(HEADER + Lse::SIZE - 1) {
        Ok(ttl) => *ttl = [u8::MAX],
        Err(_) => return XDP_DROP,
    }
    out.redirect(0, 0).unwrap_or(XDP_DROP)
}
