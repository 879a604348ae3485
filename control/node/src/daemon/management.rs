//! The management side of the daemon: it keeps the state, logs, and answers for every surface.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use switchback_core::Reason;
use switchback_dataplane::{Dataplane, Mailbox, Punctuality};
use switchback_model::Model;

use super::control::{Instruction, News};
use super::now;
use crate::protocol::Reply;
use crate::snapshot::{Event, Runtime};
use crate::{Order, Query, Snapshot, State};

/// How often the keeper makes sure that the control thread is alive.
const WATCH: Duration = Duration::from_millis(200);

pub struct Management {
    pub model: Arc<Model>,
    pub state: Mutex<State>,
    pub instructions: Arc<Mailbox<Instruction>>,
    pub punctuality: Arc<Punctuality>,
    pub runtime: Runtime,
    pub dataplane: Dataplane,
}

fn log(event: &Event) {
    tracing::info!("{} {}: {}", event.kind, event.name.escape_debug(), event.text);
}

impl Management {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the control thread's news until it has `ended`.
    pub fn keep(&self, news: &Mailbox<News>, ended: impl Fn() -> bool) {
        while !ended() {
            news.wait(Some(WATCH));
            while let Some(item) = news.pop() {
                match item {
                    News::Report(report) => {
                        // A log that blocks mustn't hold the state.
                        let event = self.state().apply(now(), report).cloned();
                        event.iter().for_each(log);
                    }
                    // The asker may have gone.
                    News::Outcome(asker, outcome) => drop(asker.send(outcome)),
                }
            }
        }
    }

    pub fn snapshot(&self, query: &Query) -> Snapshot {
        let mut snapshot = self.state().snapshot(now(), query);
        snapshot.runtime = self.runtime;
        snapshot.timing.latest_send = Duration::from_nanos(self.punctuality.latest.load(Relaxed));
        snapshot.timing.longest_send_gap = Duration::from_nanos(self.punctuality.longest_gap.load(Relaxed));
        for drops in snapshot.drops.iter_mut().filter(|drops| drops.name == Reason::ReceiveRingFull.name()) {
            drops.frames += self.dataplane.overflows();
        }
        snapshot
    }

    /// Carries out a command that `who` gave, and logs it.
    pub fn command(&self, who: &str, name: &str, verb: &str, argument: Option<&str>) -> Reply {
        let order = match Order::parse(&self.model, name, verb, argument) {
            Ok(order) => order,
            Err(why) => return Reply::Invalid(why),
        };
        let (given, (asker, answer)) = (now(), std::sync::mpsc::channel());
        let outcome = match self.instructions.send(Instruction::Command(order, asker)) {
            Ok(()) => answer.recv().unwrap_or_else(|_| Err("the node is stopping".into())),
            Err(_) => Err("too many commands are waiting; try again".into()),
        };
        let words = [verb].into_iter().chain(argument).collect::<Vec<_>>().join(" ");
        let result = outcome.as_ref().map_or_else(|why| format!("refused: {why}"), |()| "done".into());
        let text = format!("{} from {who}: {result}", words.escape_debug());
        let event = self.state().record(given, "command", name.into(), text).clone();
        log(&event);
        outcome.map_or_else(Reply::Refused, |()| Reply::Done)
    }
}
