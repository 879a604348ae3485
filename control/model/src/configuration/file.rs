//! A valid node file, whose entries can be looked up by name.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use switchback_config::file::Source;
use switchback_config::node::{Entry, NodeFile, Position, SeriesNames};
use switchback_config::{EntryId, Section};

pub(super) struct File {
    /// Kept so that an error can name a line.
    pub source: Source,
    pub content: NodeFile,
    pub series: SeriesNames,
    /// For each section, built when management first asks for one of its entries.
    indexes: [OnceLock<BTreeMap<String, Position>>; Section::ALL.len()],
}

impl File {
    pub fn new(source: Source, content: NodeFile, series: SeriesNames) -> Self {
        Self { source, content, series, indexes: Default::default() }
    }

    /// Each member of a series has a name of its own.
    pub fn names(&self, section: Section) -> impl Iterator<Item = &str> {
        self.index(section).keys().map(String::as_str)
    }

    pub fn has(&self, id: &EntryId) -> bool {
        self.index(id.section).contains_key(&id.name)
    }

    pub fn entry(&self, id: &EntryId) -> Option<Entry> {
        let position = *self.index(id.section).get(&id.name)?;
        Some(self.content.entry(id.section, position, &self.series).with_usual_ccm_interval())
    }

    fn index(&self, section: Section) -> &BTreeMap<String, Position> {
        self.indexes[section as usize].get_or_init(|| self.content.positions(section).into_iter().collect())
    }
}
