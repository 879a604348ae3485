//! Why a message was refused.

/// A message that breaks its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Malformed {
    /// The bytes end before the named part does.
    #[error("the {0} is cut short")]
    Truncated(&'static str),
    /// The named field holds a value that the standard forbids.
    #[error("the {0} is invalid")]
    Field(&'static str),
}
