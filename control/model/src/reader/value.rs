//! The kinds of value that a key can have.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use switchback_wire::Mac;
use toml::de::DeValue;

use super::duration;
use super::names::nearest;
use crate::Rate;

/// Of a list of values. The longest that has a use is a full mesh of a lab's nodes, with 31,125 links.
const MAX_ITEMS: usize = 65_536;

/// What a TOML value can be read as. An error says what is wrong and what to write instead.
pub trait Value: Sized {
    fn read(value: &DeValue) -> Result<Self, String>;
}

/// Reads text as it would be read between a file's quotes.
pub fn read_text<T: Value>(text: &str) -> Result<T, String> {
    T::read(&DeValue::String(text.into()))
}

fn expected(what: &str, value: &DeValue) -> String {
    match value {
        DeValue::String(text) => format!("expected {what}, found {text:?}"),
        DeValue::Integer(number) => format!("expected {what}, found {number}"),
        DeValue::Float(number) => format!("expected {what}, found {number}"),
        other => format!("expected {what}, found {}", other.type_str()),
    }
}

impl Value for String {
    fn read(value: &DeValue) -> Result<Self, String> {
        value.as_str().map(|text| text.trim().into()).ok_or_else(|| expected("text in quotes", value))
    }
}

impl Value for bool {
    fn read(value: &DeValue) -> Result<Self, String> {
        let quoted = || value.as_str()?.trim().to_ascii_lowercase().parse().ok();
        value.as_bool().or_else(quoted).ok_or_else(|| expected("true or false", value))
    }
}

impl Value for i64 {
    fn read(value: &DeValue) -> Result<Self, String> {
        let number = match value {
            DeValue::Integer(number) => Self::from_str_radix(number.as_str(), number.radix()).ok(),
            DeValue::String(text) => text.trim().parse().ok(),
            _ => None,
        };
        number.ok_or_else(|| expected("a whole number", value))
    }
}

macro_rules! unsigned_value {
    ($($unsigned:ty),*) => {$(
        impl Value for $unsigned {
            fn read(value: &DeValue) -> Result<Self, String> {
                let number = i64::read(value)?;
                Self::try_from(number).map_err(|_| format!("{number} is out of range; use 0 to {}", Self::MAX))
            }
        }
    )*};
}
unsigned_value!(u8, u16, u32);

impl Value for Duration {
    fn read(value: &DeValue) -> Result<Self, String> {
        match value {
            DeValue::String(text) => duration::parse(text),
            DeValue::Integer(number) if number.as_str() == "0" => Ok(Self::ZERO),
            _ => Err(expected("a duration with its unit, such as \"10ms\" or \"5min\"", value)),
        }
    }
}

impl Value for Rate {
    fn read(value: &DeValue) -> Result<Self, String> {
        let text =
            value.as_str().ok_or_else(|| expected("a rate with its unit, such as \"100Mbit/s\"", value))?;
        text.trim().parse()
    }
}

impl Value for Mac {
    fn read(value: &DeValue) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}

/// Identifiers such as RFC 6370's Node_ID are written as an address or as a number.
impl Value for Ipv4Addr {
    fn read(value: &DeValue) -> Result<Self, String> {
        let dotted = value.as_str().and_then(|text| text.trim().parse().ok());
        dotted
            .or_else(|| u32::read(value).ok().map(Self::from))
            .ok_or_else(|| expected("four numbers with dots, such as \"10.0.0.1\"", value))
    }
}

/// Where to listen.
impl Value for SocketAddr {
    fn read(value: &DeValue) -> Result<Self, String> {
        let text = String::read(value)?;
        match text.replace("localhost", "127.0.0.1").parse::<Self>() {
            Ok(address) if address.port() != 0 => Ok(address),
            _ => Err(format!(
                "{text:?} is not an address with a port; write \"127.0.0.1:8080\" or \"[::]:443\""
            )),
        }
    }
}

/// A full path, so that a file means the same wherever the daemon is started.
impl Value for PathBuf {
    fn read(value: &DeValue) -> Result<Self, String> {
        match String::read(value)? {
            path if path.starts_with('/') => Ok(path.into()),
            path => Err(format!("{path:?} is not a full path; start it with `/`")),
        }
    }
}

/// An address with its prefix length, which is 24 if none is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subnet(pub Ipv4Addr, pub u8);

impl Value for Subnet {
    fn read(value: &DeValue) -> Result<Self, String> {
        let text = String::read(value)?;
        let (address, length) = text.split_once('/').unwrap_or((&text, "24"));
        match (address.parse(), length.parse()) {
            (Ok(address), Ok(length @ 1..=31)) => Ok(Self(address, length)),
            _ => Err(format!("{text:?} is not an IPv4 address; write it as \"192.0.2.1/24\"")),
        }
    }
}

impl<T: Value> Value for Vec<T> {
    fn read(value: &DeValue) -> Result<Self, String> {
        let items = value.as_array().ok_or_else(|| expected("a list in square brackets", value))?;
        if items.len() > MAX_ITEMS {
            return Err(format!("a list has at most {MAX_ITEMS} values; shorten it"));
        }
        items.iter().map(|item| T::read(item.get_ref())).collect()
    }
}

/// A list, which needs no brackets if it has one item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OneOrMore<T>(pub Vec<T>);

impl<T: Value> Value for OneOrMore<T> {
    fn read(value: &DeValue) -> Result<Self, String> {
        match value {
            DeValue::Array(items) if items.is_empty() => {
                Err("is an empty list; fill it, or remove it".into())
            }
            DeValue::Array(_) => Vec::read(value).map(Self),
            _ => Ok(Self(vec![T::read(value)?])),
        }
    }
}

/// A value, or `"off"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrOff<T>(pub Option<T>);

impl<T: Value> Value for OrOff<T> {
    fn read(value: &DeValue) -> Result<Self, String> {
        match value {
            DeValue::Boolean(false) => Ok(Self(None)),
            DeValue::String(word) if word.trim().eq_ignore_ascii_case("off") => Ok(Self(None)),
            _ => T::read(value).map(|value| Self(Some(value))),
        }
    }
}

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

/// Text as a TOML string.
pub fn quote(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
