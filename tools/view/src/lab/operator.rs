//! The thread that carries out clicks in a lab, and keeps the meter running while a page is open.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use switchback_interrupt as interrupt;
use switchback_lab::Lab;
use switchback_lab::meter::{Meter, Pace, Traffic};
use switchback_plan::Cut;

use crate::picture::{Click, Measurement, Outage};
use crate::{Action, lock};

/// The length of a run of the meter without a click.
const RUN: Duration = Duration::from_secs(1);
/// How long the meter runs on after a click, in case its effect on traffic is late.
const WATCH: Duration = Duration::from_millis(400);
/// How long traffic gets to start, or to come back.
const FLOW_TIMEOUT: Duration = Duration::from_millis(500);
/// The meter stops once no page has asked for this long.
const UNWATCHED: Duration = Duration::from_secs(5);
/// How many clicks and runs of the meter are remembered: an hour's runs, and more.
const KEPT: usize = 4096;

impl Action {
    /// Returns what was done, in words.
    fn carry_out(&self, lab: &Lab) -> Result<String> {
        Ok(match self {
            Self::Cut { a, b } => lab.cut(a, b, Cut::Carrier).map(|()| format!("Cut {a}-{b}"))?,
            Self::CutSilently { a, b } => {
                lab.cut(a, b, Cut::Silent).map(|()| format!("Cut {a}-{b} silently"))?
            }
            Self::CutOneWay { a, b } => {
                lab.cut(a, b, Cut::OneWay).map(|()| format!("Cut from {a} to {b}"))?
            }
            Self::Heal { a, b } => lab.heal(a, b).map(|()| format!("Healed {a}-{b}"))?,
            Self::Fail { node } => lab.fail(node).map(|()| format!("Powered {node} off"))?,
            Self::Restore { node } => lab.restore(node).map(|()| format!("Powered {node} on"))?,
            Self::Command { node, name, verb, argument } => {
                // The name becomes part of a path, so it must be one of the lab's.
                lab.namespace(node)?;
                lab.client(node)?.command(name, verb, argument.as_deref())?;
                let argument = argument.as_ref().map_or(String::new(), |argument| format!(" {argument}"));
                format!("Command at {node}: {name} {verb}{argument}")
            }
        })
    }
}

#[derive(Default)]
pub struct History {
    pub clicks: Vec<Click>,
    pub measurements: Vec<Measurement>,
    /// When a page last asked.
    pub watched: Option<Instant>,
}

fn keep<T>(list: &mut Vec<T>, item: T) {
    if list.len() == KEPT {
        list.remove(0);
    }
    list.push(item);
}

type Request = (Action, Sender<Result<()>>);

pub struct Operator {
    requests: Sender<Request>,
    pub history: Arc<Mutex<History>>,
}

struct Work {
    lab: Lab,
    requests: Receiver<Request>,
    history: Arc<Mutex<History>>,
}

impl Operator {
    /// `meter` comes with its frames a second in each stream.
    pub fn start(lab: Lab, meter: Option<(Meter, u32)>) -> Result<Self> {
        let ((sender, requests), history) = (mpsc::channel(), Arc::default());
        let work = Work { lab, requests, history: Arc::clone(&history) };
        std::thread::Builder::new().name("operator".into()).spawn(move || work.run(meter))?;
        Ok(Self { requests: sender, history })
    }

    /// Returns once it is done, which is before its outage is known.
    pub fn act(&self, action: Action) -> Result<()> {
        let (reply_to, answer) = mpsc::channel();
        let sent = self.requests.send((action, reply_to)).ok();
        sent.and_then(|()| answer.recv().ok()).context("the view is stopping")?
    }
}

impl Work {
    fn run(self, mut meter: Option<(Meter, u32)>) {
        let mut click = None;
        while !interrupt::raised() {
            let is_watched = lock(&self.history).watched.is_some_and(|at| at.elapsed() < UNWATCHED);
            let Some((running, rate)) = meter.as_mut().filter(|_| is_watched) else {
                // A click waits for one more look, since its page may have opened meanwhile.
                match click.take() {
                    Some(click) => self.carry_out(click),
                    None => click = self.requests.recv_timeout(FLOW_TIMEOUT).ok(),
                }
                continue;
            };
            if let Err(error) = self.measure(running, *rate, &mut click) {
                if !interrupt::raised() {
                    eprintln!("warning: the meter has stopped: {error:#}");
                }
                meter = None;
            }
        }
    }

    fn carry_out(&self, (action, reply_to): Request) {
        let at = Instant::now();
        let outcome =
            action.carry_out(&self.lab).map(|text| keep(&mut lock(&self.history).clicks, Click { at, text }));
        // The page may have gone.
        _ = reply_to.send(outcome);
    }

    /// One run of the meter. A click has a run of its own, so that no earlier gap is blamed on it: this carries out
    /// the `click` that waits, or else ends at the next and leaves that waiting.
    fn measure(&self, meter: &mut Meter, rate: u32, click: &mut Option<Request>) -> Result<()> {
        let run = meter.start(Traffic { pace: Pace::PerSecond(rate), ..Traffic::default() })?;
        let start = Instant::now();
        let flowed_before = run.await_flow(FLOW_TIMEOUT)?;
        match click.take() {
            Some(click) => {
                self.carry_out(click);
                interrupt::sleep(WATCH)?;
            }
            None => *click = self.requests.recv_timeout(RUN).ok(),
        }
        if click.is_none() {
            // An outage that is going to end is measured whole.
            run.await_flow(FLOW_TIMEOUT)?;
        }
        let (during, reading) = (start..Instant::now(), run.stop()?);
        let outage = Outage {
            gap_ms: reading.outage().gap.as_secs_f64() * 1e3,
            stall_ms: reading.outage().machine_stall.as_secs_f64() * 1e3,
            lost: reading.total(|stream| stream.lost),
            flowed_before,
            flowed_after: reading.flowing(),
        };
        keep(&mut lock(&self.history).measurements, Measurement { during, outage });
        Ok(())
    }
}
