//! A running node's configuration: its file, and the rows that management has laid over that.
//!
//! A row replaces, deletes or adds one named entry of a section. It remembers what the file said of
//! that entry when it was made, and lapses once the file says something else. So the last edit of
//! an entry wins, whichever way it was made.

mod change;
mod edit;
mod file;
mod overlay;
mod series;
mod spelling;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use change::{Action, Change};
pub use edit::Edit;
use file::File;
pub use overlay::{Overlay, Storage};

use crate::Model;
pub use crate::reader::Keys;
use crate::reader::{BadFile, EntryId, Source};

/// One `[[section]]` entry as it now stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub name: String,
    /// Without the key that names it, and without defaults: the model has those.
    pub keys: Keys,
    /// `None` if it is as the file has it.
    pub storage: Option<Storage>,
}

/// A valid configuration. It never changes: an [`Edit`] makes another.
#[derive(Clone)]
pub struct Configuration {
    file: Arc<File>,
    overlay: Overlay,
    model: Arc<Model>,
}

impl Configuration {
    /// A file, which must be valid on its own.
    pub fn new(source: Source) -> Result<Self, BadFile> {
        let model = Arc::new(Model::read(&source)?);
        Ok(Self { file: Arc::new(File::new(source)), overlay: Overlay::default(), model })
    }

    /// This file under another overlay, less the rows that have lapsed.
    pub fn with_overlay(&self, mut overlay: Overlay) -> Result<Self, BadFile> {
        overlay
            .rows
            .retain(|id, row| spelling::same_entry(row.shadows.as_ref(), self.file.entry(id).as_ref()));
        let rows = |overlay: &Overlay| -> BTreeMap<_, _> {
            overlay.rows.iter().map(|(id, row)| (id.clone(), row.keys.clone())).collect()
        };
        let model = match rows(&overlay) {
            rows_now if rows_now == rows(&self.overlay) => self.model.clone(),
            rows_now => Arc::new(Model::read(&self.file.amended(rows_now))?),
        };
        Ok(Self { file: self.file.clone(), overlay, model })
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    pub fn overlay(&self) -> &Overlay {
        &self.overlay
    }

    /// What the file has besides named entries.
    pub fn settings(&self) -> &Keys {
        self.file.settings()
    }

    /// Each member of a series is an entry of its own. A `bridge_port` is named by its interface.
    pub fn entry(&self, section: &str, name: &str) -> Option<Entry> {
        find(&self.file, &self.overlay, &EntryId::new(section, name))
    }

    /// Whether the file has this entry, whatever has been laid over it.
    pub fn is_in_file(&self, section: &str, name: &str) -> bool {
        self.file.entry_text(&EntryId::new(section, name)).is_some()
    }

    /// A section's entries, in the order of their names.
    pub fn entries(&self, section: &str) -> Vec<Entry> {
        let ids = self.file.ids().chain(self.overlay.rows.keys()).filter(|id| id.section == section);
        let ids: BTreeSet<_> = ids.collect();
        ids.into_iter().filter_map(|id| find(&self.file, &self.overlay, id)).collect()
    }

    pub fn edit(&self) -> Edit<'_> {
        Edit::new(self)
    }
}

fn find(file: &File, overlay: &Overlay, id: &EntryId) -> Option<Entry> {
    let (keys, storage) = match overlay.rows.get(id) {
        Some(row) => (row.keys.clone()?, Some(row.storage)),
        None => (file.entry(id)?, None),
    };
    Some(Entry { name: id.name.clone(), keys, storage })
}
