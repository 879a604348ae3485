//! The OAM and protection state machines, free of I/O.
//!
//! Each is a plain value with `handle(now, input)`, `poll_output()` and `poll_timeout()`. None
//! holds a clock, a socket or a thread, so the same code runs in a node, in the simulator and under
//! the model checker.

pub mod erps;
pub mod linear;
pub mod oam;
pub mod rps;

mod time;
#[cfg(test)]
mod tshark;

pub use time::Time;
