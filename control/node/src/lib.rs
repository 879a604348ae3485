//! A node: the machines wired to the tables, with no I/O of its own.
//!
//! [`compile()`] turns a model into tables. A [`Node`] runs the machines against them, and its reports build the
//! [`State`] from which every snapshot is taken. The daemon puts threads and sockets around these three, and the
//! simulator puts virtual time around them.

mod command;
mod compile;
mod entity;
mod node;
mod report;
mod state;

pub use command::OperatorCommand;
pub use compile::{Compiled, Layout, Parts, Unfit, bpdu_vlan, compile};
pub use entity::KnownPeers;
pub use node::{Checkpoint, Node, Outbox};
pub use report::{Event, Report};
pub use state::{State, group_status};
