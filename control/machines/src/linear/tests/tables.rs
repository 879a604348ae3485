//! Every cell of every transition table. The cells, and the message of each state, are in
//! `transitions`; what a footnote means is restated here.

use std::collections::BTreeMap;

use super::rig::*;
use super::transitions::{APS_MODE, PSC_MODE};
use crate::linear::{Config, Path};

/// What each state generally sends.
struct Messages(BTreeMap<String, String>);

impl Messages {
    /// What an end shows in `state`, with a local `defect`, having had its traffic on path `x`.
    fn shown(&self, state: &str, defect: &str, x: char) -> String {
        let request = match defect {
            "SF-P" => "SF(0",
            "SF-W" => "SF(1",
            "SD-P" => "SD(0",
            "SD-W" => "SD(1",
            _ => "NR(0",
        };
        let message = self.0[state].replace("*(*", request).replace("x)", &format!("{x})"));
        format!("{state} {message}")
    }
}

/// The message for a column of a remote table, and the variant with the other Path where it matters.
fn remote_messages(input: &str) -> &'static [&'static str] {
    match input {
        "LO" => &["LO(0,0)"],
        "SF-P" => &["SF(0,0)"],
        "FS" => &["FS(1,1)"],
        "SF-W" => &["SF(1,1)"],
        "SD-P" => &["SD(0,0)", "SD(0,1)"],
        "SD-W" => &["SD(1,1)", "SD(1,0)"],
        "MS-W" => &["MS(0,0)"],
        "MS" | "MS-P" => &["MS(1,1)"],
        "WTR" => &["WTR(0,1)"],
        "EXER" => &["EXER(0,0)"],
        "RR" => &["RR(0,0)"],
        "DNR" => &["DNR(0,1)"],
        "NR" => &["NR(0,0)", "NR(0,1)"],
        _ => panic!("no column {input}"),
    }
}

/// The request behind a state.
fn cause(state: &str) -> &'static str {
    match state.rsplit_once(':').map_or(state, |(cause, _)| cause) {
        "UA:LO" => "LO",
        "UA:P" => "SF-P",
        "UA:DP" => "SD-P",
        "PF:W" => "SF-W",
        "PF:DW" => "SD-W",
        "SA:F" => "FS",
        "SA:MW" => "MS-W",
        "SA:MP" => "MS-P",
        "E:" => "EXER",
        _ => "",
    }
}

fn is_defect(input: &str) -> bool {
    input.starts_with("SF-") || input.starts_with("SD-")
}

fn end_in(config: Config, state: &str) -> End {
    let mut end = End::new(config);
    end.steps(match state {
        "WTR" | "DNR" => "SF-W NR(0,1) /SF-W",
        // Only a degrade that was found on the active path can lose to the far end's.
        "UA:DP:L" => "SF(1,1) SD-P NR(0,0)",
        _ if state.ends_with(":R") => remote_messages(cause(state))[0],
        _ => cause(state),
    });
    assert_eq!(end.state(), state);
    end
}

/// Each state under each reversion setting that can reach it.
fn ends_in(config: Config, state: &str) -> impl Iterator<Item = End> {
    [(config, "DNR"), (non_revertive(config), "WTR")]
        .into_iter()
        .filter(move |&(_, unreachable)| state != unreachable)
        .map(move |(config, _)| end_in(config, state))
}

fn path_digit(end: &End) -> char {
    if end.position().selector == Path::Protection { '1' } else { '0' }
}

#[track_caller]
fn check(end: &End, expected: &str, case: &str) {
    assert_eq!(end.shows(), expected, "{case}");
    assert!(expected.ends_with(&format!("{})", path_digit(end))), "the selector disagrees with Path: {case}");
}

fn recovered(end: &End) -> &'static str {
    if end.group.config().revertive { "WTR WTR(0,1)" } else { "DNR DNR(0,1)" }
}

/// Clears the defect behind the state; failing that, one that the state masks, or none.
fn clear_a_defect(end: &mut End, state: &str) {
    match cause(state) {
        defect if is_defect(defect) && state.ends_with(":L") => end.steps(&format!("/{defect}")),
        "LO" | "SF-P" | "FS" => end.steps("SF-W /SF-W"),
        "SF-W" | "SD-P" => end.steps("SD-W /SD-W"),
        "SD-W" => end.steps("SD-P /SD-P"),
        _ => end.steps("/SF-W"),
    };
}

