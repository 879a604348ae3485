//! The programs that belong to one port, and know nothing of the node's tables: a relay's, and the dispatcher.

#![no_std]
#![no_main]
// The loader finds a map by its name.
#![allow(non_upper_case_globals)]

use aya_ebpf::Global;
use aya_ebpf::bindings::xdp_action::XDP_PASS;
use aya_ebpf::bindings::{BPF_F_INGRESS, TC_ACT_UNSPEC};
use aya_ebpf::btf_maps::ProgramArray;
use aya_ebpf::helpers::bpf_redirect;
use aya_ebpf::macros::{btf_map, classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};
use switchback_core::interface::RELAYED_MARK;
// For its panic handler.
use switchback_programs as _;

/// The mark of a frame that XDP has passed, on its way back to the port's own stack.
const RETURNED_MARK: u32 = RELAYED_MARK + 1;

/// The index of the relayed port.
#[unsafe(no_mangle)]
static PORT: Global<u32> = Global::new(0);

/// The index of the relay's veth that faces the port.
#[unsafe(no_mangle)]
static PORT_SIDE: Global<u32> = Global::new(0);

#[inline(always)]
fn redirect(context: &TcContext, mark: u32, ifindex: u32, flags: u32) -> i32 {
    context.set_mark(mark);
    // SAFETY: the helper takes no pointer.
    unsafe { bpf_redirect(ifindex, flags.into()) as i32 }
}

/// On the port's ingress.
#[classifier]
fn relay_from_port(context: TcContext) -> i32 {
    // SAFETY: the context is the one that the kernel passed.
    if unsafe { (*context.skb.skb).mark } == RETURNED_MARK {
        context.set_mark(0);
        return TC_ACT_UNSPEC;
    }
    redirect(&context, RELAYED_MARK, PORT_SIDE.load(), 0)
}

/// On the ingress of the veth that faces the port, where the node's frames arrive.
#[classifier]
fn relay_to_port(context: TcContext) -> i32 {
    redirect(&context, RELAYED_MARK, PORT.load(), 0)
}

/// On the ingress of the veth that runs XDP, where the frames that XDP has passed arrive.
#[classifier]
fn relay_to_stack(context: TcContext) -> i32 {
    redirect(&context, RETURNED_MARK, PORT.load(), BPF_F_INGRESS)
}

#[btf_map]
static dispatch: ProgramArray<1> = ProgramArray::new();

/// Stays attached to a port whose driver resets its link whenever the program is replaced.
#[xdp(frags)]
fn dispatcher(context: XdpContext) -> u32 {
    // SAFETY: the entry is an XDP program, and nothing here needs cleaning up.
    unsafe { dispatch.tail_call(&context, 0) };
    XDP_PASS
}
