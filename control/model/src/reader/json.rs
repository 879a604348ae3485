//! A file's tables as JSON, the form in which management surfaces and the store hold them.

use serde_json::{Map, Value as Json};
use toml::de::{DeTable, DeValue};

use super::document::Document;
use super::{EntryId, Source, Value, naming_key, quote};

/// A table's keys, spelled as in a node file: `{"in_label": 1001, "oam": {"interval": "10ms"}}`.
pub type Keys = Map<String, Json>;

impl Source {
    /// Hands each named entry of a valid file to `visit` with its section, and returns all else.
    pub(crate) fn take_apart(&self, mut visit: impl FnMut(EntryId, Keys)) -> Keys {
        let document = Document::new(self);
        let top = document.without_entries();
        let entries = document.entries.values().flatten().map(|range| &self.text[range.clone()]);
        let mut rest = Keys::new();
        for (key, value) in
            [&top[..]].into_iter().chain(entries).filter_map(|text| document.parse(text, 0)).flatten()
        {
            let key = key.get_ref().as_ref();
            let Some(items) = value.get_ref().as_array() else {
                rest.insert(key.into(), to_json(value.get_ref()));
                continue;
            };
            for item in items.iter().map(|item| item.get_ref()) {
                match item.as_table().and_then(|keys| Some((name_of(key, keys)?, keys))) {
                    Some((name, keys)) => {
                        let keys = to_keys(keys).filter(|(other, _)| other != naming_key(key)).collect();
                        visit(EntryId { section: key.into(), name }, keys);
                    }
                    None => {
                        let list = rest.entry(key).or_insert(Json::Array(Vec::new()));
                        list.as_array_mut().into_iter().for_each(|list| list.push(to_json(item)));
                    }
                }
            }
        }
        rest
    }
}

/// Reads a value as it would be read in a file.
pub(crate) fn read_json<T: Value>(value: &Json) -> Option<T> {
    T::read(DeValue::parse(&spell(value)).ok()?.get_ref()).ok()
}

pub(super) fn name_of(section: &str, keys: &DeTable) -> Option<String> {
    String::read(keys.get(naming_key(section))?.get_ref()).ok()
}

fn to_keys(keys: &DeTable) -> impl Iterator<Item = (String, Json)> {
    keys.iter().map(|(key, value)| (key.get_ref().to_string(), to_json(value.get_ref())))
}

pub(super) fn to_json(value: &DeValue) -> Json {
    match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(_) => i64::read(value).ok().into(),
        DeValue::Float(number) => number.as_str().parse::<f64>().ok().into(),
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Array(items) => items.iter().map(|item| to_json(item.get_ref())).collect(),
        DeValue::Table(keys) => Json::Object(to_keys(keys).collect()),
    }
}

/// `key = value` for each key, in TOML on one line. A null is an absent key.
pub(super) fn spell_keys(keys: &Keys) -> impl Iterator<Item = String> {
    keys.iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| {
        let is_bare = !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        format!("{} = {}", if is_bare { key.clone() } else { quote(key) }, spell(value))
    })
}

pub(super) fn spell(value: &Json) -> String {
    match value {
        Json::String(text) => quote(text),
        Json::Array(items) => format!("[{}]", items.iter().map(spell).collect::<Vec<_>>().join(", ")),
        Json::Object(keys) => format!("{{ {} }}", spell_keys(keys).collect::<Vec<_>>().join(", ")),
        Json::Null | Json::Bool(_) | Json::Number(_) => value.to_string(),
    }
}
