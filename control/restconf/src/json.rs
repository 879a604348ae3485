//! JSON that keeps its members in order and repeats, as a request has them or a reply should.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess};
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::error::Error;
use crate::limits::{MAX_NESTING, MAX_VALUES};

#[derive(Debug)]
pub enum Json {
    Object(Vec<(String, Json)>),
    Array(Vec<Json>),
    Scalar(Value),
}

impl Json {
    pub fn member(name: impl Into<String>, value: Self) -> Self {
        Self::Object(vec![(name.into(), value)])
    }

    /// Reads a request's body, which is UTF-8 (RFC 8040 section 5.2). A byte-order mark is ignored, as RFC 8259
    /// section 8.1 allows.
    pub fn parse(body: &[u8]) -> Result<Self, Error> {
        let text = str::from_utf8(body).ok().filter(|text| !text.contains('\0'));
        let text =
            text.ok_or_else(|| Error::malformed("the body is in another encoding; save it as UTF-8"))?;
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        if text.trim().is_empty() {
            return Err(Error::malformed("the body is empty; send the resource as JSON"));
        }
        let Size { nesting, values } = Size::of(text);
        if values > MAX_VALUES {
            return Err(Error::too_big(format!("the body is over the limit of {MAX_VALUES} values")));
        }
        if nesting > MAX_NESTING {
            return Err(Error::too_big(format!(
                "the body nests deeper than the limit of {MAX_NESTING} levels"
            )));
        }
        serde_json::from_str(text).map_err(|error| Error::malformed(explain(text, &error)))
    }
}

/// What a text would take to parse, by its punctuation outside strings.
pub struct Size {
    pub nesting: usize,
    /// An empty object or array counts as having one.
    pub values: usize,
}

impl Size {
    pub fn of(text: &str) -> Self {
        let (mut size, mut depth, mut quoted) = (Self { nesting: 0, values: 1 }, 0_usize, false);
        let mut bytes = text.bytes();
        while let Some(byte) = bytes.next() {
            match byte {
                b'\\' => drop(bytes.next()),
                b'"' => quoted = !quoted,
                b',' if !quoted => size.values += 1,
                b'{' | b'[' if !quoted => {
                    depth += 1;
                    size.values += 1;
                    size.nesting = size.nesting.max(depth);
                }
                b'}' | b']' if !quoted => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        size
    }
}

/// Names the cause, if the parser stopped at something that people often put in JSON.
fn explain(text: &str, error: &serde_json::Error) -> String {
    let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let cause = match line[line.floor_char_boundary(error.column().saturating_sub(1))..].chars().next() {
        Some('<') => "; this server takes no XML",
        Some('/' | '#') => "; JSON has no comments",
        Some('\'' | '\u{201c}' | '\u{201d}') => "; use straight double quotes",
        Some('\u{a0}' | '\u{202f}' | '\u{200b}' | '\u{feff}' | '\x1a') => {
            "; there is an invisible character, so retype it"
        }
        Some('@') => "; curl reads a file only with --data-binary @FILE",
        Some('`') => "; remove the Markdown fence",
        Some('N' | 'I') => "; JSON has no NaN, None or Infinity",
        Some('T' | 'F') => "; write true or false, in lower case",
        _ => "",
    };
    format!("the body is not JSON: {error}{cause}")
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Object(members) => {
                serializer.collect_map(members.iter().map(|(name, value)| (name, value)))
            }
            Self::Array(items) => items.serialize(serializer),
            Self::Scalar(value) => value.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Visitor)
    }
}

struct Visitor;

macro_rules! scalars {
    ($($visit:ident: $kind:ty),*) => {$(
        fn $visit<E>(self, value: $kind) -> Result<Json, E> {
            Ok(Json::Scalar(value.into()))
        }
    )*};
}

impl<'de> de::Visitor<'de> for Visitor {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        collect(|| items.next_element()).map(Json::Array)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Json, A::Error> {
        collect(|| members.next_entry()).map(Json::Object)
    }
}

/// With no spare room, which would be most of the memory of a body of short arrays.
fn collect<T, E>(mut next: impl FnMut() -> Result<Option<T>, E>) -> Result<Vec<T>, E> {
    let mut items = std::iter::from_fn(|| next().transpose()).collect::<Result<Vec<_>, _>>()?;
    items.shrink_to_fit();
    Ok(items)
}
