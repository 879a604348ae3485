//! What management has added to a node's file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use switchback_config::EntryId;
use switchback_config::node::Entry;

/// Whether a row outlives the daemon (RFC 2579's StorageType).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Storage {
    Volatile,
    NonVolatile,
}

/// Rows, and notes: what a surface keeps for itself, such as SNMP rows that aren't active yet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overlay {
    #[serde(with = "stored_rows")]
    pub(super) rows: BTreeMap<EntryId, Row>,
    /// By table, then by key.
    pub(super) notes: BTreeMap<String, BTreeMap<String, (Value, Storage)>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Row {
    /// `None` deletes the file's entry.
    pub entry: Option<Entry>,
    /// The file's entry of this name when the row was made.
    pub shadows: Option<Entry>,
    pub storage: Storage,
}

impl Overlay {
    /// The part that is stored.
    pub fn non_volatile(&self) -> Self {
        let mut stored = self.clone();
        stored.rows.retain(|_, row| row.storage == Storage::NonVolatile);
        stored.notes.retain(|_, notes| {
            notes.retain(|_, (_, storage)| *storage == Storage::NonVolatile);
            !notes.is_empty()
        });
        stored
    }

    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn note_count(&self) -> usize {
        self.notes.values().map(BTreeMap::len).sum()
    }

    /// A table's notes, in the order of their keys.
    pub fn notes(&self, table: &str) -> impl Iterator<Item = (&str, &Value, Storage)> {
        self.notes.get(table).into_iter().flatten().map(|(key, (value, storage))| (&key[..], value, *storage))
    }

    pub fn note(&self, table: &str, key: &str) -> Option<(&Value, Storage)> {
        self.notes.get(table)?.get(key).map(|(value, storage)| (value, *storage))
    }
}

/// The store has a list of each row's ID with its entries' keys.
mod stored_rows {
    use serde::de::Error;
    use serde::{Deserializer, Serializer};
    use switchback_config::file::Keys;

    use super::*;

    #[derive(Serialize, Deserialize)]
    struct Stored {
        keys: Option<Keys>,
        shadows: Option<Keys>,
        storage: Storage,
    }

    pub fn serialize<S: Serializer>(rows: &BTreeMap<EntryId, Row>, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(rows.iter().map(|(id, row)| {
            let [keys, shadows] = [&row.entry, &row.shadows].map(|entry| entry.as_ref().map(Entry::keys));
            (id, Stored { keys, shadows, storage: row.storage })
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeMap<EntryId, Row>, D::Error> {
        let row = |(id, Stored { keys, shadows, storage }): (EntryId, Stored)| {
            let entry = |keys: Option<Keys>| {
                keys.map(|keys| Entry::from_keys(&id, keys)).transpose().map_err(Error::custom)
            };
            let row = Row {
                entry: entry(keys)?,
                shadows: entry(shadows)?.map(Entry::with_usual_ccm_interval),
                storage,
            };
            Ok((id, row))
        };
        Vec::deserialize(input)?.into_iter().map(row).collect()
    }
}
