//! What the lab needs of the kernel: its wires, its interfaces, test load, the meter's sockets and bare forwarding.

mod bare;
mod delay_line;
mod load;
mod receiver;
mod return_hop;
mod wires;

pub use crate::kernel::netdev::poll_without_sleep;
pub use crate::kernel::netlink::{Interfaces, face_wire};
pub use crate::kernel::packet::Transmitter;
pub use crate::records::Records;
pub use bare::{Bare, ProgramClock};
pub use delay_line::run_delay_line;
pub use load::LoadPort;
pub use receiver::Receiver;
pub use return_hop::{ReturnHop, Rewrite};
pub use switchback_core::record::SNAP_LEN;
pub use wires::{WireMaps, Wires};
