//! A file, parsed one `[[entry]]` at a time.
//!
//! A TOML tree takes some thirty times the memory of its text. Cutting the file at its entries
//! keeps a node with 100,000 of them small, and lets a syntax error in one not hide those in others.

use std::cell::OnceCell;
use std::fmt;
use std::ops::Range;

use serde_json::Value as Json;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::problem::Problem;
use super::source::Source;
use super::syntax::{explain_syntax, in_lower_case};

/// The way from the top of a file to one of its keys.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct KeyPath(pub Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Key(String),
    Index(usize),
}

impl KeyPath {
    pub fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    pub fn key(&self, key: &str) -> Self {
        self.then(Step::Key(key.into()))
    }

    /// The entry, or else the top-level key, that it lies in.
    pub fn entry(&self) -> Self {
        let length = if matches!(self.0.get(1), Some(Step::Index(_))) { 2 } else { 1 };
        Self(self.0.iter().take(length).cloned().collect())
    }
}

/// As in `lsp.oam.interval`.
impl fmt::Display for KeyPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys =
            self.0.iter().filter_map(|step| if let Step::Key(key) = step { Some(&key[..]) } else { None });
        f.write_str(&keys.collect::<Vec<_>>().join("."))
    }
}

pub(super) struct Document<'a> {
    pub source: &'a Source,
    /// The file with its entries blanked out.
    top_text: &'a str,
    top: OnceCell<Result<DeTable<'a>, Problem>>,
}

/// The file with its entries blanked out, so that what remains keeps its place.
pub(super) fn without_entries(source: &Source) -> String {
    let mut ranges: Vec<_> = source.outline().entries.values().flatten().collect();
    ranges.sort_by_key(|range| range.start);
    let text = source.text();
    let mut top = String::new();
    let mut end = 0;
    for range in ranges.into_iter().chain([&(text.len()..text.len())]) {
        if range.start > end {
            top.push_str(&" ".repeat(end - top.len()));
            top.push_str(&text[end..range.start]);
        }
        end = range.end;
    }
    top
}

impl<'a> Document<'a> {
    pub fn new(source: &'a Source, top_text: &'a str) -> Self {
        Self { source, top_text, top: OnceCell::new() }
    }

    /// All that is outside `[[entries]]`.
    pub fn top(&self) -> Result<&DeTable<'a>, Problem> {
        self.top.get_or_init(|| self.parse(self.top_text, 0)).as_ref().map_err(Problem::clone)
    }

    /// The keys of the `[[headers]]`.
    pub fn sections(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.source.outline().entries.keys().map(String::as_str)
    }

    /// The items of a top-level list: those of `key = [...]`, and then each `[[key]]`.
    pub fn items(&self, key: &str) -> impl Iterator<Item = Result<Json, Problem>> + use<'_, 'a> {
        let inline = self.inline(key).iter().map(|item| Ok(to_json(item.get_ref())));
        inline.chain(
            self.ranges(key).iter().map(|range| self.with_entry(range, |entry| to_json(entry.get_ref()))),
        )
    }

    /// Where a key's value is or, with `of_key`, the key itself. For an absent key it is where its table starts.
    pub fn locate(&self, KeyPath(steps): &KeyPath, of_key: bool) -> usize {
        match &steps[..] {
            [Step::Key(key), Step::Index(index), rest @ ..] if *index >= self.inline(key).len() => {
                let Some(range) = self.ranges(key).get(index - self.inline(key).len()) else { return 0 };
                range.start + self.with_entry(range, |entry| descend(entry, rest, of_key)).unwrap_or_default()
            }
            [Step::Key(key), rest @ ..] => {
                match self.top().ok().and_then(|top| top.get_key_value(key.as_str())) {
                    Some((key, _)) if of_key && rest.is_empty() => key.span().start,
                    Some((_, value)) => descend(value, rest, of_key),
                    None => self.ranges(key).first().map_or(0, |range| range.start),
                }
            }
            _ => 0,
        }
    }

    fn inline(&self, key: &str) -> &[Spanned<DeValue<'a>>] {
        self.top().ok().and_then(|top| top.get(key)?.get_ref().as_array()).map_or(&[], |items| items)
    }

    fn ranges(&self, key: &str) -> &'a [Range<usize>] {
        self.source.outline().entries.get(key).map_or(&[], Vec::as_slice)
    }

    fn with_entry<T>(
        &self,
        range: &Range<usize>,
        read: impl FnOnce(&Spanned<DeValue>) -> T,
    ) -> Result<T, Problem> {
        let parsed = self.parse(&self.source.text()[range.clone()], range.start)?;
        let entry = parsed.values().find_map(|list| list.get_ref().as_array()?.first());
        entry.map(read).ok_or_else(|| self.syntax_problem(range.start, "not a header"))
    }

    /// Parses `text`, which starts `offset` bytes into the file.
    fn parse<'t>(&self, text: &'t str, offset: usize) -> Result<DeTable<'t>, Problem> {
        DeTable::parse(text).map(Spanned::into_inner).map_err(|error| {
            self.syntax_problem(offset + error.span().map_or(0, |span| span.start), error.message())
        })
    }

    fn syntax_problem(&self, offset: usize, complaint: &str) -> Problem {
        // The sub-tables of each `[[LSP]]` read as one `[lsp.oam]`, many times over.
        if let Some(key) = self.sections().find(|key| key.contains(char::is_uppercase)) {
            return Problem::on_line(
                self.source.split_at(self.ranges(key)[0].start),
                key,
                &in_lower_case(key),
            );
        }
        let line @ (_, before, after) = self.source.split_at(offset);
        let (key, message) = explain_syntax(&[before, after].concat(), complaint);
        Problem::on_line(line, &key, &message)
    }
}

fn descend(value: &Spanned<DeValue>, steps: &[Step], of_key: bool) -> usize {
    let Some((step, rest)) = steps.split_first() else { return value.span().start };
    let child = match (step, value.get_ref()) {
        (Step::Key(key), DeValue::Table(table)) => match table.get_key_value(key.as_str()) {
            Some((key, _)) if of_key && rest.is_empty() => return key.span().start,
            found => found.map(|(_, child)| child),
        },
        (Step::Index(index), DeValue::Array(items)) => items.get(*index),
        _ => None,
    };
    child.map_or(value.span().start, |child| descend(child, rest, of_key))
}

/// Structs are read from JSON, which is also what RESTCONF and the store have. A number that JSON can't hold becomes
/// its text, so that the key's own type refuses it.
pub(super) fn to_json(value: &DeValue) -> Json {
    match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string().into(), Json::from),
        DeValue::Float(number) => {
            number.as_str().parse().map_or_else(|_| number.as_str().into(), Json::Number)
        }
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Array(items) => items.iter().map(|item| to_json(item.get_ref())).collect(),
        DeValue::Table(keys) => {
            keys.iter().map(|(key, value)| (key.get_ref().as_ref(), to_json(value.get_ref()))).collect()
        }
    }
}
