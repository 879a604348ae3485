//! The `fields` query parameter (RFC 8040 section 4.8.3).

use std::collections::BTreeMap;

use crate::limits::MAX_NESTING;
use crate::schema::Node;

/// The children that are selected, each with those of its own. `None` selects all that is below.
#[derive(Debug, Default)]
pub struct Fields(pub(super) BTreeMap<String, Option<Fields>>);

impl Fields {
    pub fn parse(node: &Node, mut text: &str) -> Result<Self, String> {
        let mut fields = Self::default();
        fields.read_list(node, &mut text, 0)?;
        if text.is_empty() { Ok(fields) } else { Err(format!("expected `;` before {text:?}")) }
    }

    fn read_list(&mut self, node: &Node, text: &mut &str, depth: usize) -> Result<(), String> {
        self.read_path(node, text, depth)?;
        while take(text, ';') {
            self.read_path(node, text, depth)?;
        }
        Ok(())
    }

    fn read_path(&mut self, parent: &Node, text: &mut &str, depth: usize) -> Result<(), String> {
        if depth > MAX_NESTING {
            return Err(format!("it nests deeper than the limit of {MAX_NESTING} levels"));
        }
        let name;
        (name, *text) = text.split_at(text.find(['/', '(', ')', ';']).unwrap_or(text.len()));
        let node = parent.child(name)?;
        let selected = self.0.entry(node.member.clone()).or_insert_with(|| Some(Self::default()));
        // If all of the node is selected already, a part of it is only checked.
        let mut spare = Self::default();
        let below = selected.as_mut().unwrap_or(&mut spare);
        if take(text, '/') {
            below.read_path(node, text, depth + 1)
        } else if take(text, '(') {
            below.read_list(node, text, depth + 1)?;
            take(text, ')').then_some(()).ok_or_else(|| "a `)` is missing".into())
        } else {
            *selected = None;
            Ok(())
        }
    }
}

fn take(text: &mut &str, mark: char) -> bool {
    text.strip_prefix(mark).map(|rest| *text = rest).is_some()
}
