//! A node file under construction, which prints as an operator would have written it.

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use switchback_model::Model;
use switchback_model::reader::{BadFile, Human, Source, quote};

/// A value as TOML spells it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Toml(pub String);

impl Toml {
    pub fn list<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        let items: Vec<_> = items.into_iter().map(|item| item.into().0).collect();
        Self(format!("[{}]", items.join(", ")))
    }
}

impl From<&str> for Toml {
    fn from(text: &str) -> Self {
        Self(quote(text))
    }
}

impl From<bool> for Toml {
    fn from(value: bool) -> Self {
        Self(value.to_string())
    }
}

impl From<u32> for Toml {
    fn from(value: u32) -> Self {
        Self(value.to_string())
    }
}

impl From<Ipv4Addr> for Toml {
    fn from(value: Ipv4Addr) -> Self {
        value.to_string().as_str().into()
    }
}

impl From<Duration> for Toml {
    fn from(value: Duration) -> Self {
        Human(value).to_string().as_str().into()
    }
}

/// The keys of one table, in the order that they are printed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Keys(Vec<(String, Toml)>);

impl Keys {
    /// Adds a key, or replaces its value.
    pub fn set(&mut self, key: &str, value: impl Into<Toml>) -> &mut Self {
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some((_, old)) => *old = value.into(),
            None => self.0.push((key.into(), value.into())),
        }
        self
    }

    pub fn set_all(&mut self, other: &Self) -> &mut Self {
        for (key, value) in &other.0 {
            self.set(key, value.clone());
        }
        self
    }
}

/// From what [`Table::capture`](switchback_model::reader::Table::capture) copied out of a lab file.
impl From<Vec<(String, String)>> for Keys {
    fn from(captured: Vec<(String, String)>) -> Self {
        Self(captured.into_iter().map(|(key, value)| (key, Toml(value))).collect())
    }
}

/// As an inline table.
impl From<&Keys> for Toml {
    fn from(keys: &Keys) -> Self {
        let pairs: Vec<_> = keys.0.iter().map(|(key, Toml(value))| format!("{key} = {value}")).collect();
        Self(format!("{{ {} }}", pairs.join(", ")))
    }
}

impl fmt::Display for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(key, Toml(value))| writeln!(f, "{key} = {value}"))
    }
}

/// A node's file. `to_string()` gives its text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NodeFile {
    top: Keys,
    /// Each table under its header, brackets included.
    tables: Vec<(&'static str, Keys)>,
}

impl NodeFile {
    /// Sets a key at the top of the file: `file.set("stall_discount", "off")`.
    pub fn set(&mut self, key: &str, value: impl Into<Toml>) -> &mut Keys {
        self.top.set(key, value)
    }

    /// Starts a table at the end of the file, under a header such as `[[lsp]]` or `[lsp.oam]`.
    pub fn add(&mut self, header: &'static str) -> &mut Keys {
        &mut self.tables.push_mut((header, Keys::default())).1
    }

    /// Starts an entry with its `name` and, if it stands for several, its `count`.
    pub fn add_named(&mut self, header: &'static str, name: &str, count: Option<u32>) -> &mut Keys {
        let keys = self.add(header).set("name", name);
        if let Some(count) = count {
            keys.set("count", count);
        }
        keys
    }

    /// Where the next table goes.
    pub(crate) fn end(&self) -> usize {
        self.tables.len()
    }

    /// Puts tables at what was once the [`Self::end`].
    pub(crate) fn insert(&mut self, place: usize, tables: Vec<(&'static str, Keys)>) {
        self.tables.splice(place..place, tables);
    }

    /// The tables whose header ends in `key`: "group", "oam".
    pub fn tables_mut(&mut self, key: &str) -> impl Iterator<Item = &mut Keys> {
        let is_wanted = move |header: &str| header.trim_matches(['[', ']']).rsplit('.').next() == Some(key);
        self.tables.iter_mut().filter(move |(header, _)| is_wanted(header)).map(|(_, keys)| keys)
    }

    /// What the node will make of this file.
    pub fn model(&self) -> Result<Model, BadFile> {
        Model::read(&Source::new("the derived node file", self.to_string()))
    }
}

impl fmt::Display for NodeFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.top)?;
        // Entries of one kind stay together, each followed by its sub-tables.
        let kind = |header: &'static str| header.trim_matches(['[', ']']).split('.').next();
        let mut kinds = Vec::new();
        for kind in self.tables.iter().map(|(header, _)| kind(header)) {
            if !kinds.contains(&kind) {
                kinds.push(kind);
            }
        }
        let of_kind = |wanted| self.tables.iter().filter(move |(header, _)| kind(header) == wanted);
        kinds.into_iter().flat_map(of_kind).try_for_each(|(header, keys)| write!(f, "\n{header}\n{keys}"))
    }
}
