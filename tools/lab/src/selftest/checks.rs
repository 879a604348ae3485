//! The checks of one engine.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use switchback_core::ethernet::HEADER;
use switchback_interrupt as interrupt;
use switchback_linux::{InterfaceExt, Link, pin_to_cpu};
use switchback_tables::Interface;

use super::frames::{Tags, TestFrame};
use super::node::TestNode;
use super::tester::Tester;
use super::{Check, Mode, Verdict};

/// How long a link may take to come up. Attaching XDP resets it on many NICs.
const LINK_UP: Duration = Duration::from_secs(30);
/// So many flows for each queue leave a chance of under 1 in 10^25 that a hash misses one.
const FLOWS_PER_QUEUE: u32 = 64;
const RATE_TIME: Duration = Duration::from_secs(2);
/// How long a lost link is waited for. Gigabit copper takes up to 750 ms to report one.
const CARRIER_TIMEOUT: Duration = Duration::from_secs(3);
/// A slower report can't meet the 50 ms of a protection switch.
const CARRIER_LIMIT: Duration = Duration::from_millis(40);
/// How long traffic runs before an operation, while a capture is on, and afterwards.
const MARGIN: Duration = Duration::from_millis(400);

type Finding = (Verdict, String);

pub struct Checks<'a> {
    pub mode: Mode,
    pub ports: &'a [Interface; 2],
    pub mtu: u32,
    pub cpus: &'a [usize],
    pub node: &'a TestNode,
    pub tester: &'a mut Tester,
}

