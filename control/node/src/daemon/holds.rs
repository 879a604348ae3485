//! Taking customer ports down while their far ends have failed. The kernel may block on this, so it isn't the
//! control thread's job.

use std::collections::BTreeSet;

use switchback_core::interface::InterfaceId;
use switchback_dataplane::Interface;

/// Dropping it lets the ports up again.
pub struct Holds {
    interfaces: Vec<Interface>,
    held: BTreeSet<InterfaceId>,
}

impl Holds {
    pub fn new(interfaces: Vec<Interface>) -> Self {
        Self { interfaces, held: BTreeSet::new() }
    }

    pub fn set(&mut self, id: InterfaceId, held: bool) {
        let _ = if held { self.held.insert(id) } else { self.held.remove(&id) };
        if let Err(error) = self.interfaces[id.index()].set_up(!held) {
            tracing::warn!("{error}");
        }
    }
}

impl Drop for Holds {
    fn drop(&mut self) {
        for id in self.held.clone() {
            self.set(id, false);
        }
    }
}
