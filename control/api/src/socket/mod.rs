//! The control socket: its protocol, and both of its ends.

mod capture;
mod client;
mod follower;
mod protocol;
mod server;

pub use capture::{Captured, CapturedFrame, PortCapture};
pub use client::{Client, ClientError};
pub use follower::Follower;
pub use protocol::{Reply, answer};
pub use server::{ConnectionRequest, answer_requests};
