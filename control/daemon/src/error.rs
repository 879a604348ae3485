//! Why a node couldn't start, or change.

use std::io;
use std::path::PathBuf;

use switchback_api::ApiError;
use switchback_api::store::root_hint;
use switchback_node::InterfaceProblems;

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error(transparent)]
    Api(#[from] ApiError),
    #[error(transparent)]
    Dataplane(#[from] switchback_engine::Error),
    #[error(transparent)]
    InterfaceProblems(#[from] InterfaceProblems),
    #[error("there is no interface {0}; `ip link` lists those that exist")]
    NoInterface(String),
    /// Those of the model, together with those that the node has used before.
    #[error("{0}")]
    TooManyInterfaces(String),
    #[error("can't listen at {}: {}{}", .0.display(), .1, root_hint(.1))]
    Listen(PathBuf, io::Error),
    #[error("another node listens at {0}; stop it, or set another control_socket")]
    SocketTaken(PathBuf),
    /// A file that a management surface needs can't be used.
    #[error("{0}")]
    Surface(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

impl From<DaemonError> for ApiError {
    fn from(error: DaemonError) -> Self {
        match error {
            DaemonError::Api(error) => error,
            error => Self::host(error),
        }
    }
}