/// Gives a local input, and checks that a command is refused just when its cell ignores it.
fn give(end: &mut End, state: &str, input: &str, cell: &str) {
    if input.ends_with('c') {
        return clear_a_defect(end, state);
    }
    let in_effect = state.ends_with(":L") && cause(state) == if input == "MS" { "MS-P" } else { input };
    let is_request = ["LO", "FS", "MS", "MS-P", "MS-W", "EXER"].contains(&input);
    assert_eq!(end.attempt(input).is_err(), is_request && cell == "i" && !in_effect, "{state} + {input}");
}

#[test]
fn psc_local_table() {
    let messages = Messages(PSC_MODE.messages());
    let cells = PSC_MODE.local_cells();
    assert_eq!(cells.len(), 13 * 8);
    for ((state, input), cell) in &cells {
        for mut end in ends_in(PSC, state) {
            let before = end.shows();
            let expected = match cell.as_str() {
                // RFC 7324 section 3.
                "i" if (state.as_str(), input.as_str()) == ("SA:F:R", "SF-P") => "SA:F:R SF(0,1)",
                "i" => &before,
                "[1]" => "UA:LO:R SF(0,0)",
                "[2]" => "UA:LO:R SF(1,0)",
                "[3]" => "UA:P:R SF(1,0)",
                "[4]" => "SA:F:R SF(1,1)",
                "[5]" => {
                    check(end.steps("SF-W /SF-W"), &before, "footnote 5 with SF-W");
                    "N NR(0,0)"
                }
                "[6]" => &format!("{state} NR(0,0)"),
                "[7]" => recovered(&end),
                "[8]" => "SA:F:R NR(0,1)",
                "[9]" => "WTR NR(0,1)",
                next => &messages.shown(next, "", '0'),
            };
            give(&mut end, state, input, cell);
            check(&end, expected, &format!("{state} + {input}"));
        }
    }
}

#[test]
fn psc_remote_table() {
    let messages = Messages(PSC_MODE.messages());
    let cells = PSC_MODE.remote_cells();
    assert_eq!(cells.len(), 13 * 8);
    for ((state, input), cell) in &cells {
        for message in remote_messages(input) {
            for mut end in ends_in(PSC, state) {
                let before = end.shows();
                let from_normal = cells[&("N".to_owned(), input.clone())].replace('i', "N");
                let expected = match (cell.as_str(), state.as_str()) {
                    // The far end still has the traffic on protection, which is no contradiction.
                    ("i", "SA:F:R" | "SA:MP:R") if input == "WTR" => &before,
                    // RFC 7324 section 6: the request behind a remote state has been replaced.
                    ("i", _) if state.ends_with(":R") => &messages.shown(&from_normal, "", '0'),
                    ("i" | "[18]", _) => before.as_str(),
                    // RFC 7324 section 5.
                    ("N", "PF:W:R") if *message == "NR(0,1)" => recovered(&end),
                    // Section 4.3.3.4 and footnote 4 keep the local failure in the message.
                    ("SA:F:R", "PF:W:L") => "SA:F:R SF(1,1)",
                    ("[10]", _) => "UA:LO:R SF(0,0)",
                    ("[11]", _) => "UA:LO:R SF(1,0)",
                    ("[12]", _) => "UA:P:R SF(1,0)",
                    ("[13]", _) => "PF:W:R NR(0,1)",
                    ("[14]", _) => "WTR NR(0,1)",
                    // Section 4.3.3.3 keeps the current message too.
                    ("[15]" | "DNR", _) => "DNR NR(0,1)",
                    ("[16]" | "[17]", _) => "N NR(0,0)",
                    ("[19]", _) => "SA:F:R SF(0,1)",
                    (next, _) => &messages.shown(next, "", '0'),
                };
                check(end.steps(message), expected, &format!("{state} + {message}"));
            }
        }
    }
}

#[test]
fn psc_footnotes_with_a_second_condition() {
    for (footnote, steps, expected) in [
        (16, "LO(0,0) SF-P NR(0,0)", "UA:P:L SF(0,0)"),
        (16, "LO(0,0) SF-W NR(0,0)", "PF:W:L SF(1,1)"),
        (16, "SF(0,0) SF-W NR(0,0)", "PF:W:L SF(1,1)"),
        (17, "FS(1,1) SF-W NR(0,0)", "PF:W:L SF(1,1)"),
        (18, "SF-W /SF-W WTRExp NR(0,1)", "N NR(0,0)"),
        (18, "SF(1,1) WTR(0,1) NR(0,1)", "N NR(0,0)"),
    ] {
        check(End::new(PSC).steps(steps), expected, &format!("footnote {footnote}: {steps}"));
    }
}

