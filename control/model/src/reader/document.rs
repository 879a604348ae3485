//! A file, parsed one `[[entry]]` at a time.
//!
//! A TOML tree takes some thirty times the memory of its text. Cutting the file at its entries
//! keeps a node with 100,000 of them small, and lets a syntax error in one not hide those in others.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;

use super::problem::{MAX_PROBLEMS, names_password};
use super::{BadFile, Place, Problem, Source, Table};

/// The version of the node and lab files that this release reads.
const VERSION: u32 = 1;
/// Reading stops after this many problems that a syntax error hides, since each may cost a search of every name.
const MAX_HIDDEN_PROBLEMS: usize = 200;

pub(super) struct Document<'a> {
    pub source: &'a Source,
    /// The text of each `[[entry]]` with its sub-tables, by the entry's key.
    pub entries: &'a BTreeMap<String, Vec<Range<usize>>>,
    problems: RefCell<Vec<Problem>>,
    /// The place and key of each problem, hidden or not. A counted entry makes the same mistake many times.
    sites: RefCell<BTreeSet<(usize, String)>>,
    has_syntax_error: Cell<bool>,
}

/// Checks the file's syntax and version, and hands its top level to `reader`.
pub fn read<T>(source: &Source, reader: impl FnOnce(&Table) -> Option<T>) -> Result<T, BadFile> {
    source.check_size()?;
    let document = Document::new(source);
    let top = document.without_entries();
    let value = document.parse(&top, 0).and_then(|keys| {
        let table = Table::top(&document, &keys);
        // All that follows from one of these, such as a sub-table without its entry, would mislead.
        let names =
            keys.keys().map(|key| key.get_ref().as_ref()).chain(document.entries.keys().map(String::as_str));
        for name in names.filter(|name| name.contains(char::is_uppercase)) {
            table.error(name, in_lower_case(name));
        }
        if !table.is_sound() {
            return None;
        }
        match table.get::<u32>("version") {
            Some(VERSION) => {}
            Some(other) => {
                table.error("version", format!("this release reads version {VERSION}, not {other}"));
                return None;
            }
            None if table.has("version") => return None,
            None => table.error("version", format!("missing; start the file with `version = {VERSION}`")),
        }
        let value = reader(&table);
        table.close();
        value
    });
    let mut problems = document.problems.into_inner();
    problems.sort_by_key(|problem| (problem.line, problem.column));
    match value {
        Some(value) if problems.is_empty() => Ok(value),
        _ => Err(BadFile { file: source.name.clone(), problems }),
    }
}

impl<'a> Document<'a> {
    pub fn new(source: &'a Source) -> Self {
        let (problems, sites, has_syntax_error) = Default::default();
        Self { source, entries: &source.outline().entries, problems, sites, has_syntax_error }
    }

    pub fn report(&self, place: Place, key: String, message: String) {
        if self.is_new(place, &key) && !self.has_syntax_error.get() {
            self.record(place, key, message);
        }
    }

    /// Notes the site of a problem, and returns whether it is the first there and has room.
    fn is_new(&self, Place(at): Place, key: &str) -> bool {
        !self.is_full() && self.sites.borrow_mut().insert((at, key.into()))
    }

    fn record(&self, place: Place, key: String, message: String) {
        self.problems.borrow_mut().push(Problem::new(self.source, place, key, message));
    }

    pub fn problem_count(&self) -> usize {
        self.problems.borrow().len()
    }

    pub fn is_full(&self) -> bool {
        self.problem_count() >= MAX_PROBLEMS || self.sites.borrow().len() >= MAX_HIDDEN_PROBLEMS
    }

