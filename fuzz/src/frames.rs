//! The forwarding core: any frame, at any interface of a whole network whose sessions are up.
//!
//! An input is a lab, an interface and the frame. Starting a lab takes far longer than a frame does, so one
//! serves for many inputs.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use switchback_sim::{End, Network};

use crate::samples::{LABS, SETTLING};
use crate::{pick, story};

/// How many inputs a lab takes before it is built again, since forged messages move its protection.
const LIFE: u32 = 20_000;
/// Enough to cross a few links.
const FLIGHT: Duration = Duration::from_micros(250);

struct Running {
    network: Network,
    ends: Vec<End>,
    inputs: u32,
}

thread_local! {
    static RUNNING: RefCell<HashMap<usize, Running>> = RefCell::default();
}

fn start(sample: usize) -> Running {
    let mut lab = LABS[sample].build();
    lab.network.run(SETTLING);
    Running { ends: LABS[sample].all_ends(&lab), network: lab.network, inputs: 0 }
}

pub fn run(input: &[u8]) {
    let [lab, end, frame @ ..] = input else { return };
    let sample = usize::from(*lab) % LABS.len();
    RUNNING.with_borrow_mut(|labs| {
        let lab = labs.entry(sample).or_insert_with(|| start(sample));
        lab.network.inject(*pick(&lab.ends, *end), frame.to_vec());
        lab.network.run(FLIGHT);
        lab.network.delivered();
        lab.inputs += 1;
        if lab.inputs == LIFE {
            labs.remove(&sample);
        }
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let of_lab = |(lab, sample)| {
        story::arrivals(sample).into_iter().map(move |(end, frame)| [vec![lab, end as u8], frame].concat())
    };
    (0..).zip(LABS.iter()).flat_map(of_lab).collect()
}
