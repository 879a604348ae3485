//! What elimination has learned of a hitless service's two paths.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hitless {
    pub in_order: bool,
    pub working: Copies,
    pub protection: Copies,
    /// By how many seconds the protection path is the slower, as last measured. Negative if it is the faster.
    pub delay_difference: Option<f64>,
    /// Frames from a far end that isn't hitless, which were taken from the selected path alone.
    pub unnumbered: u64,
}

/// What one path has brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Copies {
    pub received: u64,
    /// Those that came first, and so were delivered.
    pub first: u64,
    /// Frames that only the other path has brought. On the slower path, that includes those still under way.
    pub lost: u64,
}
