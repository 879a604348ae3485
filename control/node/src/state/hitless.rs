//! What elimination has learned of a hitless service's two paths.

use switchback_api::snapshot::{Copies, Hitless};
use switchback_core::Id;
use switchback_core::mpls::Sequence;

use super::State;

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
