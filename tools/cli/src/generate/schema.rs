//! The schemas of the files that users write, and the tables in them.

use serde_json::Value as Json;
use switchback_config::lab::LabFile;
use switchback_config::network::NetworkFile;
use switchback_config::node::NodeFile;
use switchback_config::schema;

pub struct File {
    /// `node`, `lab` or `network`.
    pub kind: &'static str,
    pub schema: Json,
}

pub fn files() -> [File; 3] {
    [
        ("node", schema::of::<NodeFile>()),
        ("lab", schema::of::<LabFile>()),
        ("network", schema::of::<NetworkFile>()),
    ]
    .map(|(kind, schema)| File { kind, schema })
}

impl File {
    pub fn summary(&self) -> &str {
        self.schema["description"].as_str().unwrap_or_default()
    }

    pub fn json_schema(&self) -> String {
        let mut schema = self.schema.clone();
        schema["title"] = format!("Switchback {} file, version 1", self.kind).into();
        schema["description"] = format!("{} `switchback check` checks more.", self.summary()).into();
        format!("{schema:#}\n")
    }
}
