//! The management side of the daemon: it keeps the state, logs, and answers for every surface.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use switchback_api::handle::{EventNotifier, ManagedNode, lock};
use switchback_api::snapshot::{Event, EventKind, Runtime, Spread};
use switchback_api::{ApiError, ProbeReply, ProbeRequest, Query, Snapshot, Topic};
use switchback_core::Reason;
use switchback_engine::{Overflows, Spreading, Tap, TxJitter};
use switchback_linux::Mailbox;
use switchback_model::Model;
use switchback_node::{OperatorCommand, Report, State};

use crate::control::{Asker, Ending, Instruction, News};
use crate::forwarding::{Forwarding, Generation, Occasion};
use crate::holds::Holds;
use crate::log::Log;
use crate::upgrade::{self, Successor};
use crate::{far_ends, now};

/// How often the keeper makes sure that the control thread is alive.
const WATCH: Duration = Duration::from_millis(200);
/// How long the control thread may take to answer a command. It only fails to when it has stopped.
const PATIENCE: Duration = Duration::from_secs(60);
/// How often a client's thread looks for the answer to its probe.
const ANSWER_POLL: Duration = Duration::from_millis(2);

pub struct Management {
    /// The model that the control thread runs. Orders name its parts by index, so it is held while one is under
    /// way; and so it is for a snapshot, which would be incomplete in the middle of a change.
    pub model: RwLock<Arc<Model>>,
    pub state: Mutex<State>,
    pub forwarding: Mutex<Forwarding>,
    pub instructions: Arc<Mailbox<Instruction>>,
    pub punctuality: Arc<TxJitter>,
    pub overflows: Overflows,
    pub spreading: Arc<Spreading>,
    pub runtime: Runtime,
    /// Those that concern the machine, and so outlast a configuration.
    pub warnings: Vec<String>,
    /// The dataplane's, copied so that a snapshot needn't wait for `forwarding`.
    pub dataplane_warnings: Mutex<Vec<String>>,
    pub notifier: Arc<EventNotifier>,
    pub log: Mutex<Log>,
}

impl Management {
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn announce(&self, event: &Event) {
        self.publish();
        self.log(event);
    }

    /// Wakes those who wait for events, if there are any for them.
    fn publish(&self) {
        let number = self.state().last_published();
        self.notifier.notify(number);
    }

    fn log(&self, event: &Event) {
        let line = lock(&self.log).line(event);
        if let Some(line) = line {
            tracing::info!("{line}");
        }
    }

