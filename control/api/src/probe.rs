//! Echo requests.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::oam::echo::Downstream;

/// One echo request of `switchback ping` or `switchback trace`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProbeRequest {
    /// An LSP that ends at the node, a service or a port.
    pub path: String,
    pub sequence: u32,
    pub ttl: u8,
    /// Pad the message to this many bytes.
    pub length: u16,
    /// Ask each transit node where the path goes on.
    pub trace: bool,
    /// What the hop before gave as its way onward.
    pub expected: Option<Downstream>,
    /// How long to wait for the reply.
    pub wait: Duration,
}

impl ProbeRequest {
    pub const LONGEST_WAIT: Duration = Duration::from_secs(20);
    /// More labels than any path pushes.
    pub const MOST_LABELS: usize = 16;
}
