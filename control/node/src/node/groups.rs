//! Hosting linear protection groups: defects and messages in, one word and messages out.

use std::collections::HashMap;
use std::time::Duration;

use switchback_core::Reason;
use switchback_core::control::Selector;
use switchback_machines::Time;
use switchback_machines::linear::{
    Command, Config, FarEnd, FarMode, Group, Input, Mode, Output, Path, Refusal, Start,
};
use switchback_machines::oam::{self, Condition, Rate, Server};
use switchback_model::{Carrier, GroupId};
use switchback_wire::gach::Channel;
use switchback_wire::linear::Message;

use super::{Changed, MepId, Node, Timer};
use crate::report::{Event, Report, SwitchTimestamps};

/// How long a far end must keep to APS mode before a group that has followed it to PSC mode goes back. One that follows
/// too has come to PSC mode by then.
const RETURN_TO_APS_AFTER: Duration = Duration::from_secs(1);

pub struct Protection {
    pub machine: Group,
    /// By [`Path`].
    end_points: [MepId; 2],
    /// The signal fail of each path, as the machine was last told.
    failed: [bool; 2],
    /// Since when the far end has been in another mode, if this end follows it.
    other_mode_since: Option<Time>,
    /// Its first position isn't a switch.
    started: bool,
    /// When the selected path's defect began, while its hold-off runs.
    held_off: Option<Time>,
    /// The last switch, until the far end confirms it.
    unconfirmed: Option<SwitchTimestamps>,
    /// What it last said.
    message: Option<Message>,
}

impl Node {
    fn end_points_of(&self, id: GroupId) -> [MepId; 2] {
        [self.model[id].working, self.model[id].protection]
            .map(|lsp| self.listeners[&self.layout.lsps[lsp.index()].point])
    }

    pub(super) fn add_members(&mut self) {
        for id in (0..self.model.groups.len() as u32).map(GroupId) {
            for (mep, path) in self.end_points_of(id).into_iter().zip(Path::BOTH) {
                self.end_points[mep.index()].member = Some((id, path));
            }
        }
    }

    pub(super) fn has_started(&self, id: GroupId) -> bool {
        id.index() < self.groups.len()
    }

    pub(super) fn start_groups(&mut self, now: Time, predecessor: Option<&mut Self>) {
        let mut inherited: HashMap<_, _> = predecessor
            .map(|old| {
                old.layout.groups.iter().copied().zip(old.groups.iter().map(|group| &group.machine)).collect()
            })
            .unwrap_or_default();
        let model = self.model.clone();
        for (id, group) in (0..).map(GroupId).zip(&model.groups) {
            let end_points = self.end_points_of(id);
            let conditions = end_points.map(|mep| self.end_points[mep.index()].condition);
            let mut saved = self.memory.groups.remove(&group.name);
            saved.iter_mut().for_each(|machine| machine.resume(now));
            let old = inherited.remove(&self.layout.groups[id.index()]).or(saved.as_ref());
            let kept = old.cloned().and_then(|mut kept| {
                let has_followed = group.follows_mode && kept.config().mode == Mode::Psc;
                let config =
                    if has_followed { Config { mode: Mode::Psc, ..group.config } } else { group.config };
                (*kept.config() == config || kept.reconfigure(now, &config)).then_some(kept)
            });
            let started = kept.is_some();
            let mut machine = kept.unwrap_or_else(|| {
                let [working_failed, protection_failed] =
                    conditions.map(|condition| condition.fail.is_some());
                let active =
                    old.map(|old| old.position().selector).or(self.previous_paths.remove(&group.name));
                Group::new(now, group.config, Start { active, working_failed, protection_failed })
            });
            let failed = self.signal_fails(&machine, end_points);
            for (path, condition) in Path::BOTH.into_iter().zip(conditions) {
                // Only a command or a message can be refused.
                let _ = machine.handle(now, Input::SignalFail { path, on: failed[path as usize] });
                let _ = machine.handle(now, Input::SignalDegrade { path, on: condition.degraded });
            }
            self.groups.push(Protection {
                machine,
                end_points,
                failed,
                other_mode_since: None,
                started,
                held_off: None,
                unconfirmed: None,
                message: None,
            });
            self.write_group_word(id);
            self.settle_group(now, id);
        }
    }

