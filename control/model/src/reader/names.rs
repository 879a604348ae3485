//! Names that entries give themselves and use for each other.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use toml::de::DeValue;

use super::{Place, Table, Value};

/// The longest name of a protection domain in RFC 8150 is 32; counted entries add their number.
const MAX_NAME: usize = 64;

/// A name that is safe in a path, a command line and a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name(pub String);

impl Value for Name {
    fn read(value: &DeValue) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}

impl std::str::FromStr for Name {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if name.len() <= MAX_NAME
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(allowed)
        {
            return Ok(Self(name.into()));
        }
        Err(format!(
            "{name:?} can't be a name; use up to {MAX_NAME} of a-z, A-Z, 0-9, `-`, `_` and `.`, with a letter or digit first"
        ))
    }
}

/// One space of names, each standing for a `T`.
#[derive(Debug)]
pub struct Names<T> {
    /// What the names are of, for errors: "port".
    kind: &'static str,
    declared: HashMap<Box<str>, (T, Place)>,
}

impl<T: Copy> Names<T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, declared: HashMap::new() }
    }

    /// Adds the name that `table` gives under `key`. A second use of it is an error, and `None`.
    pub fn declare(&mut self, table: &Table, key: &str, name: &str, meaning: T) -> Option<()> {
        match self.declared.entry(name.into()) {
            Entry::Vacant(slot) => {
                slot.insert((meaning, table.place(key)));
                Some(())
            }
            Entry::Occupied(first) => {
                let (kind, line) = (self.kind, table.line(first.get().1));
                table.error(key, format!("{name:?} already names the {kind} {line}; rename one of them"));
                None
            }
        }
    }

    pub fn count(&self) -> usize {
        self.declared.len()
    }

    pub fn get(&self, name: &str) -> Option<T> {
        self.declared.get(name).map(|(meaning, _)| *meaning)
    }

    /// Like [`Self::get`], with an error that offers the names there are.
    pub fn find(&self, name: &str) -> Result<T, String> {
        self.get(name).ok_or_else(|| {
            let names = || self.declared.keys().map(AsRef::as_ref);
            let remedy = match (nearest(name, names()), self.declared.len()) {
                (Some(meant), _) => format!("did you mean {meant:?}?"),
                (None, 1..=8) => {
                    let mut names: Vec<_> = names().collect();
                    names.sort_unstable();
                    format!("add it, or use one of {}", names.join(", "))
                }
                (None, _) => "add it".into(),
            };
            format!("unknown {} {name:?}; {remedy}", self.kind)
        })
    }
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn nearest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_ascii_lowercase();
    let tolerance = (word.len() / 3).clamp(1, 4);
    candidates
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_ascii_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= tolerance && *distance < word.len().max(2))
        .min()
        .map(|(_, candidate)| candidate)
}
