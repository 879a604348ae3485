//! The names of the standard MIB objects, which both reads and sets use.

use crate::tree::instance;
use crate::value::Oid;

/// A name under mplsStdMIB (RFC 3811).
macro_rules! mpls {
    ($($number:literal),+) => { [1, 3, 6, 1, 2, 1, 10, 166, $($number),+] };
}

// MPLS-TE-STD-MIB (RFC 3812).
pub const TUNNEL_TABLE: [u32; 11] = mpls![3, 2, 2];
pub const TUNNEL_ENTRY: [u32; 12] = mpls![3, 2, 2, 1];
pub const TUNNEL_NAME: u32 = 5;

// MPLS-OAM-ID-STD-MIB (RFC 7697).
pub const OAM_ID_MODULE: [u32; 9] = mpls![21];
pub const OAM_ID_OBJECTS: [u32; 10] = mpls![21, 1];
pub const MEG_ENTRY: [u32; 12] = mpls![21, 1, 2, 1];
pub const ME_ENTRY: [u32; 12] = mpls![21, 1, 5, 1];

// MPLS-LPS-MIB (RFC 8150).
pub const LPS_MODULE: [u32; 9] = mpls![22];
pub const LPS_OBJECTS: [u32; 10] = mpls![22, 1];
pub const CONFIG_ENTRY: [u32; 12] = mpls![22, 1, 2, 1];
pub const STATUS_ENTRY: [u32; 12] = mpls![22, 1, 3, 1];
pub const ME_CONFIG_ENTRY: [u32; 12] = mpls![22, 1, 4, 1];
pub const ME_STATUS_ENTRY: [u32; 12] = mpls![22, 1, 5, 1];
pub const NOTIFICATION_ENABLE: u32 = 6;

/// A RowPointer names the row's first accessible column.
pub fn tunnel_pointer(tunnel: &[u32; 4]) -> Oid {
    instance(&TUNNEL_ENTRY, TUNNEL_NAME, tunnel)
}

pub fn pointed_tunnel(pointer: &[u32]) -> Option<[u32; 4]> {
    pointer.strip_prefix(&TUNNEL_ENTRY)?.strip_prefix(&[TUNNEL_NAME])?.try_into().ok()
}
