//! Labelled load by AF_XDP: one thread sends numbered frames on a port, and counts them on another.

mod pattern;
mod tally;

use std::time::Duration;

use anyhow::{Result, ensure};
use pattern::{CHECK_SEQUENCE, Frames};
pub use pattern::{Pattern, Sizes, Span};
use switchback_interrupt as interrupt;
pub use switchback_lab_xdp::LoadPort as Port;
use switchback_linux::{InterfaceExt, monotonic_ns};
use switchback_tables::Interface;
pub use tally::Metered;
use tally::Tally;

use crate::Namespace;

/// The most frames sent at once, which is what the kernel takes in one call in copy mode.
const BURST: u64 = 32;
/// After a stall the sender makes up for this much time at most, so that its own burst isn't taken for loss.
const CATCH_UP: Duration = Duration::from_micros(500);
/// A sleep ends this much late, so a shorter wait is spun.
const SLEEP_ERROR: Duration = Duration::from_micros(100);
const LONGEST_SLEEP: Duration = Duration::from_millis(50);
/// A port that takes no frame for this long has failed.
const STUCK: Duration = Duration::from_secs(2);
/// Attaching XDP resets the link on many NICs.
const LINK_RESET: Duration = Duration::from_secs(20);

/// When a run ends.
#[derive(Clone, Copy, Debug)]
pub enum Length {
    Time(Duration),
    Frames(u64),
}

#[derive(Clone, Debug)]
pub struct Load {
    pub pattern: Pattern,
    /// Frames a second. `None` is as many as the port takes.
    pub rate: Option<u64>,
    pub length: Length,
    /// The longest that the meter waits for frames that are missing after the last was sent.
    pub linger: Duration,
}

/// What the sender did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    pub frames: u64,
    pub bytes: u64,
    /// Those of the frames that the driver dropped, as a veth does while its far end is behind.
    pub refused: u64,
    pub time: Duration,
}

impl Sent {
    /// Frames a second. It is below the rate that was asked for if the sender couldn't keep up.
    pub fn rate(&self) -> f64 {
        self.frames as f64 / self.time.as_secs_f64().max(1e-9)
    }
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub sent: Sent,
    pub metered: Option<Metered>,
}

impl Outcome {
    /// The share of the frames that never arrived.
    pub fn loss(&self) -> f64 {
        self.metered.as_ref().map_or(0.0, |metered| metered.lost as f64 / self.sent.frames.max(1) as f64)
    }
}

/// Opens `PORT`, or `NAMESPACE/PORT`, and waits for its link.
pub fn open_port(place: &str) -> Result<Port> {
    let open = |name| {
        let interface = Interface::find(name)?;
        ensure!(interface.has_carrier(), "interface {name} has no carrier; bring it and its far end up");
        Ok(Port::open(&interface)?)
    };
    let port = match place.split_once('/') {
        Some((namespace, name)) => Namespace::find(namespace)?.enter(|| open(name))?,
        None => open(place)?,
    };
    let is_up = interrupt::wait_for(LINK_RESET, Duration::from_millis(10), || Ok(port.has_carrier()))?;
    ensure!(is_up, "the link of {place} didn't come back after XDP was attached");
    Ok(port)
}

/// Counts the frames of senders elsewhere, for `time` or until it is interrupted. The port must be listening.
pub fn meter(port: &mut Port, time: Duration) -> Metered {
    let (mut tally, overflows) = (Tally::new(None), port.overflows());
    listen(port, &mut tally, time, u64::MAX);
    tally.finish(None, port.overflows() - overflows)
}

fn since(start: u64) -> Duration {
    Duration::from_nanos(monotonic_ns() - start)
}

/// Reads a batch, and says whether there was one.
fn receive(port: &mut Port, tally: &mut Tally) -> bool {
    // The clock is read after the ring, so that no frame seems to come sooner than it did.
    let mut now = None;
    port.receive(|frame| tally.count(frame, *now.get_or_insert_with(monotonic_ns))) != 0
}

fn listen(port: &mut Port, tally: &mut Tally, time: Duration, enough: u64) {
    let start = monotonic_ns();
    loop {
        let busy = receive(port, tally);
        port.flush();
        let left = time.saturating_sub(since(start));
        if left.is_zero() || (!busy && tally.frames() >= enough) {
            return;
        }
        if !busy {
            if interrupt::raised() {
                return;
            }
            port.wait(left.min(LONGEST_SLEEP));
        }
    }
}

/// A sending port, and perhaps a metering one. It serves any number of runs.
pub struct Tester {
    /// The sender is the first, and the meter the last.
    ports: Vec<Port>,
    meters: bool,
    run: u16,
}

impl Tester {
    pub fn new(sender: Port, mut meter: Option<Port>) -> Result<Self> {
        meter.as_mut().map(Port::listen).transpose()?;
        let meters = meter.is_some();
        Ok(Self { ports: [sender].into_iter().chain(meter).collect(), meters, run: fastrand::u16(..) })
    }

    /// For frames that come back to the port that sent them.
    pub fn looped(mut port: Port) -> Result<Self> {
        port.listen()?;
        Ok(Self { ports: vec![port], meters: true, run: fastrand::u16(..) })
    }

