//! A valid node file, taken apart into entries when one is first asked for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use serde_json::Value;

use super::series;
use crate::reader::{EntryId, Keys, Source};

pub(super) struct File {
    pub source: Source,
    parts: OnceLock<Parts>,
}

#[derive(Default)]
struct Parts {
    /// As JSON text, which takes a tenth of the memory of a tree.
    entries: BTreeMap<EntryId, Box<str>>,
    /// The `count` of each entry that has one. Its members are in `entries`, and it is not.
    series: BTreeMap<EntryId, i64>,
    settings: Keys,
}

impl File {
    pub fn new(source: Source) -> Self {
        Self { source, parts: OnceLock::new() }
    }

    pub fn ids(&self) -> impl Iterator<Item = &EntryId> {
        self.parts().entries.keys()
    }

    /// Text that is equal for equal entries.
    pub fn entry_text(&self, id: &EntryId) -> Option<&str> {
        self.parts().entries.get(id).map(AsRef::as_ref)
    }

    pub fn entry(&self, id: &EntryId) -> Option<Keys> {
        serde_json::from_str(self.entry_text(id)?).ok()
    }

    pub fn settings(&self) -> &Keys {
        &self.parts().settings
    }

    /// The file with `rows` in place of its entries. A series that they touch is written out in full.
    pub fn amended(&self, mut rows: BTreeMap<EntryId, Option<Keys>>) -> Source {
        let touched: BTreeSet<_> = rows.keys().filter_map(|id| self.series_of(id)).collect();
        for (series, &count) in touched {
            rows.entry(series.clone()).or_insert(None);
            for id in (1..=count).map(|number| member_id(series, number)) {
                rows.entry(id).or_insert_with_key(|id| self.entry(id));
            }
        }
        self.source.amended(rows)
    }

    fn series_of(&self, id: &EntryId) -> Option<(&EntryId, &i64)> {
        let (name, number) = id.name.rsplit_once('-')?;
        let (series, count) = self.parts().series.get_key_value(&EntryId::new(&id.section, name))?;
        (1..=*count).contains(&number.parse().ok()?).then_some((series, count))
    }

    fn parts(&self) -> &Parts {
        self.parts.get_or_init(|| {
            let (mut parts, mut counted) = (Parts::default(), Vec::new());
            let text = |keys| Value::Object(keys).to_string().into();
            parts.settings = self.source.take_apart(|id, mut keys| {
                let Some(count) = keys.remove("count").as_ref().and_then(series::number) else {
                    return drop(parts.entries.insert(id, text(keys)));
                };
                if id.section == "port" {
                    keys.entry("interface").or_insert(id.name.as_str().into());
                }
                parts.series.insert(id.clone(), count);
                counted.push((id, count, keys));
            });
            let is_series = |key: &str, name: &str| {
                let sections: &[_] = if key == "port" { &["port"] } else { &["lsp", "group"] };
                let ids = || sections.iter().map(|section| EntryId::new(section, name));
                !ids().any(|id| parts.entries.contains_key(&id))
                    && ids().any(|id| {
                        parts.series.contains_key(&id) || parts.entries.contains_key(&member_id(&id, 1))
                    })
            };
            let mut members = Vec::new();
            for (id, count, keys) in &counted {
                let member =
                    |offset| (member_id(id, offset + 1), text(series::member(keys, offset, &is_series)));
                members.extend((0..*count).map(member));
            }
            parts.entries.extend(members);
            parts
        })
    }
}

fn member_id(series: &EntryId, number: i64) -> EntryId {
    EntryId { section: series.section.clone(), name: format!("{}-{number}", series.name) }
}
