//! The tester: the far end of the node's veth, in a namespace of its own. It sends frames through the node and the
//! cable, and compares what comes back.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use nix::sched::{CloneFlags, unshare};
use switchback_interrupt as interrupt;
use switchback_lab_xdp::LoadPort;
use switchback_linux::{InterfaceExt, Netlink};
use switchback_tables::Interface;

use super::frames::{TestFrame, unwrap, wrap};
use crate::namespace::ip;

/// How many frames are under way at once. So few can't overflow anything, so a loss is a fault.
const WINDOW: usize = 32;
/// How long a frame may take to come back.
const ROUND_TRIP: Duration = Duration::from_secs(2);
/// The time between two frames of a steady stream, in either direction.
const SPACING: Duration = Duration::from_millis(2);
/// Room for the labels, a header and two tags.
const MTU_MARGIN: u32 = 40;

/// Dropping it removes the veth.
pub struct Tester {
    port: LoadPort,
    /// The name of the node's end.
    pub veth: String,
    next_number: u32,
}

impl Tester {
    pub fn open(mtu: u32, queues: u32) -> Result<Self> {
        let (pid, mtu) = (std::process::id(), mtu + MTU_MARGIN);
        let (veth, options) =
            (format!("sbt{pid}"), format!("mtu {mtu} numtxqueues {queues} numrxqueues {queues}"));
        // The namespace lasts for as long as the port's sockets, and the veth no longer, however this process ends.
        let open = || -> Result<LoadPort> {
            unshare(CloneFlags::CLONE_NEWNET)?;
            ip([format!("link add tester up {options} type veth peer name {veth} {options} netns {pid}")])?;
            let mut port = LoadPort::open(&Interface::find("tester")?)?;
            port.listen()?;
            Ok(port)
        };
        let port = std::thread::scope(|scope| scope.spawn(open).join())
            .map_err(|_| anyhow!("the tester crashed"))??;
        Ok(Self { port, veth, next_number: 0 })
    }

    pub fn queues(&self) -> usize {
        self.port.interface.queues as usize
    }

    /// A number that no frame has had.
    pub fn number(&mut self) -> u32 {
        self.next_number = self.next_number.wrapping_add(1);
        self.next_number
    }

    /// Gives `take` what has come back from either port, with that port's number. Says whether anything had.
    fn receive(&mut self, mut take: impl FnMut(usize, &[u8])) -> bool {
        let received = self.port.receive(|labelled| {
            for port in [0, 1] {
                if let Some(frame) = unwrap(labelled, port) {
                    take(port, frame);
                }
            }
        });
        self.port.flush();
        received != 0
    }

    /// Drops what is still on its way from an earlier check.
    pub fn settle(&mut self) {
        loop {
            self.port.wait(Duration::from_millis(100));
            if !self.receive(|_, _| {}) || interrupt::raised() {
                return;
            }
        }
    }

    /// Sends `frames` by one of the tester's queues and out of the port `from`. Describes the first that doesn't arrive
    /// at the other port intact, within `timeout`.
    fn try_frames(
        &mut self,
        from: usize,
        queue: usize,
        frames: &[TestFrame],
        timeout: Duration,
    ) -> Result<Option<String>> {
        for window in frames.chunks(WINDOW) {
            interrupt::check()?;
            let mut missing: HashMap<_, _> = window.iter().map(|frame| (frame.bytes(), *frame)).collect();
            for frame in window {
                self.port.send(queue, &wrap(&frame.bytes(), from));
            }
            self.port.flush();
            let (began, mut stray) = (Instant::now(), None);
            while !missing.is_empty() && began.elapsed() < timeout {
                self.port.wait(SPACING);
                self.receive(|port, frame| {
                    if port == from || missing.remove(frame).is_none() {
                        stray = stray.or(Some(frame.len()));
                    }
                });
            }
            match (missing.into_values().min_by_key(|frame| frame.number), stray) {
                (None, None) => {}
                (Some(frame), None) => return Ok(Some(format!("{frame} was lost"))),
                (Some(frame), Some(size)) => {
                    return Ok(Some(format!("{frame} was changed, and had {size} bytes")));
                }
                (None, Some(size)) => {
                    return Ok(Some(format!("a frame of {size} bytes came twice, or came back")));
                }
            }
        }
        Ok(None)
    }

    /// As [`Self::try_frames`], with time for any frame to arrive.
    pub fn first_fault(&mut self, from: usize, queue: usize, frames: &[TestFrame]) -> Result<Option<String>> {
        self.try_frames(from, queue, frames, ROUND_TRIP)
    }

    /// Says whether frames pass both ways within `timeout`.
    pub fn await_traffic(&mut self, timeout: Duration) -> Result<bool> {
        let passes = interrupt::wait_for(timeout, Duration::ZERO, || {
            let frames = [TestFrame::short(self.number())];
            let mut passes = |from| anyhow::Ok(self.try_frames(from, 0, &frames, ROUND_TRIP / 4)?.is_none());
            Ok(passes(0)? && passes(1)?)
        });
        self.settle();
        passes
    }

    /// Sends a frame out of the first port as fast as the node takes it. Gives how many came back in a second.
    pub fn rate(&mut self, frame: TestFrame, time: Duration) -> f64 {
        let (labelled, began, mut received) = (wrap(&frame.bytes(), 0), Instant::now(), 0u64);
        while began.elapsed() < time && !interrupt::raised() {
            for _ in 0..WINDOW {
                self.port.send(0, &labelled);
            }
            self.port.flush();
            self.receive(|_, _| received += 1);
        }
        let rate = received as f64 / began.elapsed().as_secs_f64();
        self.settle();
        rate
    }

    /// Sends a steady stream both ways until `is_done`. Gives how many frames were sent, and how many of them lost.
    pub fn stream_until(&mut self, is_done: impl Fn() -> bool) -> (usize, usize) {
        let (mut sent, mut missing) = (0, HashSet::new());
        let mut last_sent = Instant::now();
        while !is_done() || (!missing.is_empty() && last_sent.elapsed() < ROUND_TRIP) {
            if !is_done() && last_sent.elapsed() >= SPACING {
                let (frame, from) = (TestFrame::short(self.number()).bytes(), sent % 2);
                self.port.send(0, &wrap(&frame, from));
                self.port.flush();
                missing.insert(frame);
                (sent, last_sent) = (sent + 1, Instant::now());
            }
            self.port.wait(SPACING / 2);
            self.receive(|_, frame| _ = missing.remove(frame));
        }
        (sent, missing.len())
    }
}

impl Drop for Tester {
    fn drop(&mut self) {
        // The kernel would remove it a little later.
        _ = Netlink::open().and_then(|mut netlink| netlink.delete(&self.veth));
    }
}
