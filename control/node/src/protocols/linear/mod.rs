//! MPLS-TP linear protection (PSC and APS): defects and messages in, one selector and messages out.
//!
//! The state tables, with hold-off and wait-to-restore, are in [`switchback_machines::linear`].

pub mod status;

mod command;
mod group;

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

pub use command::Command;
use group::Group;
use switchback_api::Rejection;
use switchback_core::Reason;
use switchback_machines::Time;
use switchback_machines::linear::{Input, Path};
use switchback_model::{GroupId, Model};
use switchback_wire::gach::Channel;

use super::{Context, Indication, Message, Outbox, Protocol, Record, Saved};
use crate::compiler::Compiler;
use crate::entity::MaintenanceEntity;
use crate::layout::LoadedModel;
use crate::report::Report;

/// The most bytes of a group's record, besides its name.
const RECORD_SIZE: usize = 320;

pub struct Groups {
    groups: Vec<Group>,
    is_started: bool,
    /// The groups that have a message to repeat.
    deferred: VecDeque<GroupId>,
}

impl Groups {
    pub fn has_deferred_repeats(&self) -> bool {
        !self.deferred.is_empty()
    }

    /// Each group sends its newest message, so none is stale.
    pub fn send_deferred_repeats(&mut self, outbox: &mut Outbox, most: usize) {
        for id in self.deferred.drain(..most.min(self.deferred.len())) {
            self.groups[id.index()].send(outbox);
        }
    }
}

impl Protocol for Groups {
    type Id = GroupId;
    type Timer = GroupId;
    type Command = Command;

    /// Each group has one selector, which the ILM entries of its two LSPs and its NHLFE all read.
    fn compile(compiler: &mut Compiler) {
        compiler.layout.members = vec![None; compiler.model.lsps.len()];
        for (id, group) in (0..).map(GroupId).zip(&compiler.model.groups) {
            compiler.own("group", &group.name);
            compiler.layout.groups.push(compiler.builder.add().0);
            compiler.layout.members[group.working.index()] = Some((id, Path::Working));
            compiler.layout.members[group.protection.index()] = Some((id, Path::Protection));
        }
    }

    fn new(now: Time, parts: &LoadedModel) -> Self {
        let groups = (0..parts.model.groups.len() as u32).map(|id| Group::new(now, parts, GroupId(id)));
        Self { groups: groups.collect(), is_started: false, deferred: VecDeque::new() }
    }

    fn start(&mut self, cx: &mut Context, saved: &mut Saved, old: Option<&mut Self>) {
        // A selector keeps its row across a reload.
        let old_groups = old.iter().flat_map(|old| &old.groups);
        let old: HashMap<_, _> = old_groups.map(|group| (group.selector(), group.machine())).collect();
        for (group, settings) in self.groups.iter_mut().zip(&cx.model.groups) {
            let mut resumed = saved.checkpoint.groups.remove(&settings.name);
            if let Some(machine) = &mut resumed {
                machine.resume(cx.now);
            }
            let earlier = old.get(&group.selector()).map(|&machine| machine.clone()).or(resumed);
            group.start(cx, &mut self.deferred, earlier, saved.previous_paths.remove(&settings.name));
        }
        self.is_started = true;
    }

    fn on_defect(&mut self, cx: &mut Context, entity: MaintenanceEntity, indication: Indication) {
        let Some((id, path)) = cx.layout.member(entity) else { return };
        let group = &mut self.groups[id.index()];
        if self.is_started {
            group.on_defect(cx, &mut self.deferred, path, indication);
        } else {
            group.note(path, indication);
        }
    }

    fn claims(&mut self, cx: &mut Context, message: &Message) -> bool {
        let Some((id, path, channel, body)) = open(cx, message) else { return false };
        let group = &mut self.groups[id.index()];
        let is_ours = group.machine().config().claims(channel, body);
        if is_ours && path == Path::Protection && !group.is_misconnected() {
            group.note_far_end(cx, channel, body);
        }
        is_ours
    }

    fn on_message(&mut self, cx: &mut Context, message: &Message) {
        let Some((id, path, channel, body)) = open(cx, message) else { return };
        let group = &mut self.groups[id.index()];
        if path == Path::Protection && group.is_misconnected() {
            // It is another group's, and its forced switch would outrank the signal fail in PSC mode.
            cx.count_drop(Reason::UnwantedControl);
        } else if group.handle(cx, &mut self.deferred, Input::Received { path, channel, body }).is_err() {
            cx.count_drop(Reason::BadControl);
        }
    }

    fn on_timer(&mut self, cx: &mut Context, id: GroupId) {
        // Only a command or a message can be refused.
        let _ = self.groups[id.index()].handle(cx, &mut self.deferred, Input::Timeout);
    }

    fn command(&mut self, cx: &mut Context, command: &Command) -> Result<(), Rejection> {
        let outcome =
            self.groups[command.group.index()].handle(cx, &mut self.deferred, Input::Command(command.action));
        outcome.map_err(Rejection::from)
    }

    fn report(&self, now: Time, id: GroupId) -> Report {
        Report::Group(id, now, Box::new(self.groups[id.index()].machine().status(now)))
    }

    fn record<'a>(&'a self, model: &'a Model, id: GroupId) -> Record<'a> {
        Record::Group(&model[id].name, Cow::Borrowed(self.groups[id.index()].machine()))
    }

    fn record_size(&self, model: &Model, id: GroupId) -> usize {
        RECORD_SIZE + model[id].name.len()
    }
}

/// The group and the path by which a G-ACh message came, with its channel and what follows the ACH.
fn open<'a>(cx: &Context, message: &'a Message) -> Option<(GroupId, Path, Channel, &'a [u8])> {
    let (id, path) = cx.layout.member(message.entity?)?;
    let (channel, body) = Channel::parse(message.body()).ok()?;
    Some((id, path, channel, body))
}
