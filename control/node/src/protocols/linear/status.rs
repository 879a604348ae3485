//! Groups in the snapshot.

use std::collections::BTreeMap;

use switchback_api::snapshot::{AlarmCounts, Group, GroupStatus, PathStatus};
use switchback_machines::Time;
use switchback_machines::linear::{self, Path, State};
use switchback_model::{GroupId, Model};

use crate::protocols::NodeView;

/// The last report of each group, with its time.
#[derive(Default)]
pub struct Statuses(BTreeMap<GroupId, (Time, GroupStatus)>);

impl Statuses {
    pub fn update(&mut self, id: GroupId, at: Time, status: linear::Status) {
        self.0.insert(id, (at, group_status(status)));
    }

    pub fn are_ready(&self, model: &Model) -> bool {
        self.0.len() == model.groups.len()
            && self.0.values().all(|(_, group)| group.is_ready() && group.state != State::WaitToRestore)
    }

    pub fn switches(&self) -> u64 {
        self.0.values().map(|(_, group)| u64::from(group.switches())).sum()
    }

    pub fn list(&self, view: NodeView) -> Vec<Group> {
        let wanted = self.0.iter().filter(|(id, _)| view.wants(&view.model[**id].name));
        wanted.map(|(&id, (reported, status))| group(view, id, *reported, status.clone())).collect()
    }
}

fn group(view: NodeView, id: GroupId, reported: Time, mut status: GroupStatus) -> Group {
    // The group's timers have run on since its report.
    let age = view.now.since(reported);
    status.restores_in = status.restores_in.map(|left| left.saturating_sub(age));
    match status.selector {
        Path::Working => status.protection.standby_time += age,
        Path::Protection => status.working.standby_time += age,
    }
    let group = &view.model[id];
    Group {
        name: group.name.clone(),
        working_lsp: view.model[group.working].name.clone(),
        protection_lsp: view.model[group.protection].name.clone(),
        status,
    }
}

/// A group's status in its public form.
pub fn group_status(status: linear::Status) -> GroupStatus {
    GroupStatus {
        mode: status.mode,
        protection_type: status.protection_type,
        revertive: status.revertive,
        state: status.state,
        selector: status.selector,
        bridge: status.bridge,
        command: status.command,
        last_command: status.last_command,
        open_commands: status.open_commands,
        frozen: status.frozen,
        restores_in: status.restores_in,
        sent: status.sent,
        received: status.received,
        far_end: status.far_end,
        alarms: status.alarms,
        suspended_by: status.suspended_by,
        alarm_counts: alarm_counts(status.alarm_counts),
        malformed_messages: status.malformed_messages,
        working: path_status(status.working),
        protection: path_status(status.protection),
    }
}

fn path_status(path: linear::PathStatus) -> PathStatus {
    PathStatus {
        signal_fail: path.signal_fail,
        signal_degrade: path.signal_degrade,
        signal_fails: path.signal_fails,
        signal_degrades: path.signal_degrades,
        switchovers: path.switchovers,
        last_switchover: path.last_switchover,
        standby_time: path.standby_time,
    }
}

fn alarm_counts(counts: linear::AlarmCounts) -> AlarmCounts {
    AlarmCounts {
        path_mismatches: counts.path_mismatches,
        capabilities_mismatches: counts.capabilities_mismatches,
        protection_type_mismatches: counts.protection_type_mismatches,
        revertive_mismatches: counts.revertive_mismatches,
        no_responses: counts.no_responses,
        timeouts: counts.timeouts,
    }
}
