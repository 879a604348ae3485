//! MPLS-LPS-MIB (RFC 8150).

use switchback_api::snapshot::{AlarmCounts, GroupStatus, PathStatus};
use switchback_machines::linear::{Alarm, Path, Signal, State};

use super::{Notification, next_free, notification};
use crate::oids::{
    CONFIG_ENTRY, LPS_MODULE, LPS_OBJECTS, ME_CONFIG_ENTRY, ME_STATUS_ENTRY, NOTIFICATION_ENABLE,
    STATUS_ENTRY,
};
use crate::rows::{COMMAND, COMMANDS, Domain, Me, MeIndex, Member, Row};
use crate::tree::{Tree, instance};
use crate::value::Value;
use crate::view::View;

const CREATION_TIME: u32 = 14;
const CURRENT: u32 = 1;
const SWITCHOVERS: u32 = 4;
const NO_COMMAND: u32 = 1;

const SWITCHOVER_EVENT: u32 = 1;
/// Each alarm's column in mplsLpsStatusTable, and the number of its notification.
const ALARMS: [(Alarm, u32, u32); 6] = [
    (Alarm::RevertiveMismatch, 6, 2),
    (Alarm::ProtectionTypeMismatch, 7, 3),
    (Alarm::CapabilitiesMismatch, 8, 4),
    (Alarm::PathMismatch, 9, 5),
    (Alarm::NoResponse, 10, 6),
    (Alarm::Timeout, 11, 7),
];
/// Of an object that changes faster than it is looked at, only so many of the last changes are notified.
const MOST_CHANGES: u32 = 16;

pub fn add<'a>(tree: &mut Tree<'a>, view: &'a View) {
    let rows = view.rows();
    tree.add_scalar(&LPS_OBJECTS, 1, || next_free(rows.domains.keys().map(|index| index[0])));
    tree.add_columns(&CONFIG_ENTRY, 2..=16, &rows.domains, |column, index, domain| match column {
        COMMAND => Some(last_command(view, domain)),
        CREATION_TIME => Some(view.stamp(view.created(index))),
        _ => domain.read(column),
    });
    tree.add_columns(&STATUS_ENTRY, 1..=11, &rows.domains, |column, _, domain| {
        status_cell(column, view.status(domain))
    });
    tree.add_columns(&ME_CONFIG_ENTRY, 1..=2, &rows.mes, |column, _, me| Some(me.member.read(column)));
    tree.add_columns(&ME_STATUS_ENTRY, 1..=6, &rows.mes, |column, index, me| {
        Some(me_cell(view, column, index, me))
    });
    tree.add_scalar(&LPS_OBJECTS, NOTIFICATION_ENABLE, || Value::Octets(vec![rows.enabled]));
}

fn last_command(view: &View, domain: &Domain) -> Value {
    let last = view.status(domain).and_then(|status| status.last_command);
    let number = COMMANDS
        .into_iter()
        .find(|(_, command)| Some(*command) == last)
        .map_or(NO_COMMAND, |(number, _)| number);
    Value::Integer(number as i32)
}

/// A domain that runs no group has no protection path, and has exchanged nothing.
fn status_cell(column: u32, status: Option<&GroupStatus>) -> Option<Value> {
    let received = status.and_then(|status| status.received).unwrap_or_default();
    let sent = status.map(|status| status.sent).unwrap_or_default();
    let request = |signal: Signal| Value::Integer(signal.request.psc_fields().0.into());
    let paths = |signal: Signal| Value::Octets(vec![signal.request.psc_fields().1, signal.path as u8]);
    Some(match column {
        1 => Value::Integer(status.map_or(State::FailProtectionLocal, |status| status.state) as i32),
        2 => request(received),
        3 => request(sent),
        4 => paths(received),
        5 => paths(sent),
        _ => match ALARMS.into_iter().find(|(_, of_alarm, _)| *of_alarm == column)?.0 {
            alarm if is_counted(alarm) => Value::Counter(times_raised(status, alarm)),
            alarm => Value::truth(is_raised(status, alarm)),
        },
    })
}

/// A failure of protocol is shown as a count, and a mismatch as a truth value.
fn is_counted(alarm: Alarm) -> bool {
    matches!(alarm, Alarm::NoResponse | Alarm::Timeout)
}

