//! Reading a design from whichever kind of file describes it.

use std::path::Path;

use switchback_config::file::{BadFile, Source};
use switchback_model::Model;
use switchback_plan::{Plan, is_lab_file};

use crate::design::Design;
use crate::network_file::{NETWORK_FILE, is_network_file, read_network_file};

impl Design {
    /// Reads a lab file, a network file, or the network file of a directory.
    pub fn load(path: &Path) -> Result<Self, BadFile> {
        let path = if path.is_dir() { &path.join(NETWORK_FILE) } else { path };
        let source = Source::open(path)?;
        if is_lab_file(&source) && !is_network_file(&source) {
            Self::of_lab(&Plan::of_file(path, &source)?)
        } else if source.mentions("name") && !is_network_file(&source) {
            let remedy =
                "list it and its neighbours in a network file, as in `files = [\"a.toml\", \"z.toml\"]`";
            Err(BadFile::whole(source.name(), format!("is the file of one node; {remedy}")))
        } else {
            let directory = path.parent().unwrap_or(path);
            read_network_file(&source, |file| Model::load(&directory.join(file)))
        }
    }
}
