//! The JSON Schemas, against a real validator.

use std::fs;

use serde_json::{Value, json};
use switchback_config::file::Source;
use switchback_config::schema;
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

#[test]
fn the_manuals_tables_of_keys_are_current_and_whole() {
    let (folder, mut marks) = (schemas(), Vec::new());
    for page in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs")).unwrap().map(Result::unwrap)
    {
        if let Ok(text) = fs::read_to_string(page.path()) {
            let tables = text.lines().filter_map(|line| line.strip_prefix("<!-- keys: ")?.split(' ').next());
            marks.extend(tables.map(String::from));
            fs::write(folder.path().join(page.file_name()), text).unwrap();
        }
    }
    let rewritten = succeed(&mut switchback(&folder, "generate key-tables ."));
    assert_eq!(rewritten, "", "run `switchback generate key-tables docs`");

    let mut tables = Vec::new();
    for kind in ["node", "lab", "network"] {
        let schema = fs::read(folder.path().join(format!("{kind}.schema.json"))).unwrap();
        list_tables(kind, &serde_json::from_slice(&schema).unwrap(), &mut tables);
    }
    for (path, keys) in &tables {
        assert!(
            tables.iter().any(|(shown, same)| same == keys && marks.contains(shown)),
            "no page has {path}"
        );
    }
}

fn list_tables(path: &str, table: &Value, tables: &mut Vec<(String, Value)>) {
    tables.push((path.into(), table["properties"].clone()));
    for key in schema::keys(table) {
        if let Some(table) = key.table() {
            list_tables(&format!("{path}.{}", key.name), table, tables);
        }
    }
}