fn is_raised(status: Option<&GroupStatus>, alarm: Alarm) -> bool {
    status.is_some_and(|status| status.alarms.contains(&alarm))
}

fn times_raised(status: Option<&GroupStatus>, alarm: Alarm) -> u32 {
    let counts: AlarmCounts = status.map(|status| status.alarm_counts).unwrap_or_default();
    match alarm {
        Alarm::RevertiveMismatch => counts.revertive_mismatches,
        Alarm::ProtectionTypeMismatch => counts.protection_type_mismatches,
        Alarm::CapabilitiesMismatch => counts.capabilities_mismatches,
        Alarm::PathMismatch => counts.path_mismatches,
        Alarm::NoResponse => counts.no_responses,
        Alarm::Timeout => counts.timeouts,
    }
}

/// An ME's status in its running group, and whether traffic is taken from it.
fn path_status(view: &View, member: Member) -> Option<(PathStatus, bool)> {
    let status = view.status(view.rows().domains.get(&[member.domain])?)?;
    let path = member.path?;
    Some((if path == Path::Working { status.working } else { status.protection }, status.selector == path))
}

fn me_cell(view: &View, column: u32, index: &MeIndex, me: &Me) -> Value {
    let (path, selected) = path_status(view, me.member).unwrap_or_else(|| {
        let end = view.rows().path_of(index, me).and_then(|lsp| view.mep(lsp));
        let condition = end.map(|end| end.condition).unwrap_or_default();
        let (signal_fail, signal_degrade) = (condition.fail.is_some(), condition.degraded);
        (PathStatus { signal_fail, signal_degrade, ..PathStatus::default() }, false)
    });
    match column {
        CURRENT => Value::bits([selected, path.signal_degrade, path.signal_fail]),
        2 => Value::Counter(path.signal_degrades),
        3 => Value::Counter(path.signal_fails),
        SWITCHOVERS => Value::Counter(path.switchovers),
        5 => view.stamp(path.last_switchover),
        _ => Value::Counter(path.standby_time.as_secs() as u32),
    }
}

/// The values that a counter has taken since it was `old`. One that has gone back belongs to a new group.
fn steps(old: u32, new: u32) -> impl Iterator<Item = u32> {
    let from = if old <= new { old } else { 0 };
    (from.max(new.saturating_sub(MOST_CHANGES))..new).map(|before| before + 1)
}

/// The counts tell of every change, even of one that was undone before the node was looked at again.
pub fn notifications(old: &View, new: &View) -> Vec<Notification> {
    let is_enabled = |event: u32| new.rows().enabled & (0x80 >> (event - 1)) != 0;
    let mut notifications = Vec::new();
    for (index, me) in new.rows().mes.iter().filter(|_| is_enabled(SWITCHOVER_EVENT)) {
        let [before, now] =
            [old, new].map(|view| path_status(view, me.member).map_or(0, |(path, _)| path.switchovers));
        notifications.extend(steps(before, now).map(|count| {
            let objects = [(SWITCHOVERS, Value::Counter(count)), (CURRENT, me_cell(new, CURRENT, index, me))];
            let objects = objects.map(|(column, value)| (instance(&ME_STATUS_ENTRY, column, index), value));
            notification(&LPS_MODULE, SWITCHOVER_EVENT, objects)
        }));
    }
    for index in new.rows().domains.keys() {
        let statuses = [old, new].map(|view| view.status(view.rows().domains.get(index)?));
        for (alarm, column, event) in ALARMS.into_iter().filter(|(_, _, event)| is_enabled(*event)) {
            let [before, now] = statuses.map(|status| times_raised(status, alarm));
            let values: Vec<_> = if is_counted(alarm) {
                steps(before, now).map(Value::Counter).collect()
            } else {
                let [was, is] = statuses.map(|status| is_raised(status, alarm));
                let changes = (2 * steps(before, now).count() + usize::from(was)).saturating_sub(is.into());
                (0..changes).rev().map(|ago| Value::truth(is == (ago % 2 == 0))).collect()
            };
            let of_value =
                |value| notification(&LPS_MODULE, event, [(instance(&STATUS_ENTRY, column, index), value)]);
            notifications.extend(values.into_iter().map(of_value));
        }
    }
    notifications
}
