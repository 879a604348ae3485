//! Keeping the node's own stack and its customers' ports apart.
//!
//! XDP drops what a customer sends to the stack, but can't see what the stack sends. Filters on the interface stop both.
//! They outlast the daemon and its programs.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use switchback_core::interface::RELAYED_MARK;
use switchback_linux::{Netlink, autoconf};

use crate::Pins;

/// The name of the pinned record, which has [`Isolation::held`].
const RECORD: &str = "isolated";

pub struct Isolation {
    /// By the index of each isolated interface: whether a daemon made its qdisc.
    held: BTreeMap<u32, bool>,
    /// Why an interface isn't isolated, by its index.
    faults: BTreeMap<u32, String>,
    /// The interfaces that have been open to the stack since they were last flushed.
    unflushed: BTreeSet<u32>,
    pins: Option<Arc<Pins>>,
}

impl Isolation {
    /// Holds the interfaces that the last daemon left isolated.
    pub fn new(pins: Option<Arc<Pins>>) -> Self {
        let held = pins.as_ref().and_then(|pins| pins.read(RECORD)).unwrap_or_default();
        Self { held, faults: BTreeMap::new(), unflushed: BTreeSet::new(), pins }
    }

    pub fn held(&self) -> Vec<u32> {
        self.held.keys().copied().collect()
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.faults.values().cloned()
    }

    /// Isolates these interfaces too, or repairs their filters.
    pub fn add(&mut self, ifindexes: &[u32]) {
        let before = self.held.clone();
        for &ifindex in ifindexes {
            self.faults.remove(&ifindex);
            let outcome = isolate(ifindex, self.held.entry(ifindex).or_default());
            if !before.contains_key(&ifindex) || matches!(outcome, Ok(true)) {
                self.unflushed.insert(ifindex);
            }
            // An interface without a name has gone.
            if let Err(why) = outcome
                && let Ok(name) = nix::net::if_::if_indextoname(ifindex)
            {
                let name = name.to_string_lossy();
                let fault = format!(
                    "interface {name}: the node's own stack can send to this customer, since a tc filter was refused: \
                     {why}; run: modprobe -a sch_ingress cls_bpf; tc qdisc del dev {name} ingress"
                );
                self.faults.insert(ifindex, fault);
            }
        }
        self.save_change(&before);
    }

    /// Puts back filters that were deleted, and tries again where they were refused. Otherwise it sends the kernel nothing.
    pub fn repair(&mut self, saw_deletion: bool) {
        let ifindexes = if saw_deletion { self.held() } else { self.faults.keys().copied().collect() };
        self.add(&ifindexes);
    }

    /// Deletes what newly isolated interfaces have from router advertisements, which would be a black hole. This can't
    /// be undone, so call it once they are sure to stay isolated.
    pub fn flush_autoconfiguration(&mut self) {
        for ifindex in std::mem::take(&mut self.unflushed) {
            if self.held.contains_key(&ifindex)
                && let Err(why) = autoconf::flush(ifindex)
                && let Ok(name) = nix::net::if_::if_indextoname(ifindex)
            {
                let name = name.to_string_lossy();
                tracing::warn!(
                    "interface {name}: can't delete what router advertisements have configured: {why}"
                );
            }
        }
    }

    /// Gives back each interface that isn't one of these.
    pub fn retain(&mut self, ifindexes: &[u32]) {
        let before = self.held.clone();
        for (ifindex, made_qdisc) in self.held.extract_if(.., |ifindex, _| !ifindexes.contains(ifindex)) {
            self.faults.remove(&ifindex);
            release(ifindex, made_qdisc);
        }
        self.save_change(&before);
    }

    /// Removes from an interface that isn't held the filters of a node whose pins were lost.
    pub fn clear_stale(&self, ifindex: u32) {
        if !self.held.contains_key(&ifindex) {
            release(ifindex, false);
        }
    }

    fn save_change(&self, before: &BTreeMap<u32, bool>) {
        if let Some(pins) = self.pins.as_ref().filter(|_| self.held != *before)
            && let Err(error) = pins.write(RECORD, &self.held)
        {
            tracing::warn!("{error}");
        }
    }
}

/// Says whether a filter was missing.
fn isolate(ifindex: u32, made_qdisc: &mut bool) -> io::Result<bool> {
    let mut netlink = Netlink::open()?;
    *made_qdisc |= netlink.add_clsact(ifindex)?;
    netlink.add_drop_filters(ifindex, RELAYED_MARK)
}

fn release(ifindex: u32, made_qdisc: bool) {
    let Ok(mut netlink) = Netlink::open() else { return };
    netlink.remove_drop_filters(ifindex);
    if made_qdisc {
        // It fails if the interface is gone, when there is nothing to restore.
        let _ = netlink.remove_clsact_if_empty(ifindex);
    }
}
