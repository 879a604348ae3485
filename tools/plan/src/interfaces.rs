//! What a node calls its interface towards a neighbour or a host: `to-b`, unless the lab file names a real one.

use std::collections::BTreeMap;

use switchback_config::file::{Place, Table};
use switchback_model::resolve::bridge::STACK_PORT;

/// The loopback, and the bridge's end of the pair that leads to a node's own stack.
const BUILT_IN: [&str; 2] = ["lo", STACK_PORT];

#[derive(Default)]
pub(crate) struct Interfaces {
    /// By node, and by what is at the other end.
    named: BTreeMap<(String, String), Named>,
}

struct Named {
    name: String,
    place: Place,
}

impl Interfaces {
    pub fn get(&self, node: &str, other: &str) -> String {
        self.named
            .get(&(node.into(), other.into()))
            .map_or_else(|| port_name(other), |named| named.name.clone())
    }

    /// Notes the `name` that a table gives under `key`.
    pub fn set(&mut self, table: Table, key: &'static str, [node, other]: [&str; 2], name: &str) {
        if BUILT_IN.contains(&name) {
            table.error(key, format!("{name} has another use on a node; name the interface that is cabled"));
        }
        self.named.insert((node.into(), other.into()), Named { name: name.into(), place: table.place(key) });
    }

    /// A node that has an interface of this name.
    pub fn node_with(&self, name: &str) -> Option<&str> {
        self.named.iter().find(|(_, named)| named.name == name).map(|((node, _), _)| node.as_str())
    }

    /// Reports each name that a node has twice. `ends` has each node with each of its neighbours and hosts.
    pub fn check<'a>(&self, top: Table, ends: impl Iterator<Item = [&'a str; 2]>) {
        let mut seen = BTreeMap::new();
        for [node, other] in ends {
            let name = self.get(node, other);
            let Some(earlier) = seen.insert((node, name.clone()), other) else { continue };
            for [blamed, rival] in [[other, earlier], [earlier, other]] {
                if let Some(Named { place, .. }) = self.named.get(&(node.into(), blamed.into())) {
                    let message = format!(
                        "{name} at {node} leads to {rival} already; give each link its own interface"
                    );
                    top.error_at(*place, message);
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
