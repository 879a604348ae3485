//! Why a request to a node had no effect.

use switchback_model::reader::BadFile;

use crate::store::StoreError;

/// Why a command or a change had no effect.
#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    /// The configuration would not be valid.
    #[error(transparent)]
    Bad(#[from] BadFile),
    /// The request makes no sense, such as a command for a name that doesn't exist.
    #[error("{0}")]
    Invalid(String),
    /// It makes sense, but not now or not on this machine.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the node is stopping")]
    Stopping,
}
