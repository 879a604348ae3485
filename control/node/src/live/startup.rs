//! The configuration that a node starts from: its file, and the rows that management has stored.

use std::path::PathBuf;

use switchback_model::configuration::{Configuration, Overlay};
use switchback_model::reader::Source;

use super::store::Staged;
use super::{ROWS, Refusal, Store};

/// A node's file with the rows of its store over it, ready to start from.
pub struct Startup {
    pub configuration: Configuration,
    pub store: Store,
    /// Where the file is, for a reload.
    pub path: PathBuf,
}

impl Startup {
    /// `source` is the text of the file at `path`.
    pub fn load(path: PathBuf, source: Source) -> Result<Self, Refusal> {
        let file = Configuration::new(source)?;
        let store = Store::open(file.model().settings.state_path())?;
        Self::over(path, file, store)
    }

    /// The same for a node that is running, whose store is left alone.
    pub fn preview(path: PathBuf, source: Source) -> Result<Self, Refusal> {
        let file = Configuration::new(source)?;
        let store = Store::of_another(file.model().settings.state_path());
        Self::over(path, file, store)
    }

    fn over(path: PathBuf, file: Configuration, store: Store) -> Result<Self, Refusal> {
        let stored: Overlay = store.read(ROWS)?.unwrap_or_default();
        let configuration = file.with_overlay(stored.clone()).map_err(|bad| {
            let rows = store.path(ROWS).display().to_string();
            let message =
                "its rows clash with the file; change the file, or move this away to start without them";
            bad.and(format!("{rows}: {message}"))
        })?;
        // A row that has lapsed must not come back if the file is changed back.
        if *configuration.overlay() != stored {
            let lapsed = stored.row_count() - configuration.overlay().row_count();
            tracing::info!(
                "the file has changed since {lapsed} of the stored rows were made, and replaces them"
            );
            if let Err(error) = store.stage(ROWS, configuration.overlay()).and_then(Staged::commit) {
                tracing::warn!("{error}");
            }
        }
        Ok(Self { configuration, store, path })
    }
}
