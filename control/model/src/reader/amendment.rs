//! A file with some of its entries replaced, deleted or added, for the same reader to validate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use super::json::spell_keys;
use super::{Keys, Place, Source, quote};

/// Which entry: `[[section]]` with `name = "name"`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EntryId {
    pub section: String,
    pub name: String,
}

/// The key that tells a section's entries apart.
pub(crate) fn naming_key(section: &str) -> &'static str {
    if section == "bridge_port" { "interface" } else { "name" }
}

impl EntryId {
    pub fn new(section: &str, name: &str) -> Self {
        Self { section: section.into(), name: name.into() }
    }
}

impl fmt::Display for EntryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.section.escape_debug(), self.name)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Amendments {
    /// Entries of the file that the reader passes over.
    hidden: BTreeSet<EntryId>,
    /// The entries after the file's own text, each with where it starts.
    added: Vec<(usize, EntryId)>,
}

impl Amendments {
    /// The added entry that a place lies in.
    pub fn entry_at(&self, Place(at): Place) -> Option<&EntryId> {
        Some(&self.added[self.added.partition_point(|(start, _)| *start <= at).checked_sub(1)?].1)
    }

    pub fn hides(&self, place: Place, section: &str, name: impl FnOnce() -> Option<String>) -> bool {
        !self.hidden.is_empty()
            && self.entry_at(place).is_none()
            && name().is_some_and(|name| self.hidden.contains(&EntryId { section: section.into(), name }))
    }
}

impl Source {
    /// The file with each of `entries` put in place of any of its name, or with `None` deleted.
    pub(crate) fn amended(&self, entries: BTreeMap<EntryId, Option<Keys>>) -> Self {
        let mut source = Self { amendments: self.amendments.clone(), ..Self::new(&self.name, &self.text) };
        source.text.push('\n');
        for (id, keys) in entries {
            if let Some(keys) = keys {
                source.amendments.added.push((source.text.len(), id.clone()));
                let (section, key, name) = (quote(&id.section), naming_key(&id.section), quote(&id.name));
                source.text += &format!("[[{section}]]\n{key} = {name}\n");
                source.text.extend(spell_keys(&keys).map(|line| line + "\n"));
            }
            source.amendments.hidden.insert(id);
        }
        source
    }
}
