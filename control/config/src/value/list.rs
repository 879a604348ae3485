//! Lists of values.

use std::ops::Deref;

use serde_json::{Value as Json, json};

use super::{Value, expected, serde_value};

/// The longest list that has a use is a full mesh of a lab's nodes, with 31,125 links.
const MAX_ITEMS: usize = 65_536;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct List<T>(pub Vec<T>);

impl<T: Value> Value for List<T> {
    fn read(written: &Json) -> Result<Self, String> {
        let items = written.as_array().ok_or_else(|| expected("a list in square brackets", written))?;
        if items.len() > MAX_ITEMS {
            return Err(format!("a list has at most {MAX_ITEMS} values; shorten it"));
        }
        items.iter().map(T::read).collect::<Result<_, _>>().map(Self)
    }

    fn write(&self) -> Json {
        self.0.iter().map(T::write).collect()
    }

    fn schema() -> Json {
        let item = T::schema();
        json!({"title": format!("list of: {}", title(&item)), "type": "array", "items": item})
    }
}
serde_value!([T: Value] List<T>);

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(Vec::from_iter(items))
    }
}

/// A list that needs no brackets if it has one item, and is never empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OneOrMore<T>(pub Vec<T>);

impl<T: Value> Value for OneOrMore<T> {
    fn read(written: &Json) -> Result<Self, String> {
        match written {
            Json::Array(items) if items.is_empty() => Err("is an empty list; fill it, or remove it".into()),
            Json::Array(_) => List::read(written).map(|List(items)| Self(items)),
            _ => Ok(Self(vec![T::read(written)?])),
        }
    }

    fn write(&self) -> Json {
        self.0.iter().map(T::write).collect()
    }

    fn schema() -> Json {
        let item = T::schema();
        json!({"title": format!("{}, or a list", title(&item)), "anyOf": [item, List::<T>::schema()]})
    }
}
serde_value!([T: Value] OneOrMore<T>);

fn title(schema: &Json) -> &str {
    schema["title"].as_str().unwrap_or_default()
}
