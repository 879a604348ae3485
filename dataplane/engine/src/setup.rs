//! The settings that a dataplane starts with.

use std::path::PathBuf;
use std::sync::Arc;

use crate::Pins;
use crate::drivers::DriverOf;

/// Where the programs run. A port's pinned record holds it, so the variants keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum XdpHook {
    /// In the driver.
    Native,
    /// In the kernel's stack, for a driver without XDP: several times slower.
    Generic,
}

/// What is fixed for as long as a dataplane runs.
pub struct Setup {
    /// True for the AF_XDP engine, and false for the XDP one.
    pub workers_forward: bool,
    /// `None` is native, with a relay for each port that needs one.
    pub mode: Option<XdpHook>,
    /// Whether AF_XDP asks the drivers for zero-copy mode.
    pub zero_copy: bool,
    /// Whether a port that is taken into use is brought up, and has its MTU and its queues raised.
    pub manages_ports: bool,
    pub driver_of: DriverOf,
    /// The CPUs that workers are pinned to, in turn.
    pub worker_cpus: Vec<usize>,
    /// The CPUs that labelled data is spread over, if any. In the AF_XDP engine they are the workers' too.
    pub spread_cpus: Vec<usize>,
    /// How many frames of each queue can wait for a worker, where workers forward or copy data.
    pub receive_ring: u32,
    /// How many LSPs and services the tables have room for, beyond the first configuration's.
    pub spare: u32,
    /// Without them nothing outlives the daemon.
    pub pins: Option<Arc<Pins>>,
    /// The file in which hitless services' numbers outlast the pins.
    pub numbers: PathBuf,
}
