//! The flush logic (10.1.10): a node does an FDB flush when it hears that the block has moved.

use serde::{Deserialize, Serialize};
use switchback_wire::Mac;
use switchback_wire::erps::{Raps, Request, RingPort};

use super::Topology;

/// The (node ID, blocked port) pair last heard on each port.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FlushLogic([Option<(Mac, RingPort)>; 2]);

impl FlushLogic {
    /// Whether the message calls for a flush.
    pub fn receive(&mut self, port: RingPort, message: &Raps, topology: Topology) -> bool {
        let pair = (message.node_id, message.blocked_port);
        match message.request {
            Request::Event => true,
            Request::NoRequest if !message.rpl_blocked => {
                self.0[port] = None;
                // A broken virtual channel leaves one port with a pair from before the failure. The standard
                // would then take the owner's reversion for a second copy, and miss the flush.
                if topology != Topology::Ring {
                    self.forget();
                }
                false
            }
            _ if self.0[port].replace(pair) == Some(pair) => false,
            // No message comes round an open arc, so none is a second copy from the other side.
            _ if topology.is_open_arc() => {
                self.0[port.other()] = None;
                !message.do_not_flush
            }
            _ => self.0[port.other()] != Some(pair) && !message.do_not_flush,
        }
    }

    pub fn has_pair(&self, port: RingPort) -> bool {
        self.0[port].is_some()
    }

    pub fn forget(&mut self) {
        self.0 = [None; 2];
    }
}
