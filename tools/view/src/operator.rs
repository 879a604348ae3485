//! The thread that carries out clicks in a lab, and keeps the meter running while a page is open.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Deserialize;
use switchback_interrupt as interrupt;
use switchback_lab::Lab;
use switchback_lab::meter::{Meter, Pace, Traffic};
use switchback_plan::Cut;

use crate::lock;
use crate::picture::{Deed, Measurement, Outage};

/// The length of a run of the meter without a click.
const RUN: Duration = Duration::from_secs(1);
/// How long the meter runs on after a click, in case its effect on traffic is late.
const WATCH: Duration = Duration::from_millis(400);
/// How long traffic gets to start, or to come back.
const PATIENCE: Duration = Duration::from_millis(500);
/// The meter stops once no page has asked for this long.
const UNWATCHED: Duration = Duration::from_secs(5);
/// How many clicks and runs of the meter are remembered: an hour's runs, and more.
const KEPT: usize = 4096;

/// The body of `POST /action`.
#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Action {
    Cut {
        a: String,
        b: String,
    },
    CutSilently {
        a: String,
        b: String,
    },
    /// From `a` to `b`.
    CutOneWay {
        a: String,
        b: String,
    },
    Heal {
        a: String,
        b: String,
    },
    Fail {
        node: String,
    },
    Restore {
        node: String,
    },
    Command {
        node: String,
        name: String,
        verb: String,
        argument: Option<String>,
    },
}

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
pub struct Journal {
    pub deeds: Vec<Deed>,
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
    pub journal: Arc<Mutex<Journal>>,
}

struct Work {
    lab: Lab,
    requests: Receiver<Request>,
    journal: Arc<Mutex<Journal>>,
}

impl Operator {
    /// `meter` comes with its frames a second in each stream.
    pub fn start(lab: Lab, meter: Option<(Meter, u32)>) -> Result<Self> {
        let ((sender, requests), journal) = (mpsc::channel(), Arc::default());
        let work = Work { lab, requests, journal: Arc::clone(&journal) };
        std::thread::Builder::new().name("operator".into()).spawn(move || work.run(meter))?;
        Ok(Self { requests: sender, journal })
    }

    /// Returns once it is done, which is before its outage is known.
    pub fn act(&self, action: Action) -> Result<()> {
        let (asker, answer) = mpsc::channel();
        let sent = self.requests.send((action, asker)).ok();
        sent.and_then(|()| answer.recv().ok()).context("the view is stopping")?
    }
}

impl Work {
    fn run(self, mut meter: Option<(Meter, u32)>) {
        let mut click = None;
        while !interrupt::raised() {
            let is_watched = lock(&self.journal).watched.is_some_and(|at| at.elapsed() < UNWATCHED);
            let Some((running, rate)) = meter.as_mut().filter(|_| is_watched) else {
                // A click waits for one more look, since its page may have opened meanwhile.
                match click.take() {
                    Some(click) => self.carry_out(click),
                    None => click = self.requests.recv_timeout(PATIENCE).ok(),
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

    fn carry_out(&self, (action, asker): Request) {
        let at = Instant::now();
        let outcome =
            action.carry_out(&self.lab).map(|text| keep(&mut lock(&self.journal).deeds, Deed { at, text }));
        // The page may have gone.
        _ = asker.send(outcome);
    }

    /// One run of the meter. A click has a run of its own, so that no earlier gap is laid to it: this carries out
    /// the `click` that waits, or else ends at the next and leaves that waiting.
    fn measure(&self, meter: &mut Meter, rate: u32, click: &mut Option<Request>) -> Result<()> {
        let run = meter.start(Traffic { pace: Pace::PerSecond(rate), ..Traffic::default() })?;
        let start = Instant::now();
        let flowed_before = run.await_flow(PATIENCE)?;
        match click.take() {
            Some(click) => {
                self.carry_out(click);
                interrupt::sleep(WATCH)?;
            }
            None => *click = self.requests.recv_timeout(RUN).ok(),
        }
        if click.is_none() {
            // An outage that is going to end is measured whole.
            run.await_flow(PATIENCE)?;
        }
        let (during, reading) = (start..Instant::now(), run.stop()?);
        let outage = Outage {
            gap_ms: reading.outage().gap.as_secs_f64() * 1e3,
            stall_ms: reading.outage().machine_stall.as_secs_f64() * 1e3,
            lost: reading.total(|stream| stream.lost),
            flowed_before,
            flowed_after: reading.flowing(),
        };
        keep(&mut lock(&self.journal).measurements, Measurement { during, outage });
        Ok(())
    }
}
