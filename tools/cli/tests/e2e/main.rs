//! End-to-end tests: the real binary, in real namespaces, on real XDP. They need root.
//!
//! They assert what happens and never how fast, which is for the benchmarks.

#[macro_use]
mod harness;

mod bfd_peer;
mod bridge_frames;
mod by_hand;
mod cfm_peers;
mod commands;
mod decoding;
mod ethernet_rings;
mod frames;
mod jumbo;
mod lab;
mod linear;
mod monitoring;
mod oam;
mod reload;
mod restconf;
mod shared_rings;
mod snmp;
mod wire;
