//! A file that says roughly which number each hitless service has reached, for a cold start to keep clear of.
//!
//! A far end drops numbers that are a little behind those that it has delivered, until it has had half a second of
//! silence. A node can be back sooner than that, but a machine can't, so the file needn't outlast a reboot.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{fs, io};

use switchback_core::mpls::WINDOW;

use super::{Draft, Tables};

/// How far a cold start's first number is from the last one noted: 81 million, which is many seconds' worth. Starts in
/// a row don't come back to where one began. The half window keeps new numbers off the far end's record of the copies
/// that are still under way.
const JUMP: u64 = 1237 * WINDOW as u64 + WINDOW as u64 / 2;
/// A service's progress is noted once it is so many frames.
const STEP: u64 = WINDOW as u64 / 4;

pub struct Numbering {
    path: PathBuf,
    /// What the file has: each service's next number, by the key of its row.
    noted: BTreeMap<u64, u64>,
    /// The last write failed, and that has been logged.
    is_failing: bool,
}

impl Numbering {
    pub fn open(path: PathBuf) -> Self {
        let noted = fs::read(&path).ok().and_then(|bytes| postcard::from_bytes(&bytes).ok());
        Self { path, noted: noted.unwrap_or_default(), is_failing: false }
    }

    /// Gives each service of `draft` that the file has a first number which its far end takes for new.
    pub fn resume(&self, draft: &Draft) {
        for (key, index) in draft.sequences.handles.taken_rows() {
            if let Some(next) = self.noted.get(&key) {
                draft.sequences.rows[index as usize].next.set(next.wrapping_add(JUMP));
            }
        }
    }

    /// Brings the file up to date with the `running` services: `exactly`, or once one is far ahead of it.
    pub fn note(&mut self, tables: &Tables, running: &Draft, exactly: bool) {
        let rows = running.sequences.handles.taken_rows().into_iter();
        let reached: BTreeMap<_, _> =
            rows.map(|(key, index)| (key, tables.sequences.rows()[index as usize].next.get())).collect();
        let step = if exactly { 1 } else { STEP };
        if reached
            .iter()
            .all(|(key, next)| self.noted.get(key).is_some_and(|noted| next.wrapping_sub(*noted) < step))
        {
            return;
        }
        let outcome = self.write(&reached);
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        match outcome {
            Ok(()) => self.noted = reached,
            Err(_) if was_failing => {}
            Err(error) => tracing::warn!("can't write {}: {error}", self.path.display()),
        }
    }

    fn write(&self, numbers: &BTreeMap<u64, u64>) -> io::Result<()> {
        let next = self.path.with_added_extension("next");
        fs::write(&next, postcard::to_stdvec(numbers).map_err(io::Error::other)?)?;
        fs::rename(next, &self.path)
    }
}
