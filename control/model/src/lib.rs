//! The node file and the validated model of a node.
//!
//! [`Model`] is what a node compiles. [`sections`] has a reader for each section of the file, and
//! [`reader`] the machinery under them, which lab files use too.

pub mod configuration;
pub mod limits;
pub mod reader;
pub mod sections;
pub mod timers;

mod bridge;
mod cautions;
mod model;
mod policer;
mod restconf;
mod settings;
mod shared_ring;
mod snmp;

pub use bridge::*;
pub use model::*;
pub use policer::{Policer, Rate};
pub use restconf::{Password, Restconf, Tls, User};
pub use sections::hitless::Hitless;
pub use settings::{DEFAULT_SOCKET, Engine, SOCKET_VARIABLE, Settings, XdpMode};
pub use shared_ring::{Crossing, Egress, SharedRing};
pub use snmp::{DERIVED_INDEXES, Domain, Snmp, derived_index};
