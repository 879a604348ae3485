//! What is installed beside the program, and what takes it out of the checkout.

mod containerlab;
mod limits;
mod package;
mod schemas;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::commands::assert_fails;
use crate::harness::{SWITCHBACK, succeed};

const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

fn switchback(folder: impl AsRef<Path>, words: &str) -> Command {
    let mut command = Command::new(SWITCHBACK);
    command.args(words.split_whitespace()).current_dir(folder);
    command
}

/// Runs a script with Debian's Python, which has the validator and the YAML reader, and reads the JSON it prints.
fn python(script: &str, arguments: &[impl AsRef<std::ffi::OsStr>]) -> Value {
    serde_json::from_str(&succeed(Command::new("/usr/bin/python3").args(["-c", script]).args(arguments)))
        .unwrap()
}

/// The name and the text of each built-in node file and lab file.
fn examples() -> Vec<(String, String)> {
    let list = succeed(&mut switchback("/", "example"));
    let names = list.lines().skip(1).filter_map(|line| line.split(' ').next());
    let examples = names.map(|name| (name.into(), succeed(&mut switchback("/", &format!("example {name}")))));
    examples.filter(|(_, text)| text.contains("\nversion = 1") && !text.contains("\nfiles = ")).collect()
}

#[test]
fn every_example_is_built_in_and_valid_outside_the_checkout() {
    let (folder, examples) = (TempDir::new().unwrap(), examples());
    for (name, text) in &examples {
        fs::write(folder.path().join("saved.toml"), text).unwrap();
        succeed(&mut switchback(&folder, "check saved.toml"));
        assert!(!text.contains("examples/"), "{name} speaks of the checkout");
    }
    let in_checkout = succeed(
        Command::new("find")
            .args(["examples", "-name", "*.toml", "!", "-name", "network.toml"])
            .current_dir(CHECKOUT),
    );
    assert_eq!(examples.len(), in_checkout.lines().count());
    let [plain, as_file] =
        ["example linear", "example Linear.toml"].map(|words| succeed(&mut switchback("/", words)));
    assert_eq!(plain, as_file);
    assert_fails(&mut switchback("/", "example liner"), 2, "a similar value exists: 'linear'");
}

#[test]
fn bash_completes_commands_verbs_and_examples() {
    let script = succeed(&mut switchback("/", "generate completions bash"));
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("script"), script).unwrap();
    for (typed, completed) in [("doc", "doctor"), ("lab dri", "drill"), ("example seg", "segment")] {
        let ask = format!(
            "source ./script; COMP_WORDS=(switchback {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
             _switchback switchback ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[*]}}"
        );
        assert_eq!(succeed(Command::new("bash").args(["-c", &ask]).current_dir(&folder)).trim(), completed);
    }
}
