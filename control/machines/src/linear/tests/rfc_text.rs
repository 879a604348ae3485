//! The values in `transitions` equal those that are read out of the RFCs' own text.

use std::collections::BTreeMap;

use super::transitions::{APS_MODE, Cells, PSC_MODE};

/// The text of an RFC, which the repository does not hold.
fn rfc(number: u32) -> Option<String> {
    let path = format!("{}/../../../shared/standards/rfc/rfc{number}.txt", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).ok();
    if text.is_none() {
        assert!(std::env::var_os("CI").is_none(), "{path} is missing");
        // Written past the test harness, which hides what a passing test prints.
        let notice = format!("SKIPPED: comparing the transition tables with the RFC needs {path}\n");
        std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
    }
    text
}

fn between<'a>(text: &'a str, from: &str, to: &str) -> &'a str {
    text.rsplit_once(from).unwrap().1.split_once(to).unwrap().0
}

/// RFC 7271 renames RFC 6378's administrative states.
fn renamed(name: &str) -> String {
    name.replace("PA:M", "SA:MP").replace("PA:", "SA:")
}

fn cells(table: &str) -> Cells {
    let mut inputs = Vec::new();
    let mut cells = BTreeMap::new();
    for (state, row) in table.lines().filter_map(|line| line.split_once('|')) {
        let row = row.split('|').map(|cell| renamed(cell.trim()));
        if state.trim().is_empty() {
            inputs = row.collect();
        } else {
            let filled = inputs.iter().zip(row).filter(|(_, cell)| !cell.is_empty());
            cells.extend(filled.map(|(input, cell)| ((renamed(state.trim()), input.clone()), cell)));
        }
    }
    cells
}

/// The message of each state, in the notation of `transitions`.
fn messages(list: &str) -> BTreeMap<String, String> {
    let rows = list.lines().filter_map(|line| line.trim().split_once(' ')).filter(|row| row.1.contains('('));
    rows.map(|(state, text)| {
        let message = text.trim().split_inclusive(')').next().unwrap();
        (renamed(state), message.replace("highest local request(local FPath", "*(*"))
    })
    .collect()
}

#[test]
fn psc_transitions_are_those_of_rfc_6378() {
    let Some(text) = rfc(6378) else { return };
    assert_eq!(PSC_MODE.messages(), messages(between(&text, "REQ(FP,P)", "The top row")));
    assert_eq!(PSC_MODE.local_cells(), cells(between(&text, "Part 1: Local", "Part 2: Remote")));
    assert_eq!(
        PSC_MODE.remote_cells(),
        cells(between(&text, "Part 2: Remote", "The following are the footnotes"))
    );
}

#[test]
fn aps_transitions_are_those_of_rfcs_7271_and_8234() {
    let (Some(text), Some(update)) = (rfc(7271), rfc(8234)) else { return };
    assert_eq!(
        APS_MODE.messages(),
        messages(between(&text, "Request(FPath,Path)", "Some operation examples"))
    );
    assert_eq!(
        APS_MODE.local_cells(),
        cells(between(&text, "11.1.  State Transition by Local Inputs", "NOTES:"))
    );
    let mut remote = cells(between(&text, "11.2.  State Transition by Remote Messages", "NOTES:"));
    let changes = cells(between(&update, "only modified cells are shown", "The changes in two rows"));
    assert_eq!((remote.len(), changes.len()), (21 * 13, 4));
    remote.extend(changes);
    assert_eq!(APS_MODE.remote_cells(), remote);
}