    pub(super) fn path_changed(
        &mut self,
        now: Time,
        id: GroupId,
        path: Path,
        from: Condition,
        to: Condition,
    ) {
        let group = &mut self.groups[id.index()];
        if path == group.machine.position().selector {
            group.held_off = (to.fail.is_some() || to.degraded).then(|| group.held_off.unwrap_or(now));
        }
        if from.fail.is_some() != to.fail.is_some() {
            self.state_signal_fails(now, id);
        }
        if from.degraded != to.degraded {
            // Only a command or a message can be refused.
            let _ = self.tell_group(now, id, Input::SignalDegrade { path, on: to.degraded });
        }
    }

    /// Which paths have signal fail. After a one-way cut, BFD needs three seconds to find a cut of the other direction.
    /// An end that the far end's request doesn't move therefore leaves such a path, as long as it has a better one.
    fn signal_fails(&self, machine: &Group, end_points: [MepId; 2]) -> [bool; 2] {
        let ends = end_points.map(|mep| &self.end_points[mep.index()]);
        [0, 1].map(|own| {
            let (end, other) = (ends[own], ends[1 - own]);
            let has_better = other.rate == Rate::Full && other.condition.fail.is_none();
            end.condition.fail.is_some()
                || end.rate == Rate::Slow && has_better && !machine.is_bidirectional()
        })
    }

    /// Tells the machine what has changed of those, repairs first.
    pub(super) fn state_signal_fails(&mut self, now: Time, id: GroupId) {
        let group = &self.groups[id.index()];
        let failed = self.signal_fails(&group.machine, group.end_points);
        let before = std::mem::replace(&mut self.groups[id.index()].failed, failed);
        for on in [false, true] {
            for path in Path::BOTH
                .into_iter()
                .filter(|&path| (before[path as usize], failed[path as usize]) == (!on, on))
            {
                // Only a command or a message can be refused.
                let _ = self.tell_group(now, id, Input::SignalFail { path, on });
            }
        }
        if before == failed {
            self.tell_group_clients(now, id);
        }
    }

    /// Takes a G-ACh message from one of a group's paths if it is the group's, and says whether it was.
    pub(super) fn offer_to_group(&mut self, now: Time, id: GroupId, path: Path, message: &[u8]) -> bool {
        let Ok((channel, body)) = Channel::parse(message) else { return false };
        if !self.groups[id.index()].machine.config().claims(channel, body) {
            return false;
        }
        // What arrives on a misconnected protection path is another group's, and its forced switch
        // would outrank the signal fail in PSC mode.
        if path == Path::Protection && self.condition_of(id, path).block_received {
            self.count_drop(Reason::UnwantedControl);
            return true;
        }
        let [working, protection] = self.groups[id.index()].end_points;
        if path == Path::Protection {
            self.follow_far_mode(now, id, channel, body);
            // No message comes by the working path, to show the same of it.
            if self.note_traffic(now, protection) {
                self.tell_end_point(now, working, oam::Input::Disarm);
            }
        }
        if self.tell_group(now, id, Input::Received { path, channel, body }).is_err() {
            self.count_drop(Reason::BadControl);
        }
        true
    }

    /// Changes between APS and PSC mode, for a group that follows the mode of the far end's message.
    fn follow_far_mode(&mut self, now: Time, id: GroupId, channel: Channel, body: &[u8]) {
        if !self.model[id].follows_mode {
            return;
        }
        let Ok(message) = Message::parse(channel, body) else { return };
        let group = &mut self.groups[id.index()];
        let (mode, wait) = match (group.machine.config().mode, FarEnd::from(&message).mode) {
            (Mode::Aps, FarMode::Psc) => (Mode::Psc, Duration::ZERO),
            (Mode::Psc, FarMode::Aps) => (Mode::Aps, RETURN_TO_APS_AFTER),
            _ => return group.other_mode_since = None,
        };
        if now.since(*group.other_mode_since.get_or_insert(now)) >= wait {
            (group.machine, group.other_mode_since, group.started) =
                (group.machine.in_mode(now, mode), None, false);
        }
    }

    pub(super) fn command_group(&mut self, now: Time, id: GroupId, command: Command) -> Result<(), String> {
        self.tell_group(now, id, Input::Command(command)).map_err(|refusal| refusal.to_string())
    }

    pub(super) fn expire_group(&mut self, now: Time, id: GroupId) {
        let _ = self.tell_group(now, id, Input::Timeout);
    }

    fn tell_group(&mut self, now: Time, id: GroupId, input: Input) -> Result<(), Refusal> {
        let group = &mut self.groups[id.index()];
        let (before, outcome) = (group.machine.position(), group.machine.handle(now, input));
        // Only the timer acts on a defect that was held off. Any other switch has a cause of its own.
        if input != Input::Timeout && group.machine.position() != before {
            group.held_off = None;
        }
        self.settle_group(now, id);
        if matches!(input, Input::Received { .. }) {
            self.note_confirmation(now, id);
        }
        outcome
    }

