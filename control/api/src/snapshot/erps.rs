//! G.8032 Ethernet rings, and their bridge.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::erps;
use switchback_machines::oam::Defect;
use switchback_wire::Mac;
use switchback_wire::erps::RingId;

/// One G.8032 instance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EthernetRing {
    pub name: String,
    pub ring_id: RingId,
    pub raps_vlan: u16,
    /// As in the node file: `10-20, 30`.
    pub vlans: String,
    /// For a sub-ring, whether it has a virtual channel.
    pub virtual_channel: Option<bool>,
    pub attached_to: Option<String>,
    /// In the order of the status's ports.
    pub links: Vec<RingLink>,
    /// Until the owner blocks the RPL, while wait-to-restore or wait-to-block runs here.
    pub reverts_in: Option<Duration>,
    #[serde(flatten)]
    pub status: erps::Status,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RingLink {
    pub interface: String,
    /// What is wrong with it, whether or not the hold-off time is over.
    pub defect: Option<Defect>,
}

/// A learned address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Address {
    pub vlan: u16,
    pub address: Mac,
    pub port: String,
    /// Seconds since it was last seen.
    pub age: u32,
}
