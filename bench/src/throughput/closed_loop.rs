//! Saturation. No generator here can saturate XDP, so a fixed number of frames circle through the contender, on
//! one core, and through a return hop on the other.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use switchback_dataplane::lab::ReturnHop;
use switchback_lab::interrupt::{self, wait_for};

use super::circuit::Circuit;
use super::contenders::Contender;
use super::jobs::{Job, Size, padded};
use crate::report::median;

/// Fewer than a veth's ring holds, so that none is lost.
const FRAMES: usize = 192;
const WARM_UP: Duration = Duration::from_millis(30);
/// Each step is a multiplication that waits for the last, through memory: three nanoseconds or so.
const HANDICAP: u8 = 4;
const SLICE: Duration = Duration::from_millis(20);

/// A loop around a contender that has been seen to do its job.
pub struct ClosedLoop<'a> {
    circuit: &'a Circuit,
    job: Job,
    pub hop: ReturnHop,
    _sink: Option<ReturnHop>,
}

/// How many frames went round, and at what rate in each slice of the time.
pub struct Lap {
    frames: u64,
    slices: Vec<f64>,
}

impl Lap {
    /// Million frames a second in the median slice, which a stall of the machine doesn't move.
    pub fn rate(&self) -> f64 {
        median(&self.slices)
    }

    /// Nanoseconds a frame.
    pub fn share(&self, time: Duration) -> f64 {
        time.as_nanos() as f64 / self.frames as f64
    }
}

impl<'a> ClosedLoop<'a> {
    pub fn around(circuit: &'a Circuit, contender: Contender) -> Result<Self> {
        let job = contender.job();
        let [_, far] = job.exit(circuit);
        let hop = ReturnHop::attach(far, &circuit.feed)?;
        let sink = job.copies().then(|| ReturnHop::attach(&circuit.sink, &circuit.feed)).transpose()?;
        let ring = Self { circuit, job, hop, _sink: sink };
        ring.check_the_work()?;
        circuit.keep_awake(far, true)?;
        // In the kernel, the inlet's thread is the whole contender.
        circuit.keep_awake(&circuit.inlet, !contender.runs_in_user_space())?;
        Ok(ring)
    }

    /// The return hop overwrites every header, so it would hide a contender that did nothing.
    fn check_the_work(&self) -> Result<()> {
        let Self { circuit, job, hop, .. } = self;
        let ([going, coming], wanted) = (job.lengths(100), job.result(circuit));
        let probe = [padded(&job.rewrite(circuit).head, going)];
        let mut passes = 0;
        // Twice, so that a bridge has heard its introductions with its ports open.
        let right = wait_for(Duration::from_secs(5), Duration::ZERO, || {
            hop.open();
            circuit.send(&circuit.back, &job.introductions())?;
            circuit.send(&circuit.feed, &probe)?;
            sleep(Duration::from_millis(5));
            let seen =
                hop.last_dropped().is_some_and(|(head, size)| head.starts_with(&wanted) && size == coming);
            passes += u8::from(seen);
            Ok(passes == 2)
        })?;
        ensure!(
            right,
            "it should send {coming} bytes that start {wanted:02x?}, not {:02x?}",
            hop.last_dropped()
        );
        Ok(())
    }

    /// Empties the loop, and fills it with frames of `size`.
    pub fn fill(&self, size: Size) -> Result<()> {
        let Self { circuit, job, hop, .. } = self;
        self.empty()?;
        // Around a contender that changes nothing, the hop is a bare redirect too.
        hop.close(Some(&job.rewrite(circuit)).filter(|_| *job != Job::Pass));
        // They enter by the return hop, which gives them their headers.
        let seed = |length| padded(&job.result(circuit), job.lengths(length)[1]);
        circuit.send(job.exit(circuit)[0], &size.lengths().take(FRAMES).map(seed).collect::<Vec<_>>())?;
        interrupt::sleep(WARM_UP)
    }

    fn empty(&self) -> Result<()> {
        let emptied = wait_for(Duration::from_secs(5), Duration::ZERO, || {
            self.hop.open();
            sleep(Duration::from_millis(10));
            Ok(self.hop.last_dropped().is_none())
        })?;
        ensure!(emptied, "frames keep coming");
        Ok(())
    }

    /// The rate with a return hop that wastes time on each frame, over the rate without. It is 1 if the hop has that
    /// time to spare, and so isn't the bottleneck.
    pub fn with_slower_hop(&self) -> Result<f64> {
        let rate = |steps| {
            self.hop.handicap(steps);
            self.time(SLICE).map(|lap| lap.rate())
        };
        let ratios: Result<Vec<_>> = (0..3).map(|_| Ok(rate(HANDICAP)? / rate(0)?)).collect();
        Ok(median(&ratios?))
    }

    pub fn time(&self, span: Duration) -> Result<Lap> {
        let Self { circuit, job, .. } = self;
        let count = || anyhow::Ok((circuit.received([job.exit(circuit)[1], &circuit.sink])?, Instant::now()));
        let (mut last, mut lap) = (count()?, Lap { frames: 0, slices: Vec::new() });
        let end = last.1 + span;
        while last.1 < end {
            sleep(SLICE);
            let (before, start) = std::mem::replace(&mut last, count()?);
            let [frames, copies] = [0, 1].map(|port| last.0[port] - before[port]);
            ensure!(
                job.copies() || copies <= frames / 100 + 1,
                "it floods: {copies} copies of {frames} frames"
            );
            // A frame counts only if both its copies arrived.
            let frames = if job.copies() { frames.min(copies) } else { frames };
            lap.frames += frames;
            lap.slices.push(frames as f64 / (last.1 - start).as_secs_f64() / 1e6);
        }
        ensure!(lap.frames != 0, "no frame circles");
        Ok(lap)
    }
}

impl Drop for ClosedLoop<'_> {
    fn drop(&mut self) {
        let _ = self.empty();
        for port in [self.job.exit(self.circuit)[1], &self.circuit.inlet] {
            let _ = self.circuit.keep_awake(port, false);
        }
    }
}
