//! The keys of a file, from the JSON Schema that schemars derives.
//!
//! A schema has each key's usual spelling and its own range. The loader takes more spellings, and keys are also checked
//! against each other.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value as Json};

/// The schema of a file or a table, in draft 7, which every editor reads.
pub fn of<T: JsonSchema>() -> Json {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let settings = settings.with_transform(RecursiveTransform(without_null));
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// TOML has no null: an optional key is left out.
fn without_null(schema: &mut Schema) {
    if let Some(Json::Array(words)) = schema.get_mut("enum") {
        words.retain(|word| !word.is_null());
    }
    if let Some(kind @ Json::Array(_)) = schema.get_mut("type") {
        *kind = kind[0].take();
    }
    if let Some(Json::Array(options)) = schema.get_mut("anyOf")
        && options.last().is_some_and(|last| last["type"] == "null")
        && let Json::Object(only) = options[0].take()
    {
        schema.remove("anyOf");
        for (keyword, value) in only {
            schema.ensure_object().entry(keyword).or_insert(value);
        }
    }
}

/// One key of a table.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub name: &'a str,
    pub schema: &'a Json,
    pub is_required: bool,
}

/// A table's required keys, then its other values, and then its sub-tables, each in the order of the alphabet.
pub fn keys(table: &Json) -> Vec<Key<'_>> {
    let required = table["required"].as_array().map_or(&[][..], Vec::as_slice);
    let rank = |name: &str| required.iter().position(|key| key == name).unwrap_or(usize::MAX);
    let properties = table["properties"].as_object().into_iter().flatten();
    let mut keys: Vec<_> = properties
        .map(|(name, schema)| Key { name, schema, is_required: rank(name) != usize::MAX })
        .collect();
    keys.sort_by_key(|key| (rank(key.name), key.table().is_some()));
    keys
}

/// A table with only its required keys, each with its example.
pub fn example(table: &Json) -> Map<String, Json> {
    keys(table)
        .iter()
        .filter(|key| key.is_required)
        .map(|key| (key.name.into(), key.example().clone()))
        .collect()
}

impl<'a> Key<'a> {
    /// The schema of its sub-table, or of each of its entries.
    pub fn table(&self) -> Option<&'a Json> {
        [self.schema, &self.schema["items"]].into_iter().find(|schema| schema["type"] == "object")
    }

    /// Whether it is a list of tables, as `[[lsp]]` is.
    pub fn has_entries(&self) -> bool {
        self.schema["items"]["type"] == "object"
    }

    pub fn example(&self) -> &'a Json {
        &self.schema["examples"][0]
    }

    /// What can be written, in Markdown.
    pub fn values(&self) -> &'a str {
        match self.table() {
            Some(_) if self.has_entries() => "list of tables",
            Some(_) => "table",
            None => self.schema["title"].as_str().unwrap_or_default(),
        }
    }

    /// Its doc comment up to "Default:", and what follows that.
    pub fn meaning_and_default(&self) -> (String, Option<String>) {
        let text = self.schema["description"].as_str().unwrap_or_default().replace('\n', " ");
        match text.split_once(" Default: ") {
            Some((meaning, default)) => (meaning.into(), Some(default.trim_end_matches('.').into())),
            None => (text, None),
        }
    }
}
