//! Data trees, whatever their schema.
//!
//! A tree is RFC 7951's JSON in canonical form, except that a list or a leaf-list is an object: each instance
//! stands under its keys as a URI spells them. So a path is a series of look-ups, and a merge is one of objects.
//! A configuration tree is always [settled](settle).

mod decode;
mod edit;
mod fields;
mod path;
mod render;
mod settle;

pub use decode::decode_input;
pub use edit::{Operation, Outcome};
pub use fields::Fields;
pub use path::{Path, key_of};
pub use render::{Content, Filter};
use serde_json::{Map, Value};
pub use settle::settle;

/// A list from its entries.
pub fn instances(keys: &[impl AsRef<str>], entries: impl IntoIterator<Item = Value>) -> Value {
    let keyed = |entry: Value| (key_of(keys.iter().map(|key| &entry[key.as_ref()])), entry);
    entries.into_iter().map(keyed).collect::<Map<_, _>>().into()
}

pub fn leaf_list(values: impl IntoIterator<Item = impl Into<Value>>) -> Value {
    values.into_iter().map(Into::into).map(|value| (key_of([&value]), value)).collect::<Map<_, _>>().into()
}

/// The instances of a list or a leaf-list, which may be absent.
pub fn each(list: &Value) -> impl Iterator<Item = (&String, &Value)> {
    list.as_object().into_iter().flatten()
}

pub fn each_mut(list: Option<&mut Value>) -> impl Iterator<Item = &mut Value> {
    list.and_then(Value::as_object_mut).into_iter().flat_map(Map::values_mut)
}

/// Adds to `target`, and replaces its leaves. A null adds nothing.
pub fn merge(target: &mut Value, addition: Value) {
    let Value::Object(members) = addition else { return *target = addition };
    if !target.is_object() {
        *target = Map::new().into();
    }
    for (name, value) in members.into_iter().filter(|(_, value)| !value.is_null()) {
        merge(&mut target[name], value);
    }
}
