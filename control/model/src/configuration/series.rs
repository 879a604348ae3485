//! Spells out an entry with `count`, so that one of its members can be read or changed alone.

use serde_json::Value;

use crate::reader::Keys;
use crate::sections::COUNTED_KEYS;

/// The keys that may name another series.
const REFERENCES: [&str; 4] = ["port", "over", "working", "protection"];

/// A number, which a file may have in quotes.
pub(super) fn number(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.trim().parse().ok())
}

/// The keys of the member that is `offset` after the first. `is_series` is asked of a key and the name in it.
pub(super) fn member(keys: &Keys, offset: i64, is_series: &impl Fn(&str, &str) -> bool) -> Keys {
    let step = |(key, value): (&String, &Value)| {
        let value = match (value, number(value)) {
            (Value::Object(keys), _) => member(keys, offset, is_series).into(),
            // An explicit null is the same for all.
            (_, Some(0 | 2)) if key == "out_label" => value.clone(),
            (_, Some(first)) if COUNTED_KEYS.contains(&&key[..]) => (first + offset).into(),
            (Value::String(name), _) if REFERENCES.contains(&&key[..]) && is_series(key, name.trim()) => {
                format!("{}-{}", name.trim(), offset + 1).into()
            }
            _ => value.clone(),
        };
        (key.clone(), value)
    };
    keys.iter().map(step).collect()
}
