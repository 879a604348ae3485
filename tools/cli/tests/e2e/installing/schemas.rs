//! The JSON Schemas, against a real validator and against the reader.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};
use switchback_model::Model;
use switchback_model::reader::{Problem, Source};
use switchback_plan::{Plan, is_lab_file};
use tempfile::TempDir;

use super::{examples, python, switchback};
use crate::harness::{example_text, succeed};

/// Takes a schema and TOML files, and prints for each file where it breaks the schema.
const VALIDATE: &str = "
import json, pathlib, sys, tomllib
from jsonschema import Draft7Validator
schema = json.loads(pathlib.Path(sys.argv[1]).read_text())
Draft7Validator.check_schema(schema)
def errors(path: str) -> list[str]:
    found = Draft7Validator(schema).iter_errors(tomllib.loads(pathlib.Path(path).read_text()))
    return sorted('.'.join(map(str, error.path)) for error in found)
print(json.dumps([errors(path) for path in sys.argv[2:]]))
";

fn schemas() -> TempDir {
    let folder = TempDir::new().unwrap();
    succeed(&mut switchback(&folder, "generate schemas ."));
    folder
}

fn validate(folder: &TempDir, kind: &str, texts: &[String]) -> Value {
    let mut paths = vec![folder.path().join(format!("{kind}.schema.json"))];
    for (number, text) in texts.iter().enumerate() {
        paths.push(folder.path().join(format!("{number}.toml")));
        fs::write(&paths[number + 1], text).unwrap();
    }
    python(VALIDATE, &paths)
}

#[test]
fn every_example_and_every_derived_node_file_is_valid_and_mistakes_are_not() {
    let folder = schemas();
    let texts = examples().into_iter().map(|(_, text)| text);
    let (labs, mut nodes): (Vec<_>, Vec<_>) = texts.partition(|text| is_lab_file(&Source::new("", text)));
    let plans = labs.iter().map(|text| Plan::parse("lab", text).unwrap());
    nodes.extend(plans.flat_map(|plan| plan.nodes).map(|node| node.file.to_string()));
    for (kind, texts) in [("lab", labs), ("node", nodes)] {
        assert_eq!(validate(&folder, kind, &texts), json!(vec![[""; 0]; texts.len()]), "{kind}");
    }

    let mistakes = example_text("two-machines/a").replace("= 1003", "= 3").replace("5min", "5");
    let mistakes = mistakes.replace("\"psc\"", "\"pcs\"").replace("tunnel_num = 2", "tunnel = 2");
    let places = json!([["group.0.mode", "group.0.wait_to_restore", "lsp.1.oam", "service.0.in_label"]]);
    assert_eq!(validate(&folder, "node", &[mistakes]), places);
}

/// What makes the reader look at the keys that depend on another, by the end of a table's path.
const SETTINGS: [(&str, &str); 9] = [
    ("oam", "continuity = 'ccm'"),
    ("oam", "peer_node_id = 2"),
    ("group", "mode = 'pre-standard'"),
    ("ethernet_ring", "role = 'owner'"),
    ("service", "hitless = true\nin_order = true"),
    ("service", "status = true"),
    ("lsp", "ring = 'r'"),
    ("west", "ring = 'r'"),
    ("east", "ring = 'r'"),
];
/// Keys that the reader knows only so as to say why they don't belong there.
const REFUSED: [(&str, &[&str]); 2] =
    [("node.lsp", &["interconnection"]), ("lab.oam", &["meg_id", "mep_id", "peer_mep_id", "discriminator"])];

/// One table of a schema, in a file that has only the tables above it.
struct Place<'a> {
    kind: &'a str,
    /// Each table's key, and whether it is in a list.
    path: Vec<(&'a str, bool)>,
}

impl<'a> Place<'a> {
    fn name(&self) -> String {
        self.path.iter().fold(self.kind.into(), |name, (key, _)| format!("{name}.{key}"))
    }

