//! The difference between two configurations.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::spelling::{same_entry, same_key};
use super::{Configuration, Keys, find};
use crate::reader::EntryId;

/// What becomes of one entry. It names keys and never their values, which may be secrets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub action: Action,
    /// `node` stands for all of the file that is not a named entry.
    pub section: String,
    pub name: String,
    /// The keys that differ, for [`Action::Change`].
    pub keys: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Add,
    Change,
    Remove,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { action, section, name, keys } = self;
        match action {
            Action::Add => write!(f, "add {section} {name}"),
            Action::Change => write!(f, "change {section} {name}: {}", keys.join(", ")),
            Action::Remove => write!(f, "remove {section} {name}"),
        }
    }
}

impl Configuration {
    /// What it takes to get from this configuration to `next`.
    pub fn changes_to(&self, next: &Self) -> Vec<Change> {
        let mut ids: BTreeSet<_> = self.overlay.rows.keys().chain(next.overlay.rows.keys()).collect();
        let mut changes = Vec::new();
        if !Arc::ptr_eq(&self.file, &next.file) && self.file.source.text() != next.file.source.text() {
            let in_files = self.file.ids().chain(next.file.ids());
            ids.extend(in_files.filter(|id| self.file.entry_text(id) != next.file.entry_text(id)));
            let node = EntryId::new("node", &self.model.settings.name);
            changes.extend(change(&node, Some(self.settings()), Some(next.settings())));
        }
        for id in ids {
            let [old, new] =
                [self, next].map(|side| find(&side.file, &side.overlay, id).map(|entry| entry.keys));
            changes.extend(change(id, old.as_ref(), new.as_ref()));
        }
        changes
    }
}

fn change(id: &EntryId, old: Option<&Keys>, new: Option<&Keys>) -> Option<Change> {
    let (action, keys) = match (old, new) {
        _ if same_entry(old, new) => return None,
        (Some(old), Some(new)) => {
            let keys: BTreeSet<_> =
                old.keys().chain(new.keys()).filter(|&key| !same_key(key, old, new)).collect();
            (Action::Change, keys.into_iter().cloned().collect())
        }
        (None, _) => (Action::Add, Vec::new()),
        (_, None) => (Action::Remove, Vec::new()),
    };
    Some(Change { action, section: id.section.clone(), name: id.name.clone(), keys })
}
