//! Operations, administration and maintenance.
//!
//! `parse` takes the bytes after the associated channel header and ignores link padding.

pub mod bfd;
pub mod ccm;

mod id;
mod reader;

pub use id::{InterfaceId, MepId, NodeId};
