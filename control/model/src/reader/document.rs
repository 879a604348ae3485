//! A file, parsed one `[[entry]]` at a time.
//!
//! A TOML tree takes some thirty times the memory of its text. Cutting the file at its entries
//! keeps a node with 100,000 of them small, and lets a syntax error in one not hide those in others.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;

use super::problem::{MAX_PROBLEMS, names_password};
use super::{BadFile, Place, Problem, Source, Table};

/// The version of the node and lab files that this release reads.
const VERSION: u32 = 1;

pub(super) struct Document<'a> {
    pub source: &'a Source,
    /// The text of each `[[entry]]` with its sub-tables, by the entry's key.
    pub entries: BTreeMap<&'a str, Vec<Range<usize>>>,
    problems: RefCell<Vec<Problem>>,
    has_syntax_error: Cell<bool>,
}

/// Checks the file's syntax and version, and hands its top level to `reader`.
pub fn read<T>(source: &Source, reader: impl FnOnce(&Table) -> Option<T>) -> Result<T, BadFile> {
    let document = Document::new(source);
    let top = document.without_entries();
    let value = document.parse(&top, 0).and_then(|keys| {
        let table = Table::top(&document, &keys);
        // All that follows from one of these, such as a sub-table without its entry, would mislead.
        let names = keys.keys().map(|key| key.get_ref().as_ref()).chain(document.entries.keys().copied());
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
        let (problems, has_syntax_error) = Default::default();
        Self { source, entries: find_entries(&source.text), problems, has_syntax_error }
    }

    pub fn report(&self, place: Place, key: String, message: String) {
        if !self.has_syntax_error.get() {
            self.record(place, key, message);
        }
    }

    fn record(&self, place: Place, key: String, message: String) {
        if !self.is_full() {
            let problem = Problem::new(self.source, place, key, message);
            let mut problems = self.problems.borrow_mut();
            // A counted entry makes the same mistake many times.
            let site = (problem.line, problem.column, &problem.key);
            if !problems.iter().any(|known| (known.line, known.column, &known.key) == site) {
                problems.push(problem);
            }
        }
    }

    pub fn problem_count(&self) -> usize {
        self.problems.borrow().len()
    }

    pub fn is_full(&self) -> bool {
        self.problem_count() >= MAX_PROBLEMS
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
                Some((name, ranges)) => (Place(ranges[0].start), name.to_string(), in_lower_case(name)),
                None => (place, key, message),
            };
        // What an unreadable entry would have declared is missed elsewhere, which is not worth saying.
        if !self.has_syntax_error.replace(true) {
            self.problems.take();
        }
        self.record(place, key, message);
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

fn find_entries(text: &str) -> BTreeMap<&str, Vec<Range<usize>>> {
    let mut entries: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut open: Option<(&str, usize)> = None;
    for start in header_starts(text).chain([text.len()]) {
        let header = &text[start..];
        let path = header.trim_start_matches(['[', ' ', '\t']);
        let (key, rest) = path.split_at(path.find(['.', ']', '\n']).unwrap_or(0));
        let key = key.trim_end().trim_matches(['"', '\'']);
        if rest.starts_with('.') && open.is_some_and(|(parent, _)| parent == key) {
            continue;
        }
        if let Some((parent, first)) = open.take() {
            entries.entry(parent).or_default().push(first..start);
        }
        if header.starts_with("[[") && rest.starts_with(']') {
            open = Some((key, start));
        }
    }
    entries
}

/// Where each table header starts: at a `[` that opens a line, outside any array or inline table.
fn header_starts(text: &str) -> impl Iterator<Item = usize> {
    let (mut depth, mut fresh_line) = (0_usize, true);
    toml_parser::Source::new(text).lex().filter_map(move |token| {
        let kind = token.kind();
        let is_header = kind == TokenKind::LeftSquareBracket && fresh_line && depth == 0;
        match kind {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        fresh_line = kind == TokenKind::Newline || (fresh_line && kind == TokenKind::Whitespace);
        is_header.then(|| token.span().start())
    })
}

impl Source {
    /// Whether the file seems to have `key` at its top level, even if it has errors.
    pub fn mentions(&self, key: &str) -> bool {
        let first_header = header_starts(&self.text).next().unwrap_or(self.text.len());
        let sets_key = |line: &str| line.split_once('=').is_some_and(|(name, _)| name.trim() == key);
        self.text[..first_header].lines().any(sets_key)
    }
}
