//! Labs in network namespaces. Every link runs through a wire that the lab owns, and the meter sits on
//! the customers' ports, so that faults are made and outages measured outside the nodes under test.

mod capture;
mod condition;
mod delay;
pub mod drill;
mod lab;
pub mod load;
pub mod meter;
mod moderation;
mod namespace;
mod nodes;
mod process;
mod record;
mod rig;
mod snmp;
mod survivors;
mod topology;
mod wiring;

pub use capture::Capture;
pub use condition::{Condition, LinkCondition};
pub use lab::{Lab, TemporaryLab, require_root};
pub use namespace::Namespace;
pub use nodes::{patience, write_node_files};
pub use rig::{Rig, RigNode};
pub use wiring::Fault;
