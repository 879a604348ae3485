//! Finds every bad key of a table that serde has refused, and repairs the table.
//!
//! The schema says which keys there are. A value is tried alone, in a file that otherwise has only examples.

use serde_json::{Map, Value as Json};

use super::document::{KeyPath, Step};
use super::report::{Repair, Report, missing};
use crate::schema::{self, Key};
use crate::suggest::nearest;
use crate::value::kind_of;

/// Deserializes a file that has the given table or value in its place, and gives serde's complaint.
pub(super) type Attempt<'a> = &'a dyn Fn(Json) -> Result<(), String>;

pub(super) struct Diagnosis<'a, 's> {
    pub report: &'a Report<'a>,
    /// The schema of the whole file.
    pub root: &'s Json,
}

impl Diagnosis<'_, '_> {
    /// Reports and repairs what is wrong with a table whose schema is `shape`.
    pub fn table(&self, shape: &Json, table: &mut Map<String, Json>, path: &KeyPath, attempt: Attempt) {
        let (keys, example) = (schema::keys(shape), schema::example(shape));
        let mut misspelt = Vec::new();
        table.retain(|name, value| match keys.iter().find(|key| key.name == name) {
            _ if self.report.is_full() => false,
            Some(key) => {
                let with = |value| {
                    attempt(Json::from_iter(example.clone().into_iter().chain([(name.clone(), value)])))
                };
                let Err(message) = self.value(key, value, &path.key(name), &with) else { return true };
                self.report.add(path.key(name), false, || message);
                self.report.note_repair(path.key(name), Repair::LeftOut);
                false
            }
            None => {
                misspelt.extend(self.unknown_key(shape, name, value, path));
                false
            }
        });
        for meant in misspelt.into_iter().filter(|meant| !table.contains_key(*meant)) {
            self.report.note_repair(path.key(meant), Repair::LeftOut);
        }
        for (name, value) in example {
            if !table.contains_key(&name) {
                self.report.add(path.key(&name), false, || missing(&name, &spell(&value)));
                self.report.note_repair(path.key(&name), Repair::Replaced);
                table.insert(name, value);
            }
        }
    }

    /// The same for one entry of a list of tables.
    pub fn entry(&self, shape: &Json, entry: &mut Json, path: &KeyPath, attempt: Attempt) {
        let alone = |entry| attempt(Json::Array(vec![entry]));
        match entry {
            _ if alone(entry.clone()).is_ok() => {}
            Json::Object(table) => self.table(shape, table, path, &alone),
            _ => {
                self.report.add(path.clone(), false, || not_a_table(entry));
                self.report.note_repair(path.clone(), Repair::Replaced);
                *entry = schema::example(shape).into();
            }
        }
    }

    /// An error is one that no repair inside the value can mend.
    fn value(&self, key: &Key, value: &mut Json, path: &KeyPath, attempt: Attempt) -> Result<(), String> {
        let is_entries = value.as_array().and_then(|items| items.first()).is_some_and(Json::is_object);
        match (key.table(), value) {
            (Some(shape), Json::Array(entries)) if key.has_entries() => {
                for (index, entry) in entries.iter_mut().enumerate().take_while(|_| !self.report.is_full()) {
                    self.entry(shape, entry, &path.then(Step::Index(index)), attempt);
                }
                Ok(())
            }
            (Some(_), _) if key.has_entries() => Err(format!(
                "is a list; start each entry with `[[{path}]]`, and keep its sub-tables below it"
            )),
            (Some(shape), Json::Object(table)) => {
                self.table(shape, table, path, attempt);
                Ok(())
            }
            (Some(_), _) if is_entries => {
                Err(format!("there is only one; write `[{path}]` with single brackets"))
            }
            (Some(_), value) => Err(not_a_table(value)),
            (None, _) if is_entries && path.0.len() == 1 => {
                Err(format!("is a value, not a table; write `{path} = ...` above the first header"))
            }
            (None, value) => attempt(value.clone()),
        }
    }

    /// Reports a key that a table doesn't have, and returns the one that was probably meant.
    fn unknown_key<'s>(&self, shape: &'s Json, name: &str, value: &Json, table: &KeyPath) -> Option<&'s str> {
        if let Some(why) = shape["x-misplaced"][name].as_str() {
            self.report.add(table.key(name), false, || why.into());
            return None;
        }
        let is_top_level = schema::keys(self.root).iter().any(|key| {
            let is_apart = self.report.document.sections().any(|section| section == name);
            key.name == name && !is_apart && (key.table().is_none() || value.is_array() || value.is_object())
        });
        let known: Vec<_> = schema::keys(shape).iter().map(|key| key.name).collect();
        let meant = nearest(name, known.iter().copied()).filter(|_| !is_top_level);
        let remedy = match meant {
            _ if is_top_level => "move it to the top of the file, above the first `[`".into(),
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        self.report.add(table.key(name), true, || format!("unknown key; {remedy}"));
        meant
    }
}

fn not_a_table(value: &Json) -> String {
    format!("expected a table, found {}; write `{{ key = value }}`", kind_of(value))
}

fn spell(example: &Json) -> String {
    let serializer = toml_edit::ser::ValueSerializer::new();
    serde::Serialize::serialize(example, serializer)
        .map_or_else(|_| example.to_string(), |value| value.to_string())
}