    /// Parses `text`, which starts `offset` bytes into the file.
    pub fn parse<'t>(&self, text: &'t str, offset: usize) -> Option<DeTable<'t>> {
        let error = match DeTable::parse(text) {
            Ok(table) => return Some(table.into_inner()),
            Err(error) => error,
        };
        let place = Place(offset + error.span().map_or(0, |span| span.start));
        let (_, before, after) = place.split(self.source);
        let (key, message) = explain_syntax(&[before, after].concat(), error.message());
        // The sub-tables of each `[[LSP]]` read as one `[lsp.oam]`, many times over.
        let (place, key, message) =
            match self.entries.iter().find(|(name, _)| name.contains(char::is_uppercase)) {
                Some((name, ranges)) => (Place(ranges[0].start), name.clone(), in_lower_case(name)),
                None => (place, key, message),
            };
        // What an unreadable entry would have declared is missed elsewhere, which is not worth saying.
        if !self.has_syntax_error.replace(true) {
            self.problems.take();
            self.sites.take();
        }
        if self.is_new(place, &key) {
            self.record(place, key, message);
        }
        None
    }

    /// The file with its entries blanked out, so that what remains keeps its place.
    pub fn without_entries(&self) -> String {
        let mut ranges: Vec<_> = self.entries.values().flatten().collect();
        ranges.sort_by_key(|range| range.start);
        let text = &self.source.text;
        let mut top = String::new();
        let mut end = 0;
        for range in ranges.into_iter().chain([&(text.len()..text.len())]) {
            if range.start > end {
                top.extend(std::iter::repeat_n(' ', end - top.len()));
                top.push_str(&text[end..range.start]);
            }
            end = range.end;
        }
        top
    }
}

fn in_lower_case(key: &str) -> String {
    format!("keys are in lower case; write `{}`", key.to_lowercase())
}

/// The key and the message for a line that the parser refused with `complaint`.
fn explain_syntax(line: &str, complaint: &str) -> (String, String) {
    let (stray, line) = (stray_character(line), line.trim());
    let (key, value) = line.split_once('=').map_or(("", ""), |(key, value)| (key.trim(), value.trim()));
    let bare = value.split('#').next().unwrap_or("").trim();
    let is_flag = bare.parse::<bool>().is_ok();
    let message = match complaint {
        "duplicate key" if line.starts_with('[') => "this table appears twice; an entry that repeats takes \
            double brackets, as in `[[lsp]]`, and its sub-tables follow it, as in `[lsp.oam]`"
            .into(),
        "duplicate key" => "is set twice; remove one, or start the next entry with its `[[header]]`".into(),
        _ if let Some(cause) = stray => cause,
        _ if names_password(line) => format!("not TOML: {complaint}; put the text in straight quotes"),
        _ if line.starts_with("```") => "this is Markdown's fence around the text; remove it".into(),
        _ if ["yes", "no", "true", "false"].iter().any(|word| bare.eq_ignore_ascii_case(word))
            && !is_flag =>
        {
            format!("{bare} is not a TOML value; write true or false, in lower case")
        }
        _ if key.is_empty() && !line.starts_with('[') => {
            format!("{complaint}; a line is `key = value`, a `[header]` or a `# comment`")
        }
        _ if bare.is_empty()
            || bare.contains(['"', '\'', '[', '{', '='])
            || complaint.contains("boolean") =>
        {
            format!("not TOML: {complaint}")
        }
        _ => format!("{bare} is not a TOML value; put text in quotes, as in `{key} = \"{bare}\"`"),
    };
    (key.into(), message)
}

/// Names what an editor or a web page has put in a line, outside its strings and its comment.
fn stray_character(line: &str) -> Option<String> {
    let tokens = toml_parser::Source::new(line).lex();
    let mut bare = tokens.filter(|token| matches!(token.kind(), TokenKind::Atom | TokenKind::Newline));
    bare.find_map(|token| {
        line[token.span().start()..token.span().end()].chars().find_map(|character| {
            let code = u32::from(character);
            Some(match character {
                '\u{2018}' | '\u{2019}' | '\u{201c}'..='\u{201e}' => {
                    "has a curly quote; use straight ones: \"".into()
                }
                '\u{a0}' | '\u{202f}' => format!("has a no-break space (U+{code:04X}); use a plain one"),
                '\r' => "has a carriage return alone; save the file with LF or CRLF line ends".into(),
                '\u{200b}' | '\u{feff}' | '\x1a' => {
                    format!("has an invisible character (U+{code:04X}); remove it")
                }
                _ => return None,
            })
        })
    })
}