    fn model(&self) -> RwLockReadGuard<'_, Arc<Model>> {
        self.model.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn forwarding(&self) -> MutexGuard<'_, Forwarding> {
        lock(&self.forwarding)
    }

    fn carry_out(&self, order: OperatorCommand) -> Result<(), String> {
        self.ask(|asker| Instruction::Command(order, asker))
    }

    pub fn ask(&self, instruction: impl FnOnce(Asker) -> Instruction) -> Result<(), String> {
        let (asker, answer) = std::sync::mpsc::channel();
        match self.instructions.send(instruction(asker)) {
            Ok(()) => answer.recv_timeout(PATIENCE).unwrap_or_else(|_| Err(ApiError::Stopping.to_string())),
            Err(_) => Err("too many commands are waiting; try again".into()),
        }
    }

    /// Ends the control thread, unless that has been ordered already. Says whether this did.
    pub fn end(&self, ending: Ending) -> bool {
        let mut forwarding = self.forwarding();
        if std::mem::replace(&mut forwarding.is_ending, true) {
            return false;
        }
        let dataplane = &mut forwarding.dataplane;
        dataplane.set_persistent(matches!(ending, Ending::Leave(_)));
        if let Ending::Leave(Some(_)) = ending {
            let grace = self.model().settings.restart_grace.max(upgrade::GRACE);
            dataplane.standby().inspect(|standby| standby.set_grace(grace));
        }
        if let Ending::Leave(_) = ending {
            dataplane.withdraw_sockets();
        }
        self.instructions.send_when_room(Instruction::End(ending));
        true
    }

    /// Moves the dataplane to `model`, and then the control thread.
    fn change(&self, forwarding: &mut Forwarding, model: &Model, occasion: Occasion) -> Result<(), String> {
        let Some(next) = forwarding.change(model, occasion).map_err(|error| error.to_string())? else {
            return Ok(());
        };
        let mut running = self.model.write().unwrap_or_else(PoisonError::into_inner);
        *running = next.parts.model.clone();
        insist(&self.instructions, |asker| Instruction::Succeed(Box::new(next), asker))?;
        drop(running);
        self.follow_warnings(forwarding);
        if let Err(error) = forwarding.watch() {
            tracing::error!("carrier is no longer watched: {error}");
        }
        Ok(())
    }

    /// Follows interfaces that have appeared, vanished or changed.
    pub fn follow_interfaces(&self) -> Result<(), String> {
        let mut forwarding = self.forwarding();
        forwarding.dataplane.check_offloads();
        self.spreading.count_losses();
        if !forwarding.is_ending && forwarding.is_outdated() {
            let model = forwarding.model().clone();
            self.change(&mut forwarding, &model, Occasion::Interfaces)?;
            self.record(EventKind::Node, &model.settings.name, "followed a change of its interfaces".into());
        }
        let outcome = forwarding.tend();
        self.follow_warnings(&forwarding);
        outcome.map_err(|error| error.to_string())
    }

    /// Copies the dataplane's warnings, and logs those that have come or gone.
    pub fn follow_warnings(&self, forwarding: &Forwarding) {
        let new: Vec<_> = forwarding.dataplane.warnings().collect();
        let old = std::mem::replace(&mut *lock(&self.dataplane_warnings), new.clone());
        for warning in old.iter().filter(|warning| !new.contains(warning)) {
            tracing::info!("warning cleared: {warning}");
        }
        for warning in new.iter().filter(|warning| !old.contains(warning)) {
            tracing::warn!("{warning}");
        }
    }

    pub fn known_peers(&self) -> switchback_node::KnownPeers {
        self.state().known_peers().clone()
    }

    pub fn tap(&self, who: &str, port: &str, only_oam: bool) -> Result<Tap, ApiError> {
        let mut forwarding = self.forwarding();
        if forwarding.is_ending {
            return Err(ApiError::Stopping);
        }
        let dataplane = &mut forwarding.dataplane;
        let tap = dataplane.tap(port, only_oam).map_err(|error| ApiError::Refused(error.to_string()))?;
        let tap = tap.ok_or_else(|| {
            let names = dataplane.interface_names().join(", ");
            ApiError::Invalid(format!("the node has no interface {port:?}; it has {names}"))
        })?;
        drop(forwarding);
        self.record(EventKind::Command, port, format!("capture from {who}"));
        Ok(tap)
    }

    pub fn untap(&self, tap: &mut Tap) {
        let mut forwarding = self.forwarding();
        // The next daemon may have put its own programs in place by now.
        if !forwarding.is_ending
            && let Err(error) = forwarding.dataplane.untap(tap)
        {
            tracing::warn!("{error}");
        }
    }

    fn take(&self, report: Report, holds: &mut Holds) {
        if let Report::Hold(interface, held) = report {
            holds.set(interface, held);
        }
        let event = self.state().apply(now(), report).cloned();
        if let Some(event) = event {
            self.log(&event);
        }
    }

    /// Takes the control thread's news until it has `ended`.
    pub fn keep(&self, news: &Mailbox<News>, holds: &mut Holds, ended: impl Fn() -> bool) {
        while !ended() {
            news.wait(Some(WATCH));
            while let Some(item) = news.pop() {
                match item {
                    News::Report(report) => self.take(report, holds),
                    News::CaughtUp => {
                        self.state().catch_up();
                        self.publish();
                    }
                    News::Succeeded(generation) => {
                        let Generation { mut node, parts, interfaces, warnings, .. } = *generation;
                        while let Some(report) = node.poll_report(now()) {
                            self.take(report, holds);
                        }
                        holds.update(&interfaces);
                        let known = self.state().snapshot(now(), &Query::default()).warnings;
                        warnings
                            .iter()
                            .filter(|new| !known.contains(new))
                            .for_each(|new| tracing::warn!("{new}"));
                        self.state().succeed(parts, interfaces, warnings);
                    }
                    // The asker may have gone.
                    News::Outcome(asker, outcome) => drop(asker.send(outcome)),
                }
            }
        }
    }
}

/// Gives the control thread an instruction that it must follow, since the tables have moved already. Neither a full
/// mailbox nor a late answer is a failure: only the thread's end is.
fn insist(
    instructions: &Mailbox<Instruction>,
    instruction: impl FnOnce(Asker) -> Instruction,
) -> Result<(), String> {
    let (asker, answer) = std::sync::mpsc::channel();
    instructions.send_when_room(instruction(asker));
    answer.recv().unwrap_or_else(|_| Err(ApiError::Stopping.to_string()))
}