    fn note_confirmation(&mut self, now: Time, id: GroupId) {
        let group = &mut self.groups[id.index()];
        let agrees = |_: &mut SwitchTimestamps| group.machine.is_confirmed();
        if let Some(timestamps) = group.unconfirmed.take_if(agrees) {
            self.reports.log(Report::Confirmed(timestamps, id, now.max(timestamps.flipped)));
        }
    }

    fn settle_group(&mut self, now: Time, id: GroupId) {
        while let Some(output) = self.groups[id.index()].machine.poll_output() {
            match output {
                Output::Switch { position, cause } => {
                    let detected = self.groups[id.index()].held_off.take().unwrap_or(now);
                    let timestamps = self.time_switch(now, detected, || self.write_group_word(id));
                    let group = &mut self.groups[id.index()];
                    if std::mem::replace(&mut group.started, true) {
                        group.unconfirmed = Some(timestamps);
                        self.outbox.switches += 1;
                        self.reports
                            .log(Report::Switch(timestamps, Event::Switch { group: id, position, cause }));
                    }
                }
                Output::Send(message) => {
                    let is_repeat = self.groups[id.index()].message.replace(message) == Some(message);
                    if is_repeat && self.outbox.defers_repeats {
                        self.repeats.push_back(id);
                    } else {
                        self.send_message(id);
                    }
                }
                Output::Entered(state) => self.reports.event(now, Event::Entered { group: id, state }),
                Output::Alarm { alarm, raised } => {
                    self.reports.event(now, Event::Alarm { group: id, alarm, raised })
                }
            }
        }
        self.agenda.set(now, Timer::Group(id), self.groups[id.index()].machine.poll_timeout());
        self.reports.changed(Changed::Group(id));
        self.tell_group_clients(now, id);
    }

    /// To what it carries, a group has failed only when protection can't help.
    fn tell_group_clients(&mut self, now: Time, id: GroupId) {
        let machine = &self.groups[id.index()].machine;
        let failed =
            machine.has_failed() && self.condition_of(id, machine.position().selector).fail.is_some();
        self.set_server(now, Carrier::Group(id), if failed { Server::Failed } else { Server::Up });
    }

    fn send_message(&mut self, id: GroupId) {
        let Protection { message: Some(message), end_points, .. } = &self.groups[id.index()] else { return };
        let end = &self.end_points[end_points[Path::Protection as usize].index()];
        self.outbox.frames.push(end.frame_with(|bytes| {
            message.channel().emit(bytes);
            message.emit(bytes);
        }));
    }

    /// Sends up to `most` of the repeats that were held. Each is its group's newest message, so none is stale.
    pub fn send_deferred_repeats(&mut self, most: usize) {
        for _ in 0..most {
            let Some(id) = self.repeats.pop_front() else { return };
            self.send_message(id);
        }
    }

    fn condition_of(&self, id: GroupId, path: Path) -> Condition {
        self.end_points[self.groups[id.index()].end_points[path as usize].index()].condition
    }

    /// The switch itself: one store moves the bridge and the selector of all that the group carries.
    pub(super) fn write_group_word(&self, id: GroupId) {
        let position = self.groups[id.index()].machine.position();
        let bit = |on: bool, bit: u32| if on { bit } else { 0 };
        let trusts = |path| !self.condition_of(id, path).block_received;
        let takes = |path| position.selector == path && trusts(path);
        let has_failed = |path| self.condition_of(id, path).fail.is_some();
        self.tables[self.layout.groups[id.index()]].bits.set(
            bit(position.bridge.sends_on(Path::Working), Selector::SEND_FIRST)
                | bit(position.bridge.sends_on(Path::Protection), Selector::SEND_SECOND)
                | bit(takes(Path::Working), Selector::TAKE_FIRST)
                | bit(takes(Path::Protection), Selector::TAKE_SECOND)
                | bit(trusts(Path::Working), Selector::TRUST_FIRST)
                | bit(trusts(Path::Protection), Selector::TRUST_SECOND)
                | bit(has_failed(Path::Protection) && !has_failed(Path::Working), Selector::ONLY_FIRST)
                | bit(has_failed(Path::Working) && !has_failed(Path::Protection), Selector::ONLY_SECOND),
        );
    }
}
