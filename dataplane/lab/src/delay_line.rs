//! The wires' delay. XDP can't hold a frame and not every kernel has netem, so a process does it.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use switchback_engine::Records;
use switchback_linux::{Context, Transmitter, monotonic_ns};

use crate::Error;
use crate::wires::{DELAYED, WireMaps, find_map};

/// The most bytes that all the wires hold together. Past it frames are lost, as on a full link.
const MOST_BYTES: usize = 64 << 20;
/// The most frames that are taken in before those that are due are sent.
const BATCH: usize = 256;
/// While frames are held, the process wakes this often. Waking for each frame would take a whole core.
const TICK: Duration = Duration::from_micros(200);

/// Sends on the frames that the wires have set aside, each when it is due. It runs in the wires' namespace, and
/// returns only if it fails.
pub fn run_delay_line([.., delayed]: WireMaps) -> Result<(), Error> {
    let mut records = Records(find_map(delayed, DELAYED)?);
    let transmitter = Transmitter::open().doing("open a packet socket")?;
    // By when each is due, and then in the order of arrival.
    let mut held = BTreeMap::new();
    let (mut arrivals, mut bytes) = (0u64, 0);
    loop {
        let mut taken = 0;
        for (header, frame) in records.by_ref().take(BATCH) {
            taken += 1;
            if bytes + frame.len() <= MOST_BYTES {
                (arrivals, bytes) = (arrivals + 1, bytes + frame.len());
                held.insert((header.time, arrivals), (header.place, frame));
            }
        }
        let now = monotonic_ns();
        let later = held.split_off(&(now, u64::MAX));
        let due = std::mem::replace(&mut held, later);
        let frames: Vec<_> = due.values().map(|(egress, frame)| (*egress, &frame[..])).collect();
        // A frame that the port refuses was on a link that has been cut.
        transmitter.send(&frames, |position, _| bytes -= frames[position].1.len());

        if held.is_empty() {
            // A signal only cuts the sleep short.
            let _ = poll(&mut [PollFd::new(records.0.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE);
        } else if taken < BATCH {
            std::thread::sleep(TICK);
        }
    }
}
