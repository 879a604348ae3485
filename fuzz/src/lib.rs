//! Fuzz targets for every parser that Switchback has of its own.
//!
//! Each target's module has `run`, which panics if an input shows a fault, and `seeds`, which makes valid inputs
//! from the examples. An input goes on through whatever uses the parser, on a simulated node.

pub mod agentx;
pub mod files;
pub mod frames;
pub mod messages;
pub mod requests;

mod managed;
mod samples;
mod scenario;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 5] = [
    Target { name: "frames", run: frames::run, seeds: frames::seeds },
    Target { name: "messages", run: messages::run, seeds: messages::seeds },
    Target { name: "agentx", run: agentx::run, seeds: agentx::seeds },
    Target { name: "requests", run: requests::run, seeds: requests::seeds },
    Target { name: "files", run: files::run, seeds: files::seeds },
];

/// The item that an input's first byte picks.
fn pick<T>(items: &[T], choice: u8) -> &T {
    &items[usize::from(choice) % items.len()]
}
