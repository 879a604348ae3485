//! The forwarding core: any frame, at any interface of a whole network whose sessions are up.
//!
//! An input is a lab, an interface and the frame. Starting a lab takes far longer than a frame does, so one
//! serves for many inputs.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use switchback_sim::{End, Network};

use crate::samples::{LABS, SETTLING};
use crate::{pick, scenario};

/// How many inputs a lab takes before it is built again, since forged messages move its protection.
const LIFE: u32 = 20_000;
/// Enough to cross a few links.
const FLIGHT: Duration = Duration::from_micros(250);

/// If one input causes more frames than this, that is a storm.
const MOST_IN_FLIGHT: usize = 300;
/// The EtherType and the opcode of R-APS, with the level between them.
const RAPS: [u8; 3] = [0x89, 0x02, 40];

struct Running {
    network: Network,
    ends: Vec<End>,
    inputs: u32,
    /// R-APS has come in on a link between nodes. It has no authentication, so it can open every block of a ring.
    is_misled: bool,
}

thread_local! {
    static RUNNING: RefCell<HashMap<usize, Running>> = RefCell::default();
}

fn start(sample: usize) -> Running {
    let mut lab = LABS[sample].build();
    lab.network.run(SETTLING);
    Running { ends: LABS[sample].all_ends(&lab), network: lab.network, inputs: 0, is_misled: false }
}

pub fn run(input: &[u8]) {
    let [lab, end, frame @ ..] = input else { return };
    let sample = usize::from(*lab) % LABS.len();
    RUNNING.with_borrow_mut(|labs| {
        let lab = labs.entry(sample).or_insert_with(|| start(sample));
        let end = *pick(&lab.ends, *end);
        let is_raps = frame.windows(4).any(|bytes| [bytes[0], bytes[1], bytes[3]] == RAPS);
        lab.is_misled |= is_raps && lab.network.fibre(end).is_some();
        lab.network.inject(end, frame.to_vec());
        let is_storm = lab.network.trace(|network| network.run(FLIGHT)).len() > MOST_IN_FLIGHT;
        assert!(!is_storm || lab.is_misled, "frames loop, though no neighbour sent R-APS");
        lab.network.delivered();
        lab.inputs += 1;
        if is_storm || lab.inputs == LIFE {
            labs.remove(&sample);
        }
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let of_lab = |(lab, sample)| {
        scenario::arrivals(sample).into_iter().map(move |(end, frame)| [vec![lab, end as u8], frame].concat())
    };
    (0..).zip(LABS.iter()).flat_map(of_lab).collect()
}
