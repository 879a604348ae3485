//! What a daemon says of its pinned tables, so that another process can use them.

use serde::{Deserialize, Serialize};

use crate::error::Context;
use crate::tables::{Allotment, Sizes};
use crate::xsk::Dimensions;
use crate::{Error, Pins, Setup, Tables, programs};

/// The name of the note.
pub const MANIFEST: &str = "manifest";

/// What two daemons must agree on to share tables.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    layout: u32,
    cpus: u32,
    workers_forward: bool,
    worker_cpus: Vec<usize>,
    spread_cpus: Vec<usize>,
    receive_ring: u32,
    pub spare: u32,
}

impl Shape {
    pub fn of(setup: &Setup) -> Result<Self, Error> {
        let Setup { workers_forward, receive_ring, spare, .. } = *setup;
        let (worker_cpus, spread_cpus) = (setup.worker_cpus.clone(), setup.spread_cpus.clone());
        Ok(Self {
            layout: programs::layout(),
            cpus: cpu_count()?,
            workers_forward,
            worker_cpus,
            spread_cpus,
            receive_ring,
            spare,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub shape: Shape,
    pub sizes: Sizes,
    pub dimensions: Dimensions,
    pub allotment: Allotment,
}

pub fn cpu_count() -> Result<u32, Error> {
    Ok(aya::util::nr_cpus().map_err(|(_, error)| error).doing("count the CPUs")? as u32)
}

/// The tables of a daemon that is this same binary.
pub fn pinned_tables(pins: &Pins) -> Result<Tables, Error> {
    // The manifest begins so, and the rest of it can be megabytes.
    let head = pins.read::<(Shape, Sizes)>(MANIFEST);
    Tables::pinned(&head.ok_or_else(|| Error("the node's tables aren't pinned".into()))?.1, pins)
}
