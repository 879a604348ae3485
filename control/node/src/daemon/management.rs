//! The management side of the daemon: it keeps the state, logs, and answers for every surface.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use switchback_core::Reason;
use switchback_dataplane::{Dataplane, Mailbox, Punctuality};
use switchback_machines::oam::echo::Answer;
use switchback_model::Model;

use super::control::{Instruction, News};
use super::holds::Holds;
use super::{far_ends, find_interfaces, now};
use crate::live::{Bell, Refusal, Running};
use crate::snapshot::{Event, Runtime};
use crate::{Order, ProbeRequest, Query, Report, Snapshot, State, Topic, compile};

/// How often the keeper makes sure that the control thread is alive.
const WATCH: Duration = Duration::from_millis(200);
/// How often a client's thread looks for the answer to its probe.
const ANSWER_POLL: Duration = Duration::from_millis(2);

pub struct Management {
    pub model: Arc<Model>,
    pub state: Mutex<State>,
    pub instructions: Arc<Mailbox<Instruction>>,
    pub punctuality: Arc<Punctuality>,
    pub runtime: Runtime,
    pub dataplane: Dataplane,
    pub bell: Arc<Bell>,
}

impl Management {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn announce(&self, event: &Event) {
        self.bell.ring(event.number);
        tracing::info!("{} {}: {}", event.kind, event.name.escape_debug(), event.text);
    }

    fn carry_out(&self, order: Order) -> Result<(), String> {
        let (asker, answer) = std::sync::mpsc::channel();
        match self.instructions.send(Instruction::Command(order, asker)) {
            Ok(()) => answer.recv().unwrap_or_else(|_| Err("the node is stopping".into())),
            Err(_) => Err("too many commands are waiting; try again".into()),
        }
    }

    /// Takes the control thread's news until it has `ended`.
    pub fn keep(&self, news: &Mailbox<News>, mut holds: Holds, ended: impl Fn() -> bool) {
        while !ended() {
            news.wait(Some(WATCH));
            while let Some(item) = news.pop() {
                match item {
                    News::Report(report) => {
                        if let Report::Hold(interface, held) = report {
                            holds.set(interface, held);
                        }
                        // A log that blocks mustn't hold the state.
                        let event = self.state().apply(now(), report).cloned();
                        event.iter().for_each(|event| self.announce(event));
                    }
                    // The asker may have gone.
                    News::Outcome(asker, outcome) => drop(asker.send(outcome)),
                }
            }
        }
    }
}

impl Running for Management {
    fn snapshot(&self, query: &Query) -> Snapshot {
        let mut snapshot = self.state().snapshot(now(), query);
        snapshot.runtime = self.runtime;
        snapshot.timing.latest_send = Duration::from_nanos(self.punctuality.latest.load(Relaxed));
        snapshot.timing.longest_send_gap = Duration::from_nanos(self.punctuality.longest_gap.load(Relaxed));
        for drops in snapshot.drops.iter_mut().filter(|drops| drops.name == Reason::ReceiveRingFull.name()) {
            drops.frames += self.dataplane.overflows();
        }
        if query.topics.contains(&Topic::Ports) {
            snapshot.warnings.extend(far_ends::warnings(&self.model, self.runtime.native_xdp, |_| true));
        }
        snapshot
    }

    fn probe(&self, request: ProbeRequest) -> Result<Option<Answer>, Refusal> {
        static HANDLES: AtomicU32 = AtomicU32::new(1);
        let (handle, wait) = (HANDLES.fetch_add(1, Relaxed), request.wait);
        let order = request.order(&self.model, handle).map_err(Refusal::Invalid)?;
        self.carry_out(order).map_err(Refusal::Refused)?;
        let deadline = now() + wait;
        loop {
            // The node times the round trip, so this wait adds nothing to it.
            std::thread::sleep(ANSWER_POLL);
            let answer = self.state().take_answer(handle);
            if answer.is_some() || now() >= deadline {
                return Ok(answer);
            }
        }
    }

    fn command(&self, who: &str, name: &str, verb: &str, argument: Option<&str>) -> Result<(), Refusal> {
        let order = Order::parse(&self.model, name, verb, argument).map_err(Refusal::Invalid)?;
        let (given, outcome) = (now(), self.carry_out(order));
        let words = [verb].into_iter().chain(argument).collect::<Vec<_>>().join(" ");
        let result = outcome.as_ref().map_or_else(|why| format!("refused: {why}"), |()| "done".into());
        let text = format!("{} from {who}: {result}", words.escape_debug());
        let event = self.state().record(given, "command", name.into(), text).clone();
        self.announce(&event);
        outcome.map_err(Refusal::Refused)
    }

    fn apply(&self, model: Arc<Model>, dry_run: bool) -> Result<(), String> {
        let found = find_interfaces(&model).map_err(|error| error.to_string())?;
        compile(&model, found).map_err(|unfit| unfit.to_string())?;
        if dry_run { Ok(()) } else { Err("this build can't change a running node".into()) }
    }

    fn record(&self, kind: &str, name: &str, text: String) {
        let event = self.state().record(now(), kind, name.into(), text).clone();
        self.announce(&event);
    }

    fn events_after(&self, number: u64) -> Vec<Event> {
        self.state().events_after(number)
    }

    fn bell(&self) -> Arc<Bell> {
        self.bell.clone()
    }
}
