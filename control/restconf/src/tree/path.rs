//! Where a node is: the resource identifier of RFC 8040 section 3.5.3.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use crate::error::{Error, ErrorPath};
use crate::schema::{Kind, Node, ROOT, spell};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// What an instance with these key values stands under.
pub fn key_of<'a>(values: impl IntoIterator<Item = &'a Value>) -> String {
    let encode = |value| utf8_percent_encode(&spell(value), RESERVED).to_string();
    values.into_iter().map(encode).collect::<Vec<_>>().join(",")
}

fn decode(text: &str) -> Result<String, Error> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(String::from).map_err(|_| Error::bad_request(format!("{text:?} in the URI is not UTF-8")))
}

#[derive(Clone, Debug)]
pub struct Step {
    pub node: &'static Node,
    /// `None` for a whole list, and for a node that has no instances.
    pub key: Option<String>,
}

/// With no steps, the datastore.
#[derive(Clone, Debug, Default)]
pub struct Path(pub Vec<Step>);

impl Path {
    /// Reads what follows the datastore in a URI.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut path = Self::default();
        for segment in text.split('/').filter(|segment| !segment.is_empty()) {
            if path.is_whole_list() {
                let name = &path.node().name;
                return Err(Error::bad_request(format!("{name} is a list; name an entry, as in {name}=KEY")));
            }
            if let Kind::Action = path.node().kind {
                return Err(Error::not_found(
                    "an action has no resources below it; its input goes in the body",
                ));
            }
            let (name, keys) =
                segment.split_once('=').map_or((segment, None), |(name, keys)| (name, Some(keys)));
            let node = path.node().child(&decode(name)?).map_err(|why| Error::not_found(why).at(&path))?;
            let key = keys.map(|keys| parse_keys(node, keys)).transpose()?;
            path.0.push(Step { node, key });
        }
        Ok(path)
    }

    pub fn node(&self) -> &'static Node {
        self.0.last().map_or(&ROOT, |step| step.node)
    }

    pub fn key(&self) -> Option<&str> {
        self.0.last()?.key.as_deref()
    }

    pub fn is_whole_list(&self) -> bool {
        self.node().has_instances() && self.key().is_none()
    }

    pub fn is_key_leaf(&self) -> bool {
        matches!(&self.0[..], [.., list, leaf] if list.node.keys().contains(&leaf.node.member))
    }

    pub fn parent(&self) -> Self {
        Self(self.0[..self.0.len().saturating_sub(1)].into())
    }

    pub fn join(&self, node: &'static Node, key: Option<&str>) -> Self {
        Self(self.0.iter().cloned().chain([Step { node, key: key.map(String::from) }]).collect())
    }

    /// Joins a child that the code names.
    pub fn then(&self, member: &str, key: Option<&str>) -> Self {
        self.join(self.node().known(member), key)
    }

    /// The members to look up in a tree, in turn.
    pub fn members(&self) -> impl Iterator<Item = &str> {
        self.0.iter().flat_map(|step| [Some(step.node.member.as_str()), step.key.as_deref()]).flatten()
    }

    pub fn find<'a>(&self, tree: &'a Value) -> Option<&'a Value> {
        self.members().try_fold(tree, |value, member| value.get(member))
    }

    /// Makes whatever is missing on the way.
    pub fn make<'a>(&self, tree: &'a mut Value) -> &'a mut Value {
        self.members().fold(tree, |value, member| &mut value[member])
    }

    /// The names and values of the last step's keys.
    pub fn key_leaves(&self) -> Vec<(&'static str, Value)> {
        let node = self.node();
        let texts = self.key().into_iter().flat_map(|key| key.split(','));
        let leaf = |(name, text): (&'static String, &str)| {
            Some((name.as_str(), node.known(name).leaf_type()?.base.parse(&decode(text).ok()?).ok()?))
        };
        node.keys().iter().zip(texts).filter_map(leaf).collect()
    }

    /// As RFC 7951 section 6.11 has it. The datastore has none, nor has a key with both kinds of quote.
    pub fn instance_identifier(&self) -> Option<String> {
        let mut identifier = String::new();
        for Step { node, key } in &self.0 {
            identifier += &format!("/{}", node.member);
            let names = node.keys().iter().map(String::as_str).chain(["."]);
            for (name, text) in names.zip(key.iter().flat_map(|key| key.split(','))) {
                let text = decode(text).ok()?;
                let quote = ['\'', '"'].into_iter().find(|quote| !text.contains(*quote))?;
                identifier += &format!("[{name}={quote}{text}{quote}]");
            }
        }
        Some(identifier).filter(|identifier| !identifier.is_empty())
    }
}

fn parse_keys(node: &Node, text: &str) -> Result<String, Error> {
    let own = node.leaf_type().filter(|_| node.has_instances());
    let types: Vec<_> = node.keys().iter().filter_map(|key| node.known(key).leaf_type()).chain(own).collect();
    if types.len() != text.split(',').count() {
        let (name, keys) = (&node.name, node.keys().join(","));
        return Err(Error::bad_request(match types.len() {
            0 => format!("{name} is not a list; remove the `=` and what follows"),
            count => format!("{name} takes {count} value(s) after the `=`: {keys}"),
        }));
    }
    let values = types
        .iter()
        .zip(text.split(','))
        .map(|(key, text)| key.base.parse(&decode(text)?).map_err(Error::bad_request));
    Ok(key_of(&values.collect::<Result<Vec<_>, _>>()?))
}

/// As in a URI.
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|Step { node, key }| match key {
            Some(key) => write!(f, "/{}={key}", node.member),
            None => write!(f, "/{}", node.member),
        })
    }
}

impl ErrorPath for Path {
    fn error_path(&self) -> Option<String> {
        self.instance_identifier()
    }
}
