//! Writing a plan's node files, for a lab or for an export.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use switchback_plan::Node;

/// Writes each node's file as `<node>.toml`, and returns their paths.
pub fn write_node_files(nodes: &[Node], directory: &Path) -> Result<Vec<PathBuf>> {
    let write = |node: &Node| {
        let path = directory.join(format!("{}.toml", node.name));
        fs::create_dir_all(directory)
            .and_then(|()| fs::write(&path, node.file.to_string()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    };
    nodes.iter().map(write).collect()
}
