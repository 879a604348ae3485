//! What the lab needs of the kernel: its wires, its interfaces and the meter's sockets.

mod interfaces;
mod receiver;
mod wires;

pub use interfaces::{Interfaces, face_wire};
pub use receiver::Receiver;
pub use switchback_core::wire::SNAP_LEN;
pub use wires::{WireMaps, WireTap, Wires};
