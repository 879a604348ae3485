//! What elimination has learned of a hitless service's two paths.

use serde::{Deserialize, Serialize};
use switchback_core::Id;
use switchback_core::mpls::Sequence;

use super::State;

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

impl State {
    pub(super) fn hitless(&self, hitless: switchback_model::Hitless, sequence: Id<Sequence>) -> Hitless {
        let row = &self.tables[sequence];
        // In this order, a frame whose copies both come meanwhile doesn't seem lost.
        let first = row.copies.each_ref().map(|copies| self.tables.total(copies.first.get()).frames);
        let second = row.copies.each_ref().map(|copies| self.tables.total(copies.second.get()).frames);
        let [working, protection] = [0, 1].map(|leg| Copies {
            received: first[leg] + second[leg],
            first: first[leg],
            lost: first[1 - leg].saturating_sub(second[leg]),
        });
        Hitless {
            in_order: hitless.in_order_wait.is_some(),
            working,
            protection,
            delay_difference: row.lag().map(|nanoseconds| nanoseconds as f64 / 1e9),
            unnumbered: self.tables.total(row.unnumbered.get()).frames,
        }
    }
}
