//! A node: the machines wired to the tables, and the daemon around them.
//!
//! [`compile`] turns a model into tables. A [`Node`] runs the machines against them, with no I/O of its own, and
//! its reports build the [`State`] from which every [`Snapshot`] is taken. [`run`] puts threads and sockets
//! around these, and the simulator puts virtual time around the same three.

pub mod live;

mod capture;
mod client;
mod compile;
mod daemon;
mod follower;
mod node;
mod order;
mod protocol;
mod report;
mod state;

pub use capture::{Captured, PortCapture};
pub use client::{Client, ClientError};
pub use compile::{Compiled, Layout, Parts, Unfit, bpdu_vlan, compile};
pub use daemon::{
    LOG_BURST, LOG_SPACING, PRIORITY, QueuedStderr, RELOAD_VARIABLE, StartError, Surface, hand_over,
    rehearse, run, stand_by,
};
pub use follower::Follower;
pub use live::Handle;
pub use node::{KnownPeers, Memory, Node, Outbox};
pub use order::{Order, ProbeRequest};
pub use protocol::answer_requests;
pub use report::{Event, Report};
pub use state::State;
pub use state::snapshot::{self, Query, Snapshot, Topic};
