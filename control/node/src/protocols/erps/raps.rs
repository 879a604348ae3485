//! Sending R-APS.

use switchback_core::bridge::PortState;
use switchback_core::ethernet::VLAN_ID;
use switchback_tables::{Exit, Outgoing};
use switchback_wire::erps::{Raps, Request};

use crate::protocols::Context;

/// On the ring's own ports whether or not they are blocked, and into the virtual channel where traffic may go.
pub fn send(cx: &mut Context, index: usize, message: Raps) {
    let (bridge, rows, tables) = (&cx.model.bridge, &cx.layout.bridge, cx.tables);
    let ring = &bridge.rings[index];
    let channel = (rows.rings[index].virtual_channel.iter())
        .filter(|(_, state)| PortState(tables[*state].bits.get()).passes(PortState::TRAFFIC));
    for &port in ring.ports.iter().chain(channel.map(|(port, _)| port)) {
        let bytes =
            message.frame(ring.ring_id, rows.ports[port].address, bridge.ports[port].tpid, ring.raps_vlan);
        cx.outbox.frames.push(Outgoing { exit: Exit::Interface(rows.ports[port].interface), bytes });
    }
}

/// Takes a ring's requests back out of the outbox, once this node blocks no port.
///
/// Every request announces a block at its sender, and other nodes unblock on hearing it. One can be out of date before
/// it leaves, when messages were queued through a restart or a stall.
pub fn withdraw_unsent(cx: &mut Context, index: usize) {
    let ring = &cx.model.bridge.rings[index];
    cx.outbox.frames.retain(|Outgoing { exit, bytes }| {
        let is_own_request = matches!(exit, Exit::Interface(_))
            && Raps::parse_frame(bytes, ring.ring_id).is_ok_and(|message| message.request != Request::Event)
            && u16::from_be_bytes([bytes[14], bytes[15]]) & VLAN_ID as u16 == ring.raps_vlan;
        !is_own_request
    });
}