/// Section 10.2, highest first. Requests that share a level are separated by a slash.
fn aps_priority(request: &str) -> Option<usize> {
    "LO SF-P FS SF-W SD-P/SD-W MS-P/MS-W EXER"
        .split(' ')
        .position(|level| level.split('/').any(|name| name == request))
}

#[test]
fn aps_local_table() {
    let messages = Messages(APS_MODE.messages());
    let cells = APS_MODE.local_cells();
    assert_eq!(cells.len(), 21 * 12);
    for ((state, input), cell) in &cells {
        for mut end in ends_in(APS, state) {
            let case = format!("{state} + {input}");
            let (before, x, revertive) = (end.shows(), path_digit(&end), end.group.config().revertive);
            let expected = match cell.as_str() {
                "i" => &before,
                "(2)" => recovered(&end),
                "(3)" if !revertive => "DNR DNR(0,1)",
                "(1)" | "(3)" | "(5)" => "N NR(0,0)",
                "(4)" | "(6)" => "WTR NR(0,1)",
                next => &messages.shown(next, "", x),
            };
            give(&mut end, state, input, cell);
            // The cell is looked up only once the defect is the top-priority global request. Until
            // the far end withdraws its own, the defect shows in the message alone.
            let far = cause(state);
            if state.ends_with(":R")
                && is_defect(input)
                && far != input
                && aps_priority(far) <= aps_priority(input)
            {
                check(&end, &messages.shown(state, input, x), &case);
                end.steps("NR(0,0)");
            }
            check(&end, expected, &case);
        }
    }
}

#[test]
fn aps_remote_table() {
    let messages = Messages(APS_MODE.messages());
    let table = APS_MODE.remote_cells();
    assert_eq!(table.len(), 21 * 13);
    for ((state, input), cell) in &table {
        for message in remote_messages(input) {
            for mut end in ends_in(APS, state) {
                let (before, x) = (end.shows(), path_digit(&end));
                let on_protection = message.ends_with("1)");
                let defect = if state.ends_with(":L") { cause(state) } else { "" };
                let expected = match cell.as_str() {
                    // Section 10.2.1 cancels the command before the table is consulted.
                    "i" if (state.as_str(), input.as_str()) == ("SA:MP:L", "MS-W") => "SA:MW:R NR(0,0)",
                    "(7)" if on_protection => "PF:DW:R SD(0,1)",
                    "(8)" if !on_protection => "UA:DP:R SD(1,0)",
                    "i" | "(7)" | "(8)" | "(12)" => &before,
                    "(9)" | "(13)" => "WTR NR(0,1)",
                    "(11)" if on_protection => recovered(&end),
                    "(11)" => "N NR(0,0)",
                    next => &messages.shown(next, defect, x),
                };
                check(end.steps(message), expected, &format!("{state} + {message}"));
            }
        }
    }
}

#[test]
fn aps_footnotes_with_a_second_condition() {
    for (footnote, config, steps, expected) in [
        (1, APS, "LO SF-W OC", "PF:W:L SF(1,1)"),
        (1, APS, "LO FS(1,1) OC", "SA:F:R NR(0,1)"),
        (1, APS, "LO RR(0,0) OC", "N NR(0,0)"),
        (2, APS, "SD-W SF-W /SF-W", "PF:DW:L SD(1,1)"),
        (2, APS, "SF-W SD-P /SF-W", "UA:DP:L SD(0,0)"),
        (2, APS, "SF-W SF(1,1) /SF-W", "PF:W:R NR(0,1)"),
        (3, APS, "FS SF-W OC", "PF:W:L SF(1,1)"),
        (3, non_revertive(APS), "FS SD(0,1) OC", "UA:DP:R NR(0,0)"),
        (3, non_revertive(APS), "FS DNR(0,1) OC", "DNR DNR(0,1)"),
        (4, APS, "SF-W /SF-W OC NR(0,1)", "N NR(0,0)"),
        (5, non_revertive(APS), "SF-W /SF-W EXER", "E::L EXER(0,1)"),
        (5, non_revertive(APS), "SF-W /SF-W EXER RR(0,1) OC", "DNR DNR(0,1)"),
        (5, APS, "EXER EXER(0,0) OC", "E::R RR(0,0)"),
        (12, APS, "SF-W /SF-W WTRExp NR(0,1)", "N NR(0,0)"),
        (13, APS, "WTR(0,1) NR(0,1)", "N NR(0,0)"),
    ] {
        check(End::new(config).steps(steps), expected, &format!("footnote {footnote}: {steps}"));
    }
}
