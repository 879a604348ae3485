//! What the lab needs of the kernel: its wires, its interfaces, the meter's sockets and bare forwarding.

mod bare;
mod receiver;
mod wires;

pub use crate::kernel::netlink::{Interfaces, face_wire};
pub use crate::kernel::packet::Transmitter;
pub use bare::Bare;
pub use receiver::Receiver;
pub use switchback_core::wire::SNAP_LEN;
pub use wires::{WireMaps, WireTap, Wires};
