//! One table of a file, read key by key.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::document::Document;
use super::json::{name_of, spell, to_json};
use super::names::nearest;
use super::{Source, Value, choose};

/// A position in a file, kept for an error that only shows once other entries have been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place(pub(super) usize);

impl Place {
    /// The number of the line, and its text before and after this place.
    pub(super) fn split(self, source: &Source) -> (usize, &str, &str) {
        let (before, after) = source.text.split_at(source.text.floor_char_boundary(self.0));
        let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
        (line, before.rsplit('\n').next().unwrap_or(""), after.lines().next().unwrap_or(""))
    }
}

/// A table being read. Each getter records what is wrong with its key, and then returns `None`.
pub struct Table<'a> {
    document: &'a Document<'a>,
    /// The table that holds this one, and under which key.
    parent: Option<(&'a Table<'a>, &'a str)>,
    keys: &'a DeTable<'a>,
    /// Where in the file the text that `keys` was parsed from starts.
    offset: usize,
    header: Place,
    known: RefCell<Vec<&'static str>>,
    missing: RefCell<Vec<(&'static str, &'static str)>>,
}

impl<'a> Table<'a> {
    pub(super) fn top(document: &'a Document<'a>, keys: &'a DeTable<'a>) -> Self {
        let (known, missing) = Default::default();
        Self { document, parent: None, keys, offset: 0, header: Place(0), known, missing }
    }

    /// An optional value.
    pub fn get<T: Value>(&self, key: &'static str) -> Option<T> {
        self.get_with(key, Ok)
    }

    /// An optional value, converted or refused by `convert`.
    pub fn get_with<T: Value, U>(
        &self,
        key: &'static str,
        convert: impl FnOnce(T) -> Result<U, String>,
    ) -> Option<U> {
        if self.has_entries(key) {
            self.error(key, format!("is a value, not a table; write `{key} = ...` above the first header"));
        }
        let value = self.value(key)?.get_ref();
        T::read(value).and_then(convert).map_err(|message| self.error(key, message)).ok()
    }

    /// Overwrites a default if the key is there.
    pub fn set<T: Value>(&self, key: &'static str, target: &mut T) {
        if let Some(value) = self.get(key) {
            *target = value;
        }
    }

