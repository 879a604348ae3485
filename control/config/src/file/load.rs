//! From a file's text to its struct.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde_json::{Map, Value as Json, json};

use super::diagnose::Diagnosis;
use super::document::{Document, KeyPath, Step, to_json, without_entries};
use super::problem::BadFile;
use super::report::{Report, Table};
use super::source::Source;
use super::syntax::in_lower_case;
use crate::value::{Value, Version};
use crate::{EntryId, schema};

/// A table's keys as JSON: `{"in_label": 1001, "oam": {"interval": "10ms"}}`.
pub type Keys = Map<String, Json>;

/// Reads a file, and hands it to `check`. A file with bad keys is checked too, as far as that finds further mistakes.
pub fn load<T: DeserializeOwned + JsonSchema, U>(
    source: &Source,
    check: impl FnOnce(T, Table) -> Option<U>,
) -> Result<U, BadFile> {
    with_report(source, |report| {
        let file = deserialize(report).or_else(|| diagnose(report))?;
        check(file, report.top())
    })
}

/// Reads the text of a file or of one table, and checks no key against another.
pub fn parse<T: DeserializeOwned + JsonSchema>(text: &str) -> Result<T, BadFile> {
    load(&Source::new("the text", text), |table, _| Some(table))
}

/// Runs further checks on a file that has been loaded.
pub fn check<U>(source: &Source, check: impl FnOnce(Table) -> Option<U>) -> Result<U, BadFile> {
    with_report(source, |report| check(report.top()))
}

/// Reads an entry that management gives as JSON.
pub fn from_keys<T: DeserializeOwned + JsonSchema>(id: &EntryId, mut keys: Keys) -> Result<T, BadFile> {
    keys.retain(|_, value| !value.is_null());
    keys.insert(id.section.naming_key().into(), id.name.as_str().into());
    T::deserialize(&keys).or_else(|_| {
        with_report(&Source::new("the configuration", ""), |report| {
            let diagnosis = Diagnosis { report, root: &Json::Null };
            diagnosis.table(&schema::of::<T>(), &mut keys, &report.top().row(id).path(), &attempt::<T>);
            None
        })
    })
}

fn with_report<U>(
    source: &Source,
    run: impl for<'a> FnOnce(&'a Report<'a>) -> Option<U>,
) -> Result<U, BadFile> {
    source.check_size()?;
    let top_text = without_entries(source);
    let document = Document::new(source, &top_text);
    let report = Report::new(&document);
    let value = run(&report);
    report.finish(value)
}

fn attempt<T: DeserializeOwned>(file: Json) -> Result<(), String> {
    T::deserialize(file).map(drop).map_err(|error| error.to_string())
}

/// The struct of a file that has no mistake.
fn deserialize<T: DeserializeOwned>(report: &Report) -> Option<T> {
    let document = report.document;
    let top = document.top().ok()?;
    let mut parts = Vec::new();
    for key in top_level_keys(document) {
        parts.push(match top.get(key).map(|value| value.get_ref()).filter(|value| !value.is_array()) {
            Some(_) if document.sections().any(|section| section == key) => return None,
            Some(value) => (key, Part::Value(to_json(value))),
            // No key takes a null, so a syntax error fails the whole.
            None => (key, Part::List(Box::new(document.items(key).map(Result::unwrap_or_default)))),
        });
    }
    T::deserialize(MapDeserializer::new(parts.into_iter())).ok()
}

/// Reports each bad key of a file, and gives the struct of the rest.
fn diagnose<'a, T: DeserializeOwned + JsonSchema>(report: &'a Report<'a>) -> Option<T> {
    let (document, root, top_path) = (report.document, schema::of::<T>(), KeyPath::default());
    let top = document.top().map_err(|problem| report.add_syntax_error(problem)).ok()?;
    // All that follows from one of these, such as a sub-table without its entry, would mislead.
    for key in top_level_keys(document).into_iter().filter(|key| key.contains(char::is_uppercase)) {
        report.add(top_path.key(key), false, || in_lower_case(key));
    }
    if let Some(Err(why)) = top.get("version").map(|version| Version::read(&to_json(version.get_ref()))) {
        report.add(top_path.key("version"), false, || why);
    }
    if !report.is_sound() {
        return None;
    }

    let (mut values, mut sections) = (Keys::new(), Vec::new());
    for name in top_level_keys(document) {
        let value = top.get(name).map(|value| value.get_ref());
        let shape = schema::keys(&root)
            .iter()
            .find(|key| key.name == name && key.has_entries())
            .and_then(|key| key.table());
        if shape.is_none() || value.is_some_and(|value| !value.is_array()) {
            let has_headers = document.sections().any(|section| section == name) && shape.is_none();
            values.insert(name.into(), value.filter(|_| !has_headers).map_or_else(|| json!([{}]), to_json));
        }
        sections.extend(shape.map(|shape| (name, shape)));
    }
    let (diagnosis, example) = (&Diagnosis { report, root: &root }, &schema::example(&root));
    diagnosis.table(&root, &mut values, &top_path, &attempt::<T>);

    let mut parts: Vec<_> =
        values.iter().map(|(key, value)| (key.as_str(), Part::Value(value.clone()))).collect();
    for (name, shape) in sections {
        let with = move |list| {
            attempt::<T>(Json::from_iter(example.clone().into_iter().chain([(name.into(), list)])))
        };
        let items = document.items(name).enumerate().take_while(|_| !report.is_full());
        let repaired = items.filter_map(move |(index, entry)| {
            let mut entry = entry.map_err(|problem| report.add_syntax_error(problem)).ok()?;
            diagnosis.entry(shape, &mut entry, &KeyPath::default().key(name).then(Step::Index(index)), &with);
            Some(entry)
        });
        parts.push((name, Part::List(Box::new(repaired))));
    }
    match T::deserialize(MapDeserializer::new(parts.into_iter())) {
        Ok(_) if report.has_syntax_error() || report.is_full() => None,
        Ok(file) => Some(file),
        Err(error) => {
            report.add(top_path, false, || error.to_string());
            None
        }
    }
}

fn top_level_keys<'d>(document: &'d Document) -> BTreeSet<&'d str> {
    let inline = document.top().into_iter().flat_map(|top| top.keys()).map(|key| key.get_ref().as_ref());
    inline.chain(document.sections().map(|key| key as &str)).collect()
}

/// A top-level value. A list is parsed as serde asks for its items.
enum Part<'a> {
    Value(Json),
    List(Box<dyn Iterator<Item = Json> + 'a>),
}

impl<'de> Deserializer<'de> for Part<'_> {
    type Error = serde_json::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        match self {
            Self::Value(value) => value.deserialize_any(visitor),
            Self::List(items) => SeqDeserializer::new(items).deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        visitor.visit_some(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct seq
        tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, serde_json::Error> for Part<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