impl ManagedNode for Management {
    fn snapshot(&self, query: &Query) -> Snapshot {
        let model = self.model();
        let mut snapshot = self.state().snapshot(now(), query);
        snapshot.warnings.extend(self.warnings.iter().cloned());
        snapshot.warnings.extend(lock(&self.dataplane_warnings).iter().cloned());
        snapshot.runtime = self.runtime;
        snapshot.timing.latest_send = Duration::from_nanos(self.punctuality.max_delay.load(Relaxed));
        snapshot.timing.longest_send_gap = Duration::from_nanos(self.punctuality.longest_gap.load(Relaxed));
        for drops in snapshot.drops.iter_mut().filter(|drops| drops.name == Reason::ReceiveRingFull.name()) {
            drops.frames += self.overflows.total() + self.spreading.lost();
        }
        snapshot.ports.iter_mut().for_each(|port| port.oam_queue = switchback_engine::oam_queue(&port.name));
        snapshot.spread = self.spreading.frames().map(|(cpu, frames)| Spread { cpu, frames }).collect();
        if query.topics.contains(&Topic::Ports) {
            snapshot.warnings.extend(far_ends::warnings(&model, self.runtime.native_xdp, |_| true));
        }
        snapshot
    }

    fn probe(&self, request: ProbeRequest) -> Result<Option<ProbeReply>, ApiError> {
        static HANDLES: AtomicU32 = AtomicU32::new(1);
        let (handle, wait) = (HANDLES.fetch_add(1, Relaxed), request.wait);
        let model = self.model();
        self.carry_out(OperatorCommand::probe(&model, request, handle).map_err(ApiError::Invalid)?)
            .map_err(ApiError::Refused)?;
        drop(model);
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

    fn command(&self, who: &str, name: &str, verb: &str, argument: Option<&str>) -> Result<(), ApiError> {
        let model = self.model();
        let order = OperatorCommand::parse(&model, name, verb, argument).map_err(ApiError::Invalid)?;
        let (given, outcome) = (now(), self.carry_out(order));
        let words = [verb].into_iter().chain(argument).collect::<Vec<_>>().join(" ");
        let result = outcome.as_ref().map_or_else(|why| format!("refused: {why}"), |()| "done".into());
        let text = format!("{} from {who}: {result}", words.escape_debug());
        let event = self.state().record(given, EventKind::Command, name.into(), text).clone();
        self.announce(&event);
        outcome.map_err(ApiError::Refused)
    }

    fn apply(&self, model: Arc<Model>, dry_run: bool) -> Result<(), String> {
        self.change(&mut self.forwarding(), &model, if dry_run { Occasion::DryRun } else { Occasion::Change })
    }

    fn upgrade(&self, file: &Path, program: &Path, client: UnixStream) -> Result<(), String> {
        if self.forwarding().dataplane.standby().is_none() {
            return Err(
                "nothing is pinned, so frames would be lost; mount a BPF file system and restart".into()
            );
        }
        let model = self.model().clone();
        upgrade::audition(program, file, &model.settings)?;
        let ended = self.end(Ending::Leave(Some(Successor { program: program.into(), client })));
        if ended { Ok(()) } else { Err(ApiError::Stopping.to_string()) }
    }

    fn record(&self, kind: EventKind, name: &str, text: String) {
        let event = self.state().record(now(), kind, name.into(), text).clone();
        self.announce(&event);
    }

    fn events_after(&self, number: u64) -> Vec<Event> {
        self.state().events_after(number)
    }

    fn notifier(&self) -> Arc<EventNotifier> {
        self.notifier.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_waits_for_room_in_a_full_mailbox() {
        let instructions = Mailbox::new(4).unwrap();
        while instructions.send(Instruction::Pulse(Arc::default())).is_ok() {}
        std::thread::scope(|scope| {
            let change = scope.spawn(|| insist(&instructions, Instruction::Echo));
            std::thread::sleep(Duration::from_millis(50));
            while !change.is_finished() {
                match instructions.pop() {
                    Some(Instruction::Echo(asker)) => asker.send(Ok(())).unwrap(),
                    _ => std::thread::yield_now(),
                }
            }
            assert_eq!(change.join().unwrap(), Ok(()));
        });
    }
}
