//! Writes a tree as RFC 7951's JSON, in the schema's order, less what the query leaves out.

use serde_json::Value;

use super::{Fields, Path, each};
use crate::json::Json;
use crate::schema::{Kind, Node};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Content {
    #[default]
    All,
    Config,
    State,
}

/// The query parameters of a GET.
#[derive(Debug, Default)]
pub struct Filter {
    pub content: Content,
    pub depth: Option<u16>,
    pub fields: Option<Fields>,
    /// Leave out leaves that have their default.
    pub trim: bool,
}

impl Filter {
    /// The body of a reply. `value` is what `path` names.
    pub fn render(&self, path: &Path, value: &Value) -> Json {
        let (node, fields) = (path.node(), self.fields.as_ref());
        let target = |value| match node.leaf_type() {
            Some(_) => Json::Scalar(Value::clone(value)),
            None => Json::Object(self.children(node, value, 1, fields).0),
        };
        let json = match path.key() {
            Some(_) => Json::Array(vec![target(value)]),
            None if node.has_instances() => Json::Array(in_order(value).map(target).collect()),
            None => target(value),
        };
        Json::member(if path.0.is_empty() { "ietf-restconf:data".into() } else { node.qualified() }, json)
    }

    /// The members of a node at `level`, and whether it has any that count, shown or too deep to show.
    fn children(
        &self,
        node: &Node,
        value: &Value,
        level: u16,
        fields: Option<&Fields>,
    ) -> (Vec<(String, Json)>, bool) {
        let (mut members, mut counts) = (Vec::new(), false);
        for child in &node.children {
            let Some(value) = value.get(&child.member) else { continue };
            let selected = fields.map(|fields| fields.0.get(&child.member));
            // What `fields` names is at level 1.
            let level = if selected.flatten().is_some() { 1 } else { level + 1 };
            let json = match selected {
                Some(None) => None,
                _ => self.node(child, value, level, selected.flatten().and_then(Option::as_ref)),
            };
            counts |= json.is_some();
            // An entry is nothing without its keys.
            if node.keys().contains(&child.member) {
                members.push((child.member.clone(), Json::Scalar(value.clone())));
            } else if self.depth.is_none_or(|depth| level <= depth) {
                members.extend(json.map(|json| (child.member.clone(), json)));
            }
        }
        (members, counts)
    }

    fn node(&self, node: &Node, value: &Value, level: u16, fields: Option<&Fields>) -> Option<Json> {
        let is_wanted = self.content != if node.config { Content::State } else { Content::Config };
        let instance = |value: &Value| match node.kind {
            Kind::Leaf(_) | Kind::LeafList(_) => {
                let is_trimmed = self.trim && node.default.as_ref() == Some(value);
                (is_wanted && !is_trimmed).then(|| Json::Scalar(value.clone()))
            }
            _ => {
                let (members, counts) = self.children(node, value, level, fields);
                (counts || (is_wanted && !node.is_structural())).then_some(Json::Object(members))
            }
        };
        if !node.has_instances() {
            return instance(value);
        }
        let items: Vec<_> = in_order(value).filter_map(instance).collect();
        (!items.is_empty()).then_some(Json::Array(items))
    }
}

/// By key, with `office-2` before `office-10`.
fn in_order(list: &Value) -> impl Iterator<Item = &Value> {
    let mut instances: Vec<_> = each(list).collect();
    instances.sort_by_key(|(key, _)| (key.trim_end_matches(|c: char| c.is_ascii_digit()), key.len()));
    instances.into_iter().map(|(_, value)| value)
}
