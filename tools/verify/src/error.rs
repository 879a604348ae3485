//! Names that a design doesn't have.

#[derive(Debug, thiserror::Error)]
pub enum NotFound {
    #[error("no file has `name = {0:?}`; add the node's file to `files`")]
    Node(String),
    #[error("node {node} uses no interface {interface:?}; it has {}", known.join(", "))]
    Interface { node: String, interface: String, known: Vec<String> },
    #[error("has no service {0:?}; a bridged VLAN is named as in \"vlan-100\"")]
    Service(String),
}
