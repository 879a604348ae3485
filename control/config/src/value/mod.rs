//! The kinds of value that a key can have.
//!
//! Each type takes every spelling that the manual allows and writes one of them, so equal values compare equal.

mod duration;
mod list;
mod number;
mod rate;
mod text;
mod vlans;

pub use duration::{Human, Time, TimeOrOff};
pub use list::{List, OneOrMore};
pub use number::*;
pub use rate::{BitRate, Rate};
use serde_json::{Value as Json, json};
pub use text::*;
pub use vlans::Vlans;

use crate::suggest::nearest;

/// A value of a key. `serde_value!` gives it serde's and schemars' traits.
pub trait Value: Sized {
    /// An error says what is wrong and, after a semicolon, what to write instead.
    fn read(written: &Json) -> Result<Self, String>;
    fn write(&self) -> Json;
    /// The JSON Schema of its usual spelling. The `title` is what the manual says of it.
    fn schema() -> Json;
}

/// The plain value of an optional key.
pub trait Given {
    type Plain;

    fn get(&self) -> Option<Self::Plain>;
}

macro_rules! serde_value {
    ($([$($generics:tt)*])? $type:path) => {
        impl<'de, $($($generics)*)?> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                $crate::value::Value::read(&serde::Deserialize::deserialize(input)?).map_err(serde::de::Error::custom)
            }
        }

        impl<$($($generics)*)?> serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                $crate::value::Value::write(self).serialize(out)
            }
        }

        impl<$($($generics)*)?> schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                std::any::type_name::<Self>().into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                <Self as $crate::value::Value>::schema().try_into().expect("a schema is an object")
            }
        }
    };
}
pub(crate) use serde_value;

/// An enum that is written as one of some words. A variant's first word is its usual one.
macro_rules! choice {
    ($(#[$meta:meta])* pub enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $word:literal $(| $alias:literal)*,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)*
        }

        impl $name {
            pub const ALL: [Self; [$($word),*].len()] = [$(Self::$variant),*];
            const WORDS: &[(&str, Self)] = &[$(($word, Self::$variant), $(($alias, Self::$variant),)*)*];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                $crate::value::choose(word, Self::WORDS)
            }
        }

        impl $crate::value::Value for $name {
            fn read(written: &serde_json::Value) -> Result<Self, String> {
                $crate::value::read_str(written)?.parse()
            }

            fn write(&self) -> serde_json::Value {
                self.name().into()
            }

            fn schema() -> serde_json::Value {
                let title = Self::ALL.map(|choice| format!("`\"{choice}\"`")).join(", ");
                let words: Vec<_> = Self::WORDS.iter().map(|(word, _)| word).collect();
                serde_json::json!({"title": title, "type": "string", "enum": words})
            }
        }
        $crate::value::serde_value!($name);
    };
}
pub(crate) use choice;

/// Finds a word among `choices`, whatever its letter case and whichever of `-`, `_` and space it uses.
pub fn choose<T: Clone>(word: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let plain = |word: &str| word.replace(['-', '_', ' '], "").to_ascii_lowercase();
    let wanted = plain(word);
    if let Some((_, value)) = choices.iter().find(|(name, _)| plain(name) == wanted) {
        return Ok(value.clone());
    }
    let names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
    let guess = nearest(word, choices.iter().map(|(name, _)| *name));
    let guess = guess.map(|name| format!(" (did you mean {name:?}?)")).unwrap_or_default();
    Err(format!("{word:?} is not a choice; use {}{guess}", names.join(" or ")))
}

/// Reads text as it would be read between a file's quotes.
pub fn read_text<T: Value>(text: &str) -> Result<T, String> {
    T::read(&text.into())
}

/// Text, without the spaces around it.
pub(crate) fn read_str(written: &Json) -> Result<&str, String> {
    written.as_str().map(str::trim).ok_or_else(|| expected("text in quotes", written))
}

/// A whole number, which may be in quotes.
fn read_integer(written: &Json) -> Result<i64, String> {
    let quoted = || written.as_str()?.trim().parse().ok();
    written.as_i64().or_else(quoted).ok_or_else(|| expected("a whole number", written))
}

fn expected(what: &str, written: &Json) -> String {
    match written {
        Json::String(text) => format!("expected {what}, found {text:?}"),
        Json::Number(number) => format!("expected {what}, found {number}"),
        _ => format!("expected {what}, found {}", kind_of(written)),
    }
}

/// TOML's word for a value's type.
pub(crate) fn kind_of(written: &Json) -> &'static str {
    match written {
        Json::String(_) => "string",
        Json::Number(number) if !number.is_f64() => "integer",
        Json::Number(_) | Json::Null => "float",
        Json::Bool(_) => "boolean",
        Json::Array(_) => "array",
        Json::Object(_) => "table",
    }
}

fn text_schema(title: &str, pattern: &str) -> Json {
    json!({"title": title, "type": "string", "pattern": format!("^(?:{pattern})$")})
}

fn integer_schema(least: i64, most: i64) -> Json {
    json!({"title": format!("{least} to {most}"), "type": "integer", "minimum": least, "maximum": most})
}
