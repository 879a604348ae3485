//! What a node calls its interface towards a neighbour or a host: `to-b`, unless the lab file names a real one.

use std::collections::BTreeMap;

use switchback_model::reader::{Name, Place, Table};

/// `IFNAMSIZ`, less the terminator.
const MAX_NAME: usize = 15;
/// The loopback, and the bridge's end of the pair that leads to a node's own stack.
const BUILT_IN: [&str; 2] = ["lo", "sb-stack"];

#[derive(Default)]
pub(crate) struct Interfaces {
    /// By node, and by what is at the other end.
    named: BTreeMap<(String, String), Named>,
}

struct Named {
    name: String,
    place: Place,
    key: &'static str,
}

impl Interfaces {
    pub fn get(&self, node: &str, other: &str) -> String {
        self.named
            .get(&(node.into(), other.into()))
            .map_or_else(|| port_name(other), |named| named.name.clone())
    }

    /// `key` is that of `place`, with its table.
    pub fn set(&mut self, [node, other]: [&str; 2], name: String, key: &'static str, place: Place) {
        self.named.insert((node.into(), other.into()), Named { name, place, key });
    }

    /// A node that has an interface of this name.
    pub fn node_with(&self, name: &str) -> Option<&str> {
        self.named.iter().find(|(_, named)| named.name == name).map(|((node, _), _)| node.as_str())
    }

    /// Reports each name that a node has twice. `ends` has each node with each of its neighbours and hosts.
    pub fn check<'a>(&self, top: &Table, ends: impl Iterator<Item = [&'a str; 2]>) {
        let mut seen = BTreeMap::new();
        for [node, other] in ends {
            let name = self.get(node, other);
            let Some(earlier) = seen.insert((node, name.clone()), other) else { continue };
            for [blamed, rival] in [[other, earlier], [earlier, other]] {
                if let Some(Named { place, key, .. }) = self.named.get(&(node.into(), blamed.into())) {
                    let message = format!(
                        "{name} at {node} leads to {rival} already; give each link its own interface"
                    );
                    top.error_at(*place, key, message);
                    break;
                }
            }
        }
    }
}

/// The port that leads to a node or a host, and by default its interface.
pub(crate) fn port_name(other: &str) -> String {
    format!("to-{other}")
}

/// Lets through the names that are safe in the commands that build a lab.
pub(crate) fn check_name(name: String) -> Result<String, String> {
    if BUILT_IN.contains(&name.as_str()) {
        Err(format!("{name} has another use on a node; name the interface that is cabled"))
    } else if name.len() > MAX_NAME || name.parse::<Name>().is_err() {
        Err(format!(
            "{name:?} can't be an interface here; use up to {MAX_NAME} letters, digits, `-`, `_` and `.`"
        ))
    } else {
        Ok(name)
    }
}