    /// Sends and meters on the calling thread. An interrupt ends the run early.
    pub fn run(&mut self, load: &Load) -> Result<Outcome> {
        load.pattern.check()?;
        let Interface { name, mtu, queues, .. } = &self.ports[0].interface;
        let needed = load.pattern.mtu();
        ensure!(
            needed <= *mtu as usize,
            "interface {name}: MTU {mtu} is too small for these frames; run: ip link set {name} mtu {needed}"
        );
        ensure!(load.pattern.queues <= *queues, "interface {name} has only {queues} of the queues asked for");
        ensure!(load.rate != Some(0), "a rate is at least one frame a second");

        self.run = self.run.wrapping_add(1);
        let last = self.ports.len() - 1;
        let (mut tally, overflows) = (Tally::new(Some(self.run)), self.ports[last].overflows());
        let sent = self.send(load, &mut tally)?;
        let meter = &mut self.ports[last];
        let metered = self.meters.then(|| {
            listen(meter, &mut tally, load.linger, sent.frames - sent.refused.min(sent.frames));
            tally.finish(Some(sent.frames), meter.overflows() - overflows)
        });
        Ok(Outcome { sent, metered })
    }

    fn send(&mut self, load: &Load, tally: &mut Tally) -> Result<Sent> {
        let last = self.ports.len() - 1;
        let meter = (last != 0).then(|| self.ports[last].interface.address);
        let mut frames = Frames::new(&load.pattern, self.ports[0].interface.address, meter, self.run);
        let queues = load.pattern.queues.max(1);
        let (most, time) = match load.length {
            Length::Frames(frames) => (frames, Duration::MAX),
            Length::Time(time) => (u64::MAX, time),
        };
        let (mut sent, mut pace) = (Sent::default(), load.rate.map(Pace::new));
        let start = monotonic_ns();
        let mut last_taken = Duration::ZERO;
        while sent.frames < most && sent.time < time && !interrupt::raised() {
            let now = monotonic_ns();
            let elapsed = Duration::from_nanos(now - start);
            let due = pace.as_mut().map_or(BURST, |pace| pace.due(elapsed.min(time), sent.frames));
            let (port, before) = (&mut self.ports[0], sent.frames);
            for _ in 0..due.min(BURST).min(most - sent.frames) {
                let (flow, frame) = frames.current(now);
                if !port.send((flow % queues) as usize, frame) {
                    break;
                }
                sent.frames += 1;
                sent.bytes += (frame.len() + CHECK_SEQUENCE) as u64;
                frames.advance();
            }
            sent.refused += port.flush();
            if due == 0 || sent.frames != before {
                last_taken = elapsed;
            }
            ensure!(
                elapsed - last_taken < STUCK,
                "interface {} takes no frames; is it up?",
                port.interface.name
            );

            let mut busy = sent.frames != before;
            while self.meters && receive(&mut self.ports[last], tally) {
                sent.refused += self.ports[last].flush();
                busy = true;
                // Other traffic on the port mustn't delay the sender.
                if since(now) > CATCH_UP {
                    break;
                }
            }
            if !busy {
                let next = pace.as_ref().map_or(elapsed, |pace| pace.time_of(sent.frames)).min(time);
                match next.checked_sub(elapsed + SLEEP_ERROR) {
                    Some(sleep) => self.ports[last].wait(sleep.min(LONGEST_SLEEP)),
                    None => std::thread::yield_now(),
                }
            }
            sent.time = since(start);
        }
        let end = monotonic_ns();
        while self.ports[0].is_sending() && since(end) < STUCK {
            sent.refused += self.ports[0].flush();
            std::thread::yield_now();
        }
        Ok(sent)
    }
}

/// When each frame is due. Frame `n`, from 1, is due after `n` intervals and the time that was given up.
struct Pace {
    rate: u128,
    given_up: Duration,
}

impl Pace {
    fn new(rate: u64) -> Self {
        Self { rate: rate.into(), given_up: Duration::ZERO }
    }

    /// When the frame after `sent` of them is due.
    fn time_of(&self, sent: u64) -> Duration {
        self.given_up
            + Duration::from_nanos(((u128::from(sent) + 1) * 1_000_000_000).div_ceil(self.rate) as u64)
    }

    /// How many frames are due.
    fn due(&mut self, elapsed: Duration, sent: u64) -> u64 {
        // At a low rate a burst is harmless however long the stall was.
        self.given_up +=
            elapsed.saturating_sub(self.time_of(sent + BURST).max(self.time_of(sent) + CATCH_UP));
        let all = (elapsed - self.given_up).as_nanos() * self.rate / 1_000_000_000;
        (all as u64).saturating_sub(sent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_due_at_the_rate_and_a_stall_is_not_made_up_in_one_burst() {
        let mut pace = Pace::new(1_000_000);
        assert_eq!(pace.due(Duration::from_micros(100), 90), 10);
        assert_eq!(pace.due(Duration::from_millis(20), 100), 501);
        assert_eq!(pace.due(Duration::from_micros(20_010), 601), 10);
        assert_eq!(Pace::new(10).due(Duration::from_secs(1), 0), 10);
    }
}
