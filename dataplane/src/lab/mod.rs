//! What the lab needs of the kernel: its wires, its interfaces and the meter's sockets.

mod receiver;
mod wires;

pub use crate::kernel::netlink::{Interfaces, face_wire};
pub use crate::kernel::packet::Transmitter;
pub use receiver::Receiver;
pub use switchback_core::wire::SNAP_LEN;
pub use wires::{WireMaps, WireTap, Wires};
