//! The learning bridge that G.8032 rings forward through.

mod bpdu;
mod oam;
mod port;
mod stations;
mod switch;

pub use oam::COPY_LEN;
pub(crate) use oam::copy_for_control;
pub use port::{Egress, Gate, Member, Membership, Port, Rules, Storm};
pub use stations::{Bucket, Station};
pub use switch::{finish_copy, flood_ports, is_unfinished};
pub(crate) use switch::{is_for_workers, switch};
