//! `show groups`.

use switchback_api::snapshot::Group;
use switchback_machines::linear::{PathStatus, Status};

use crate::layout::{age, counted, fields, lines, paragraphs, table, words};

pub fn list<'a>(groups: impl IntoIterator<Item = &'a Group> + Clone) -> String {
    let rows = groups.clone().into_iter().map(|Group { name, status, .. }| {
        [
            name.clone(),
            status.protection_type.to_string(),
            status.mode.to_string(),
            status.selector.to_string(),
            health(&status.working).into(),
            health(&status.protection).into(),
            status.switches().to_string(),
            state(status),
        ]
    });
    let alarms = groups.into_iter().flat_map(|Group { name, status, .. }| {
        status.alarms.iter().map(move |&alarm| format!("{name}: {}", status.explain(alarm)))
    });
    let headings = ["Group", "Type", "Mode", "Active", "Working", "Protection", ">Switches", "State"];
    paragraphs([table(headings, rows), lines(alarms)])
}

pub fn detail(Group { name, working_lsp, protection_lsp, status }: &Group) -> String {
    let reverts = |revertive| if revertive { "revertive" } else { "non-revertive" };
    let far_end = status
        .far_end
        .map(|far| format!("{}, {}, {}", far.protection_type, far.mode, reverts(far.revertive)));
    let counts = status.alarm_counts;
    let counts = [
        ("path mismatch", counts.path_mismatches),
        ("capabilities mismatch", counts.capabilities_mismatches),
        ("type mismatch", counts.protection_type_mismatches),
        ("revertive mismatch", counts.revertive_mismatches),
        ("no response", counts.no_responses),
        ("timeout", counts.timeouts),
        ("malformed message", status.malformed_messages),
    ];
    let counts =
        counts.into_iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!("{what} {count}"));
    let facts = [
        ("State", state(status)),
        ("Takes from", status.selector.to_string()),
        ("Sends on", status.bridge.to_string()),
        ("Command", words(status.command)),
        ("Working", path(working_lsp, &status.working)),
        ("Protection", path(protection_lsp, &status.protection)),
        ("This end", format!("{}, {}, {}", status.protection_type, status.mode, reverts(status.revertive))),
        ("Far end", far_end.unwrap_or_else(|| "not heard".into())),
        ("Sending", status.sent.to_string()),
        ("Receiving", words(status.received)),
        ("Alarms so far", words(counts)),
    ];
    let alarms = status.alarms.iter().map(|&alarm| ("Alarm", status.explain(alarm)));
    fields(&format!("Group {name}"), facts.into_iter().chain(alarms))
}

fn state(status: &Status) -> String {
    let restores = status.restores_in.map(|left| format!("{} left", age(left)));
    let frozen = status.frozen.then(|| "frozen".to_owned());
    words([Some(status.state.to_string()), restores, frozen].into_iter().flatten())
}

fn health(path: &PathStatus) -> &'static str {
    match (path.signal_fail, path.signal_degrade) {
        (true, _) => "failed",
        (false, true) => "degraded",
        (false, false) => "ok",
    }
}

fn path(lsp: &str, path: &PathStatus) -> String {
    format!(
        "{lsp}: {}; {}, {}, {} away from it, {} on standby",
        health(path),
        counted(path.signal_fails, "failure", "failures"),
        counted(path.signal_degrades, "degrade", "degrades"),
        counted(path.switchovers, "switch", "switches"),
        age(path.standby_time),
    )
}
