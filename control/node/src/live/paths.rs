//! Remembers each group's active path across a cold start (RFC 8234 section 4.1).

use std::collections::BTreeMap;
use std::time::Duration;

use switchback_machines::linear::Path;

use super::store::Staged;
use super::{Handle, Refusal, Store};
use crate::snapshot::Event;
use crate::{Query, Topic};

const PATHS: &str = "paths";
/// The least time between two writes, so that a flapping path doesn't wear the disk.
const REST: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(10);

/// The active path of each group, by name.
pub type Paths = BTreeMap<String, Path>;

/// Losing these costs at most one switch, so damage doesn't stop the node.
pub fn recall_paths(store: &Store) -> Paths {
    store
        .read(PATHS)
        .unwrap_or_else(|error| {
            tracing::warn!("{error}; the active paths are not remembered");
            None
        })
        .unwrap_or_default()
}

/// Keeps the store up to date for as long as the node runs.
pub fn remember_paths(handle: &Handle, mut stored: Paths) -> Result<(), Refusal> {
    let (mut seen, mut is_failing) = (handle.last_event(), false);
    // The first look needs no event: the last daemon may have died before it could store a switch.
    loop {
        let groups = handle.snapshot(&Query { topics: vec![Topic::Groups], name: None })?.groups;
        let paths: Paths = groups.into_iter().map(|group| (group.name, group.status.selector)).collect();
        if paths != stored {
            match handle.0.store.stage(PATHS, &paths).and_then(Staged::commit) {
                Ok(()) => (stored, is_failing) = (paths, false),
                Err(error) if !std::mem::replace(&mut is_failing, true) => tracing::warn!("{error}"),
                Err(_) => {}
            }
        }
        std::thread::sleep(REST);
        loop {
            let events = handle.events(seen, RETRY)?;
            seen = events.last().map_or(seen, |event| event.number);
            if is_failing || events.iter().any(may_move_a_path) {
                break;
            }
        }
    }
}

fn may_move_a_path(event: &Event) -> bool {
    event.kind == "group" || event.kind == "configuration" || event.missed.is_some()
}
