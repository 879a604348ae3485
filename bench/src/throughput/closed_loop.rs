//! Saturation. No generator here can saturate XDP, so a fixed number of frames circle through the contender, on
//! one core, and through a return hop on the other.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use switchback_dataplane::lab::ReturnHop;
use switchback_lab::interrupt::{self, wait_for};

use super::circuit::Circuit;
use super::jobs::{Job, Size, padded};

/// Fewer than a veth's ring holds, so that none is lost.
const FRAMES: usize = 192;
const WARM_UP: Duration = Duration::from_millis(40);

/// A loop around a contender that has been seen to do its job.
pub struct ClosedLoop<'a> {
    circuit: &'a Circuit,
    job: Job,
    pub hop: ReturnHop,
    _sink: Option<ReturnHop>,
    /// Whether the return hop never sleeps.
    pub awake: bool,
}

/// How many frames went round in how long.
pub struct Lap {
    pub frames: u64,
    time: Duration,
}

impl Lap {
    /// Million frames a second.
    pub fn rate(&self) -> f64 {
        self.frames as f64 / self.time.as_secs_f64() / 1e6
    }

    /// Nanoseconds a frame.
    pub fn share(&self, time: Duration) -> f64 {
        time.as_nanos() as f64 / self.frames as f64
    }
}

impl<'a> ClosedLoop<'a> {
    pub fn around(circuit: &'a Circuit, job: Job) -> Result<Self> {
        let [_, far] = job.exit(circuit);
        let hop = ReturnHop::attach(far, &circuit.feed)?;
        let sink = job.copies().then(|| ReturnHop::attach(&circuit.sink, &circuit.feed)).transpose()?;
        let mut ring = Self { circuit, job, hop, _sink: sink, awake: false };
        ring.check_the_work()?;
        // Two threads on one core can't both stay awake.
        ring.awake = !job.copies() && circuit.keep_awake(far, true)?;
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

    pub fn time(&self, span: Duration) -> Result<Lap> {
        let Self { circuit, job, .. } = self;
        let count =
            || anyhow::Ok((circuit.received(&circuit.sink)?, circuit.received(job.exit(circuit)[1])?));
        let (before, start) = (count()?, Instant::now());
        sleep(span);
        let (after, time) = (count()?, start.elapsed());
        let (copies, frames) = (after.0 - before.0, after.1 - before.1);
        ensure!(frames != 0, "no frame circles");
        ensure!(job.copies() || copies < frames / 100, "it floods: {copies} copies of {frames} frames");
        // A frame counts only if both its copies arrived.
        Ok(Lap { frames: if job.copies() { frames.min(copies) } else { frames }, time })
    }
}

impl Drop for ClosedLoop<'_> {
    fn drop(&mut self) {
        let _ = self.empty();
        if self.awake {
            let _ = self.circuit.keep_awake(self.job.exit(self.circuit)[1], false);
        }
    }
}
