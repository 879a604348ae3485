//! `[metrics]`. A lab file has the same key.

use std::net::{Ipv4Addr, SocketAddr};

use crate::reader::Table;

const DEFAULT_PORT: u16 = 9469;

/// Where to listen.
pub fn read(table: &Table) -> SocketAddr {
    table.get("listen").unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into())
}
