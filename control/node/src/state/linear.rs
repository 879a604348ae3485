//! Groups in the snapshot.

use switchback_api::snapshot::{AlarmCounts, GroupStatus, PathStatus};
use switchback_machines::linear;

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