    /// An optional number within `range`.
    pub fn number<T>(&self, key: &'static str, range: RangeInclusive<T>) -> Option<T>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        self.get_with(key, |number: i64| match T::try_from(number) {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => Err(format!("{number} is out of range; use {} to {}", range.start(), range.end())),
        })
    }

    /// An optional word among `choices`, in any letter case.
    pub fn choice<T: Clone>(&self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        self.get_with(key, |word: String| choose(&word, choices))
    }

    /// Makes it an error for `key` to be absent, with an example of its value as the remedy.
    /// Returns the key, for a getter: `table.get(table.required("name", "\"a\""))`.
    pub fn required(&self, key: &'static str, example: &'static str) -> &'static str {
        if !self.has(key) {
            self.missing.borrow_mut().push((key, example));
        }
        key
    }

    /// Makes each of `keys` an error, because of another key's value.
    pub fn refuse(&self, keys: &[&'static str], message: &str) {
        keys.iter().filter(|key| self.has(key)).for_each(|key| self.error(key, message));
    }

    pub fn has(&self, key: &'static str) -> bool {
        self.value(key).is_some() || self.has_entries(key)
    }

    /// Whether this is the top level, and the file has a `[[key]]`.
    fn has_entries(&self, key: &str) -> bool {
        self.parent.is_none() && self.document.entries.contains_key(key)
    }

    /// Reads an optional sub-table.
    pub fn table<T>(&self, key: &'static str, reader: impl FnOnce(&Table) -> Option<T>) -> Option<T> {
        if self.has_entries(key) {
            self.error(key, format!("there is only one; write `[{key}]` with single brackets"));
        }
        self.child(key, self.value(key)?, self.offset, true, reader)
    }

    /// Reads each `[[key]]`, or each table of `key = [{ ... }, ...]`.
    pub fn each(&self, key: &'static str, mut reader: impl FnMut(&Table)) {
        self.visit(key, true, &mut reader);
    }

    /// Like [`Self::each`], in the order of `ranks`, which has a number for each entry.
    pub fn each_by_rank(&self, key: &'static str, ranks: &[usize], mut reader: impl FnMut(&Table)) {
        for rank in std::collections::BTreeSet::from_iter(ranks) {
            let mut ranks = ranks.iter();
            self.preview(key, |table| {
                if ranks.next() == Some(rank) {
                    reader(table);
                    table.close();
                }
            });
        }
    }

    /// Like [`Self::each`], for a first pass that asks for only some of the keys.
    pub fn preview(&self, key: &'static str, mut reader: impl FnMut(&Table)) {
        self.visit(key, false, &mut reader);
    }

    /// Runs `reader`, and returns with its result the keys that it was first to ask for, each with its
    /// value as TOML. This is how a lab file's keys get into node files.
    pub fn capture<T>(&self, reader: impl FnOnce() -> T) -> (T, Vec<(String, String)>) {
        let before = self.known.borrow().len();
        let value = reader();
        let known = self.known.borrow();
        let pair = |&key: &&str| Some((key.to_owned(), spell(&to_json(self.keys.get(key)?.get_ref()))));
        (value, known[before..].iter().filter_map(pair).collect())
    }

    /// Where the key's value is or, without one, where the table starts.
    pub fn place(&self, key: &str) -> Place {
        let entry = self.document.entries.get(key).filter(|_| self.parent.is_none());
        match (self.keys.get(key), entry) {
            (Some(value), _) => Place(self.offset + value.span().start),
            (None, Some(ranges)) => Place(ranges[0].start),
            (None, None) => self.header,
        }
    }

    /// "on line 7", for an error that involves two places. It takes a scan of the file.
    pub fn line(&self, place: Place) -> String {
        let source = self.document.source;
        match source.amendments.entry_at(place) {
            Some(entry) => format!("in {entry}"),
            None => format!("on line {}", place.split(source).0),
        }
    }

    /// Records a problem with a key. The message says what is wrong, then "; " and the remedy.
    pub fn error(&self, key: &str, message: impl Into<String>) {
        self.error_at(self.place(key), key, message);
    }

    /// Records a problem at a place that was noted earlier.
    pub fn error_at(&self, place: Place, key: &str, message: impl Into<String>) {
        self.document.report(place, self.path(key), message.into());
    }

    /// Whether the file has shown no problem so far.
    pub fn is_sound(&self) -> bool {
        self.document.problem_count() == 0
    }

    fn value(&self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        let mut known = self.known.borrow_mut();
        if !known.contains(&key) {
            known.push(key);
        }
        self.keys.get(key)
    }

    fn path(&self, key: &str) -> String {
        match self.parent {
            Some((parent, name)) => format!("{}.{key}", parent.path(name)),
            None => key.into(),
        }
    }

    fn visit(&self, key: &'static str, strict: bool, reader: &mut dyn FnMut(&Table)) {
        let mut visit_list = |list: &Spanned<DeValue>, offset: usize| {
            let Some(items) = list.get_ref().as_array() else {
                let path = self.path(key);
                let message = format!(
                    "is a list; start each entry with `[[{path}]]`, and keep its sub-tables below it"
                );
                return self.error(key, message);
            };
            for item in items.iter().take_while(|_| !self.document.is_full()) {
                let (place, name) =
                    (Place(offset + item.span().start), || name_of(key, item.get_ref().as_table()?));
                if self.parent.is_none() && self.document.source.amendments.hides(place, key, name) {
                    continue;
                }
                self.child(key, item, offset, strict, |table| {
                    reader(table);
                    Some(())
                });
            }
        };
        if let Some(list) = self.value(key) {
            visit_list(list, self.offset);
        }
        let ranges = self.document.entries.get(key).filter(|_| self.parent.is_none());
        for range in ranges.into_iter().flatten().take_while(|_| !self.document.is_full()) {
            let entry = self.document.parse(&self.document.source.text[range.clone()], range.start);
            for list in entry.iter().flat_map(|entry| entry.values()) {
                visit_list(list, range.start);
            }
        }
    }

    fn child<T>(
        &self,
        key: &str,
        value: &Spanned<DeValue>,
        offset: usize,
        strict: bool,
        reader: impl FnOnce(&Table) -> Option<T>,
    ) -> Option<T> {
        let header = Place(offset + value.span().start);
        let Some(keys) = value.get_ref().as_table() else {
            let found = value.get_ref().type_str();
            self.error_at(header, key, format!("expected a table, found {found}; write `{{ key = value }}`"));
            return None;
        };
        let (known, missing) = Default::default();
        let table = Table {
            document: self.document,
            parent: Some((self, key)),
            keys,
            offset,
            header,
            known,
            missing,
        };
        let value = reader(&table);
        if strict {
            table.close();
        }
        value
    }

    /// Reports the keys that no reader asked for, and the required ones that are absent.
    pub(super) fn close(&self) {
        let known = self.known.borrow();
        let mut missing = self.missing.take();
        let keys = self.keys.keys().map(|key| (key.get_ref().as_ref(), self.offset + key.span().start));
        let entries = self.document.entries.iter().filter(|_| self.parent.is_none());
        for (key, at) in keys.chain(entries.map(|(key, ranges)| (key.as_str(), ranges[0].start))) {
            if known.contains(&key) || self.document.is_full() {
                continue;
            }
            let remedy = if self.is_top_level(key) {
                "move it to the top of the file, above the first `[`".into()
            } else if let Some(meant) = nearest(key, known.iter().copied()) {
                missing.retain(|(key, _)| *key != meant);
                format!("did you mean `{meant}`?")
            } else {
                format!("the keys here are {}", known.join(", "))
            };
            self.error_at(Place(at), key, format!("unknown key; {remedy}"));
        }
        for (key, example) in missing {
            self.error(key, format!("missing; add it, as in `{key} = {example}`"));
        }
    }

    /// Whether a key found down here is one of the file's own, written below a table header.
    fn is_top_level(&self, key: &str) -> bool {
        match self.parent {
            Some((top @ Table { parent: None, .. }, _)) => {
                top.known.borrow().contains(&key) && !self.document.entries.contains_key(key)
            }
            Some((parent, _)) => parent.is_top_level(key),
            None => false,
        }
    }
}
