//! Every key of the node file and of the lab file, for editors and man pages.
//!
//! A schema has each key's plain spelling and its own range. The reader takes more spellings, and also checks
//! keys against each other. A test holds the keys, choices and ranges here against the reader's.

mod lab;
mod node;
mod shared;

use std::fmt;

use serde_json::{Map, Value as Json, json};

pub struct File {
    /// `node` or `lab`.
    pub kind: &'static str,
    pub summary: &'static str,
    pub keys: Vec<Key>,
}

pub fn files() -> [File; 2] {
    [
        File { kind: "node", summary: "what one Switchback node does", keys: node::keys() },
        File { kind: "lab", summary: "a network of Switchback nodes, for a lab", keys: lab::keys() },
    ]
}

#[derive(Clone)]
pub struct Key {
    pub name: &'static str,
    pub kind: Kind,
    pub meaning: &'static str,
    pub required: bool,
}

fn optional(name: &'static str, kind: Kind, meaning: &'static str) -> Key {
    Key { name, kind, meaning, required: false }
}

fn required(name: &'static str, kind: Kind, meaning: &'static str) -> Key {
    Key { name, kind, meaning, required: true }
}

#[derive(Clone)]
pub enum Kind {
    Flag,
    /// The least and the most.
    Number(i64, i64),
    Choice(&'static [&'static str]),
    /// What it is called, and the pattern that it matches.
    Text(&'static str, &'static str),
    List(Box<Kind>),
    Either(Vec<Kind>),
    Table(Vec<Key>),
}

impl Kind {
    fn list(self) -> Self {
        Self::List(Box::new(self))
    }

    fn or(self, other: Self) -> Self {
        Self::Either(vec![self, other])
    }

    fn one_or_more(self) -> Self {
        self.clone().or(self.list())
    }

    fn entries(keys: Vec<Key>) -> Self {
        Self::Table(keys).list()
    }

    /// Those of a table, or of each in a list of tables.
    pub fn keys(&self) -> Option<&[Key]> {
        match self {
            Self::Table(keys) => Some(keys),
            Self::List(item) => item.keys(),
            _ => None,
        }
    }

    pub fn repeats(&self) -> bool {
        matches!(self, Self::List(_))
    }

    fn json_schema(&self) -> Json {
        match self {
            Self::Flag => json!({"type": "boolean"}),
            Self::Number(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
            Self::Choice(words) => json!({"type": "string", "enum": words}),
            Self::Text(_, pattern) => json!({"type": "string", "pattern": format!("^(?:{pattern})$")}),
            Self::List(item) => json!({"type": "array", "items": item.json_schema()}),
            Self::Either(kinds) => json!({"anyOf": kinds.iter().map(Self::json_schema).collect::<Json>()}),
            Self::Table(keys) => {
                let property = |key: &Key| {
                    let mut schema = key.kind.json_schema();
                    schema["description"] = key.meaning.into();
                    (key.name.to_owned(), schema)
                };
                json!({
                    "type": "object",
                    "properties": keys.iter().map(property).collect::<Map<_, _>>(),
                    "required": keys.iter().filter(|key| key.required).map(|key| key.name).collect::<Json>(),
                    "additionalProperties": false,
                })
            }
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let any_of = |options: Vec<String>| options.join(" | ");
        match self {
            Self::Flag => f.write_str("true | false"),
            Self::Number(least, most) if least == most => write!(f, "{least}"),
            Self::Number(least, most) => write!(f, "{least} to {most}"),
            Self::Choice(words) => {
                f.write_str(&any_of(words.iter().map(|word| format!("{word:?}")).collect()))
            }
            Self::Text(what, _) => write!(f, "\"{}\"", what.to_uppercase()),
            Self::List(item) => write!(f, "[{item}, ...]"),
            Self::Either(kinds) => f.write_str(&any_of(kinds.iter().map(Self::to_string).collect())),
            Self::Table(_) => f.write_str("{ ... }"),
        }
    }
}

impl File {
    /// In draft 7, which every editor reads.
    pub fn json_schema(&self) -> String {
        let mut schema = Kind::Table(self.keys.clone()).json_schema();
        schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
        schema["title"] = format!("Switchback {} file, version 1", self.kind).into();
        schema["description"] = format!("Says {}. `switchback check` checks more.", self.summary).into();
        format!("{schema:#}\n")
    }
}
