//! Lists the files that are built in, so that a new example or module needs no change to the code.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let mut source = String::new();
    for folder in ["examples", "yang", "mibs"] {
        let root = fs::canonicalize(Path::new("../..").join(folder))?;
        println!("cargo::rerun-if-changed=../../{folder}");
        source += &format!("pub const {}: &[(&str, &str)] = &[\n", folder.to_uppercase());
        for path in files_under(&root)? {
            let name = path.strip_prefix(&root).map_err(io::Error::other)?;
            let path = Path::new("/../..").join(folder).join(name);
            source +=
                &format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?}))),\n");
        }
        source += "];\n";
    }
    fs::write(Path::new(&env::var("OUT_DIR").map_err(io::Error::other)?).join("built_in.rs"), source)
}

/// Leaves out what editors and labs drop there.
fn files_under(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(files_under(&path)?);
        } else if ["toml", "json", "yml", "yang", "txt"]
            .iter()
            .any(|kind| path.extension() == Some(kind.as_ref()))
        {
            files.push(path);
        }
    }
    files.sort_by_key(|path| path.with_extension(""));
    Ok(files)
}