impl Checks<'_> {
    /// Gives `report` each finding. Without a link there is only one.
    pub fn run(&mut self, mut report: impl FnMut(Check, Finding)) -> Result<()> {
        let link = self.link()?;
        let has_link = link.0 != Verdict::Failure;
        report(Check::Link, link);
        if has_link {
            report(Check::Frames, self.frames()?);
            report(Check::Cpus, self.cpus()?);
            report(Check::Queues, self.queues()?);
            report(Check::Rate, self.rate());
            report(Check::Capture, self.capture()?);
            report(Check::Upgrade, self.upgrade()?);
            report(Check::Carrier, self.carrier()?);
        }
        Ok(())
    }

    fn link(&mut self) -> Result<Finding> {
        let passes = self.tester.await_traffic(LINK_UP)?;
        let ports = self.node.ports()?.into_iter().filter(|port| port.name != self.tester.veth);
        let (mut modes, mut lacking) = (Vec::new(), Vec::new());
        for port in ports {
            let mode = port.xdp.map(|mode| mode.to_string()).unwrap_or_default();
            let why = port.relay_reason.map(|why| format!(", since {why}")).unwrap_or_default();
            modes.push(format!("{} is {mode}{why}", port.name));
            lacking.extend((!port.carrier).then_some(port.name));
        }
        let lacks_zero_copy =
            self.mode == Mode::ZeroCopy && !self.node.client()?.summary()?.runtime.zero_copy;
        Ok(match &lacking[..] {
            _ if passes && lacks_zero_copy => {
                (Verdict::Warning, "the drivers have no zero-copy mode, so this is copy mode".into())
            }
            _ if passes => (Verdict::Ok, modes.join("; ")),
            [] => (
                Verdict::Failure,
                "both ports have carrier, but frames don't pass both ways; are they cabled to each other?"
                    .into(),
            ),
            names => (Verdict::Failure, format!("no carrier on {}; check the cable", names.join(" or "))),
        })
    }

    /// Sends frames both ways, and describes the first fault.
    fn both_ways(&mut self, queue: usize, frames: &[TestFrame]) -> Result<Option<String>> {
        for from in [0, 1] {
            if let Some(fault) = self.tester.first_fault(from, queue, frames)? {
                self.tester.settle();
                return Ok(Some(format!(
                    "from {} to {}, {fault}",
                    self.ports[from].name,
                    self.ports[1 - from].name
                )));
            }
        }
        Ok(None)
    }

    fn flows(&mut self, count: u32) -> Vec<TestFrame> {
        (0..count).map(|_| TestFrame::short(self.tester.number())).collect()
    }

    fn frames(&mut self) -> Result<Finding> {
        let shapes =
            Tags::ALL.into_iter().flat_map(|tags| tags.sizes(self.mtu).map(move |size| (size, tags)));
        let frames: Vec<_> =
            shapes.map(|(size, tags)| TestFrame { number: self.tester.number(), size, tags }).collect();
        let passed = format!(
            "{} frames each way: every size up to MTU {}, untagged and with each kind of tag",
            frames.len(),
            self.mtu
        );
        Ok(finding(self.both_ways(0, &frames)?, passed))
    }

    /// A frame from a veth is forwarded on the CPU that sent it.
    fn cpus(&mut self) -> Result<Finding> {
        for (position, &cpu) in self.cpus.iter().enumerate() {
            let (queue, mut frames) = (position % self.tester.queues(), self.flows(FLOWS_PER_QUEUE));
            for (frame, tags) in frames.iter_mut().zip(Tags::ALL) {
                *frame =
                    TestFrame { size: tags.sizes(self.mtu).last().unwrap_or(frame.size), tags, ..*frame };
            }
            let on_cpu = || -> Result<_> {
                pin_to_cpu(cpu)?;
                self.both_ways(queue, &frames)
            };
            let fault = thread::scope(|scope| scope.spawn(on_cpu).join())
                .map_err(|_| anyhow!("the tester crashed"))??;
            if let Some(fault) = fault {
                return Ok((Verdict::Failure, format!("on CPU {cpu}, {fault}")));
            }
        }
        Ok((Verdict::Ok, format!("both ports send from each CPU, of {}", self.cpus.len())))
    }

    fn queues(&mut self) -> Result<Finding> {
        let queues = self
            .node
            .ports()?
            .iter()
            .filter(|port| port.name != self.tester.veth)
            .map(|port| port.queues)
            .max();
        let (queues, frames) =
            queues.map(|queues| (queues, self.flows(queues * FLOWS_PER_QUEUE))).unwrap_or_default();
        Ok(finding(
            self.both_ways(0, &frames)?,
            format!("{} UDP flows each way, for the NICs to hash over {queues}", frames.len()),
        ))
    }

    fn rate(&mut self) -> Finding {
        let short = TestFrame::short(self.tester.number());
        let long = TestFrame { size: self.mtu as usize + HEADER, ..short };
        let [frames, full] = [short, long].map(|frame| self.tester.rate(frame, RATE_TIME));
        let megabits = full * long.size as f64 * 8.0 / 1e6;
        let verdict = if frames.min(full) == 0.0 { Verdict::Failure } else { Verdict::Ok };
        (verdict, format!("{frames:.0} short frames/s, and {megabits:.0} Mbit/s of long ones, in one flow"))
    }

    fn capture(&mut self) -> Result<Finding> {
        let (node, ports) = (self.node, self.ports);
        self.under_traffic(|| {
            let start = |port: &Interface| Ok(node.client()?.capture(&port.name, false)?);
            let captures = ports.iter().map(start).collect::<Result<Vec<_>>>()?;
            thread::sleep(MARGIN);
            for mut capture in captures {
                capture.stop()?;
                while !capture.next_batch()?.is_last {}
            }
            Ok(())
        })
    }

    fn upgrade(&mut self) -> Result<Finding> {
        let node = self.node;
        Ok(match self.under_traffic(|| node.upgrade())? {
            (Verdict::Failure, found) if self.mode == Mode::ZeroCopy => {
                (Verdict::Warning, found + ", as zero-copy mode does")
            }
            finding => finding,
        })
    }

    /// Whether an `operation` loses frames, or drops the link.
    fn under_traffic(&mut self, operation: impl FnOnce() -> Result<()> + Send) -> Result<Finding> {
        let ports = self.ports;
        let changes = || {
            ports
                .iter()
                .map(|port| Link::of(port.index).map(|link| link.carrier_changes))
                .sum::<Result<u32, _>>()
        };
        let (before, is_done) = (changes()?, AtomicBool::new(false));
        let operate = || {
            thread::sleep(MARGIN);
            let outcome = operation();
            thread::sleep(MARGIN);
            is_done.store(true, Relaxed);
            outcome
        };
        let ((sent, lost), outcome) = thread::scope(|scope| {
            let operation = scope.spawn(operate);
            (self.tester.stream_until(|| is_done.load(Relaxed) || operation.is_finished()), operation.join())
        });
        let has_dropped = changes()? != before;
        self.tester.await_traffic(LINK_UP)?;
        Ok(match outcome.map_err(|_| anyhow!("the tester crashed"))? {
            Err(error) => (Verdict::Failure, format!("{error:#}")),
            Ok(()) if has_dropped => {
                (Verdict::Failure, format!("it dropped the link, and lost {lost} of {sent} frames"))
            }
            Ok(()) if lost != 0 => (Verdict::Failure, format!("it lost {lost} of {sent} frames")),
            Ok(()) => (Verdict::Ok, format!("the link stayed up, and all {sent} frames arrived")),
        })
    }

    /// Takes the first port down, and times how soon the node sees the second lose carrier.
    fn carrier(&mut self) -> Result<Finding> {
        let ([near, far], node) = (self.ports, self.node);
        let has_carrier =
            || anyhow::Ok(node.ports()?.iter().any(|port| port.name == far.name && port.carrier));
        let began = Instant::now();
        let (seen, taken_down) = thread::scope(|scope| {
            let taking_down = scope.spawn(|| near.set_up(false));
            let seen =
                interrupt::wait_for(CARRIER_TIMEOUT, Duration::from_micros(200), || Ok(!has_carrier()?));
            (seen.map(|seen| seen.then(|| began.elapsed())), taking_down.join())
        });
        near.set_up(true)?;
        taken_down.map_err(|_| anyhow!("the tester crashed"))??;
        let (near, far) = (&near.name, &far.name);
        let after = |time: Duration| {
            format!(
                "{far} was seen to lose it {:.1} ms after {near} was taken down",
                time.as_secs_f64() * 1e3
            )
        };
        let remedy = "only a continuity check will find such a cut in time";
        Ok(match (seen?, self.tester.await_traffic(LINK_UP)?) {
            (_, false) => {
                (Verdict::Failure, format!("frames don't pass again after {near} was taken down and up"))
            }
            (None, _) => (Verdict::Warning, format!("{far} keeps it while {near} is down; {remedy}")),
            (Some(time), _) if time > CARRIER_LIMIT => {
                (Verdict::Warning, format!("{}; {remedy}", after(time)))
            }
            (Some(time), _) => (Verdict::Ok, after(time)),
        })
    }
}

fn finding(fault: Option<String>, passed: String) -> Finding {
    fault.map_or((Verdict::Ok, passed), |fault| (Verdict::Failure, fault))
}
