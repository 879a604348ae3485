//! A service's keys for zero-loss 1+1.

use std::time::Duration;

use super::Draft;
use crate::limits::MAX_HITLESS_SERVICES;
use crate::reader::Table;
use crate::timers::bounded;
use crate::{Carrier, Engine};

/// Packet replication and elimination (RFC 8964). Both ends must have it, so a lab file has these keys too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hitless {
    /// For how long a frame waits for earlier ones. `None` delivers frames as they come.
    pub in_order_wait: Option<Duration>,
}

impl Hitless {
    const IN_ORDER_WAIT: Duration = Duration::from_millis(20);

    pub fn read(table: &Table) -> Option<Self> {
        if table.get("hitless") != Some(true) {
            table.refuse(&["in_order", "in_order_wait"], "needs numbered frames; add `hitless = true`");
            return None;
        }
        if table.get("in_order") != Some(true) {
            table.refuse(&["in_order_wait"], "is for in-order delivery; add `in_order = true`");
            return Some(Self { in_order_wait: None });
        }
        let range = Duration::from_millis(1)..=Duration::from_millis(500);
        let wait = table.get_with("in_order_wait", |wait| bounded(wait, range));
        Some(Self { in_order_wait: wait.or(Some(Self::IN_ORDER_WAIT)) })
    }

    /// Checks that the node can do it for the services of one entry, which `over` carries.
    pub(super) fn check(self, table: &Table, draft: &mut Draft, over: &[Carrier], control_word: bool) {
        let is_one_plus_one = |carrier: &Carrier| match carrier {
            // A group that is missing has an error of its own.
            Carrier::Group(id) => (draft.model.groups.get(id.index()))
                .is_none_or(|group| group.config.protection_type.has_permanent_bridge()),
            _ => false,
        };
        if !over.iter().all(is_one_plus_one) {
            table.error(
                "hitless",
                "needs every frame on two paths; put the service over a group of `type = \"1+1\"`",
            );
        }
        if !control_word {
            table.error("hitless", "numbers frames in the control word; remove `control_word = false`");
        }
        if self.in_order_wait.is_some() && draft.model.settings.engine != Engine::AfXdp {
            table.error("in_order", "XDP can't hold a frame back; set `engine = \"af_xdp\"`");
        }
        draft.hitless_services += over.len();
        if draft.hitless_services > MAX_HITLESS_SERVICES {
            table.error("hitless", format!("a node has at most {MAX_HITLESS_SERVICES} hitless services"));
        }
    }
}
