//! The manual's tables of keys.
//!
//! A page marks a table's place with `<!-- keys: node.lsp -->`. The table follows the mark, and ends at a blank line.
//! `<!-- keys: lab.group except node.group -->` leaves out the keys that another table describes alike, and names them.
//! `<!-- drivers -->` marks the table of drivers.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value as Json;
use switchback_config::schema::{self, Key};

use super::schema::{File, files};

/// Rewrites the tables in each page of a folder.
pub(super) fn update(folder: &Path) -> Result<()> {
    let files = files();
    for page in fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))? {
        let path = page?.path();
        if path.extension().is_some_and(|extension| extension == "md") {
            let old = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
            let new = with_tables(&old, &files).with_context(|| path.display().to_string())?;
            if new != old {
                super::write_files(folder, &[(path.file_name().unwrap_or_default(), new)])?;
            }
        }
    }
    Ok(())
}

fn with_tables(page: &str, files: &[File]) -> Result<String> {
    let mut text = String::new();
    let mut lines = page.lines().peekable();
    while let Some(line) = lines.next() {
        text.extend([line, "\n"]);
        if line == "<!-- drivers -->" {
            while lines.next_if(|line| !line.is_empty()).is_some() {}
            text += &super::drivers::table();
        }
        if let Some(mark) = line.strip_prefix("<!-- keys: ").and_then(|rest| rest.strip_suffix(" -->")) {
            while lines.next_if(|line| !line.is_empty()).is_some() {}
            let (own, other) =
                mark.split_once(" except ").map_or((mark, None), |(own, other)| (own, Some(other)));
            text += &table(
                find(files, own)?,
                other.map(|path| Ok::<_, anyhow::Error>((path, find(files, path)?))).transpose()?,
            );
        }
    }
    Ok(text)
}

fn find<'a>(files: &'a [File], path: &str) -> Result<&'a Json> {
    let mut names = path.split('.');
    let kind = names.next();
    let top = files.iter().find(|file| Some(file.kind) == kind).map(|file| &file.schema);
    let below = |table, name| schema::keys(table).iter().find(|key| key.name == name)?.table();
    top.and_then(|top| names.try_fold(top, below)).with_context(|| format!("no file has a table `{path}`"))
}

fn table(own: &Json, other: Option<(&str, &Json)>) -> String {
    let is_shared = |key: &Key| other.is_some_and(|(_, other)| other["properties"][key.name] == *key.schema);
    let (shared, keys): (Vec<_>, Vec<_>) = schema::keys(own).into_iter().partition(is_shared);
    let mut text = String::from("| Key | Values | Default | Meaning |\n|---|---|---|---|\n");
    for key in keys {
        let (meaning, default) = key.meaning_and_default();
        let default = default.unwrap_or_else(|| "required".into());
        text += &format!("| `{}` | {} | {default} | {meaning} |\n", key.name, key.values());
    }
    if let Some((path, _)) = other.filter(|_| !shared.is_empty()) {
        let place = match path.split_once('.') {
            Some((file, table)) => format!("in a {file} file's `{table}`"),
            None => format!("at the top of a {path} file"),
        };
        let names: Vec<_> = shared.iter().map(|key| format!("`{}`", key.name)).collect();
        text += &format!("| {} | | | As {place}. |\n", names.join(", "));
    }
    text
}