    /// What the reader says of `key = value` here, under each of the settings.
    fn complaints(&self, key: &str, value: &str) -> Vec<String> {
        let settings =
            SETTINGS.iter().filter(|(end, _)| self.name().ends_with(end)).map(|(_, setting)| *setting);
        let read = |setting: &str| {
            let top = match self.kind {
                "node" => "version = 1\nname = 'a'",
                _ => "version = 1\nnodes = ['a', 'b']\nlinks = ['a-b']",
            };
            let is_other = |line: &&str| !line.starts_with(&format!("{key} "));
            let mut lines: Vec<String> =
                top.lines().filter(|line| is_other(line) || !self.path.is_empty()).map(Into::into).collect();
            let mut header = String::new();
            for (key, repeats) in &self.path {
                header = format!("{header}.{key}").trim_start_matches('.').into();
                lines.push(if *repeats { format!("[[{header}]]") } else { format!("[{header}]") });
            }
            lines
                .extend(setting.lines().filter(is_other).map(Into::into).chain([format!("{key} = {value}")]));
            let source = Source::new("file.toml", lines.join("\n"));
            let bad = if self.kind == "node" {
                Model::read(&source).err()
            } else {
                Plan::read("lab", &source).err()
            };
            let is_here = |problem: &Problem| problem.line == lines.len() && problem.key.ends_with(key);
            bad.into_iter()
                .flat_map(|bad| bad.problems)
                .filter(is_here)
                .map(|problem| problem.message)
                .collect::<Vec<_>>()
        };
        [""].into_iter().chain(settings).flat_map(read).collect()
    }

    /// Adds each way in which `schema` differs from the reader, here and in the tables below.
    fn compare(&self, schema: &'a Value, differences: &mut Vec<String>) {
        let (name, properties) = (self.name(), schema["properties"].as_object().unwrap());
        let complaints = self.complaints("no_such_thing", "1");
        let lists =
            complaints.iter().filter_map(|message| message.strip_prefix("unknown key; the keys here are "));
        let mut known: BTreeSet<_> = lists.flat_map(|list| list.split(", ")).collect();
        let as_refused = if self.kind == "lab" && known.contains("multiplier") { "lab.oam" } else { &name };
        for (_, keys) in REFUSED.iter().filter(|(place, _)| *place == as_refused) {
            known.retain(|key| !keys.contains(key));
        }
        let described = properties.keys().map(String::as_str).collect();
        differences
            .extend(known.difference(&described).map(|key| format!("{name}.{key} is not in the schema")));
        differences
            .extend(described.difference(&known).map(|key| format!("{name}.{key} is not in the reader")));

        for (key, schema) in properties {
            let table = if schema["type"] == "array" { &schema["items"] } else { schema };
            if table["type"] == "object" {
                let path = [&self.path[..], &[(key, schema["type"] == "array")]].concat();
                Self { kind: self.kind, path }.compare(table, differences);
            } else if !self.reads_as(key, schema) {
                differences.push(format!("{name}.{key} has another type, range or choice in the reader"));
            }
        }
    }

    fn reads_as(&self, key: &str, schema: &Value) -> bool {
        let says = |value: &dyn ToString, words: &str| {
            self.complaints(key, &value.to_string()).iter().any(|message| message.contains(words))
        };
        match schema["type"].as_str() {
            Some("boolean") => says(&7, "expected true or false"),
            Some("integer") => {
                let [least, most] =
                    ["minimum", "maximum"].map(|end| i128::from(schema[end].as_i64().unwrap()));
                let is_refused = |number: i128| {
                    let refusals =
                        ["out of range", "is reserved", "expected a", "reads version", "; use 1 to"];
                    refusals.iter().any(|words| says(&number, words))
                };
                !is_refused(least) && !is_refused(most) && is_refused(least - 1) && is_refused(most + 1)
            }
            Some("string") if let Some(words) = schema["enum"].as_array() => {
                let words: Vec<_> = words.iter().map(Value::to_string).collect();
                let list = format!("is not a choice; use {}", words.join(" or "));
                self.complaints(key, "'#'").iter().any(|message| message.ends_with(&list))
            }
            Some("string") => {
                ["text", "a duration", "a rate"].iter().any(|what| says(&true, &format!("expected {what}")))
            }
            _ => true,
        }
    }
}

#[test]
fn the_schemas_have_the_readers_keys_ranges_and_choices() {
    let (folder, mut differences) = (schemas(), Vec::new());
    for kind in ["node", "lab"] {
        let schema =
            serde_json::from_slice(&fs::read(folder.path().join(format!("{kind}.schema.json"))).unwrap());
        Place { kind, path: Vec::new() }.compare(&schema.unwrap(), &mut differences);
    }
    assert!(differences.is_empty(), "mend tools/cli/src/generate/schema:\n{}", differences.join("\n"));
}
