//! Sending the node's own frames.

use std::sync::Arc;

use switchback_core::counter::Lane;
use switchback_core::{Engine, Id, Reason};

use crate::error::Context;
use crate::kernel::packet::Transmitter;
use crate::{Error, Outgoing, Tables, View, monotonic_ns};

/// One thread's way to send. It never blocks.
pub struct Sender {
    transmitter: Transmitter,
    /// By `InterfaceId`.
    ifindexes: Vec<u32>,
    tables: Arc<Tables>,
    lane: Id<Lane>,
}

impl Sender {
    pub(crate) fn open(ifindexes: Vec<u32>, tables: Arc<Tables>, lane: Id<Lane>) -> Result<Self, Error> {
        Ok(Self { transmitter: Transmitter::open().doing("open a packet socket")?, ifindexes, tables, lane })
    }

    /// Sends in order, and tells for each whether its ports took it.
    pub fn send<'a>(&self, outgoing: impl IntoIterator<Item = &'a Outgoing>) -> Vec<bool> {
        let view = View::new(&self.tables, self.lane, monotonic_ns);
        let (mut frames, mut went) = (Vec::new(), Vec::new());
        for (position, outgoing) in outgoing.into_iter().enumerate() {
            view.originate(outgoing, |interface, bytes| frames.push((position, interface, bytes)));
            went.push(true);
        }
        let addressed: Vec<_> =
            frames.iter().map(|(_, to, bytes)| (self.ifindexes[to.index()], &bytes[..])).collect();
        self.transmitter.send(&addressed, |frame, taken| {
            went[frames[frame].0] &= taken;
            view.lane().dropped(Reason::SendFailed).add(u64::from(!taken));
        });
        went
    }
}
