//! Taking customer ports down while their far ends have failed. The kernel may block on this, so it isn't the
//! control thread's job.

use std::collections::BTreeSet;

use switchback_core::interface::InterfaceId;
use switchback_linux::{InterfaceExt, Link};
use switchback_tables::Interface;

/// Dropping it brings the ports up again.
pub struct HeldPorts {
    interfaces: Vec<Interface>,
    held: BTreeSet<InterfaceId>,
}

impl HeldPorts {
    pub fn new(interfaces: Vec<Interface>) -> Self {
        Self { interfaces, held: BTreeSet::new() }
    }

    /// Follows the interfaces, which keep their numbers. One that is no longer used can still be brought up.
    pub fn update(&mut self, interfaces: &[Interface]) {
        let known = std::mem::replace(&mut self.interfaces, interfaces.to_vec());
        for (interface, known) in
            self.interfaces.iter_mut().zip(known).filter(|(interface, _)| !interface.exists())
        {
            *interface = known;
        }
    }

    /// Takes a held port down again if it has been brought up.
    pub fn mend(&mut self) {
        for id in self.held.clone() {
            if Link::of(self.interfaces[id.index()].index).is_ok_and(|link| link.is_up) {
                self.set(id, true);
            }
        }
    }

    pub fn set(&mut self, id: InterfaceId, held: bool) {
        if held {
            self.held.insert(id);
        } else {
            self.held.remove(&id);
        }
        if let Err(error) = self.interfaces[id.index()].set_up(!held) {
            tracing::warn!("{error}");
        }
    }
}

impl Drop for HeldPorts {
    fn drop(&mut self) {
        for id in self.held.clone() {
            self.set(id, false);
        }
    }
}
