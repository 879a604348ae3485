//! Why a piece of the lab couldn't be set up.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Linux(#[from] switchback_linux::Error),
    #[error(transparent)]
    Engine(#[from] switchback_engine::Error),
    #[error("interface {0} already has an XDP program; use a port that faces the node, not one of its own")]
    InterfaceInUse(String),
    #[error("the lab's wires are gone")]
    WiresGone,
    #[error("the lab's XDP program has no map `{0}`")]
    NoMap(&'static str),
}
