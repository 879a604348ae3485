//! Starting a node: from cold, or in the place of one that ran another configuration.
//!
//! A successor takes over each machine whose rows are the same and whose settings allow it, so that sessions,
//! timers and commands carry on. Then it states every level again, from carrier upwards. A machine ignores a
//! level that it knows already, so only what is new or changed reacts.

use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_model::Role;

use super::{Changed, Node, Timer};

impl Node {
    /// Starts the machines and writes the words. `predecessor` keeps only its reports, and must not be run again.
    pub fn start(&mut self, now: Time, mut predecessor: Option<&mut Self>) {
        if let Some(old) = predecessor.as_deref_mut() {
            self.inherit(now, old);
        }
        self.recall_peers(now);
        self.start_bridge(now, predecessor.as_deref_mut());
        self.start_end_points(now);
        if let Some(old) = predecessor.as_deref() {
            old.release_locks();
        }
        for (interface, up) in (0..).map(InterfaceId).zip(self.carrier.clone()) {
            self.reports.changed(Changed::Carrier(interface));
            self.carrier_changed(now, interface, up);
            self.bridge_carrier_changed(now, interface, up);
        }
        self.end_stale_diversions(predecessor.as_deref());
        // A group learns of both paths at once, or two that are down would be a switch there and back.
        self.start_groups(now, predecessor.as_deref_mut());
        self.start_shared_rings(now, predecessor);
        self.save(Changed::Loopbacks);
        self.save(Changed::Hold(InterfaceId(0)));
        self.agenda.set(now, Timer::Heartbeat, self.stalls.next_heartbeat(now));
    }

    fn inherit(&mut self, now: Time, old: &mut Self) {
        (self.epoch, self.clock) = (old.epoch, old.clock);
        self.outbox = std::mem::take(&mut old.outbox);
        self.stalls.inherit(&mut old.stalls);
        if let Some(due) = old.agenda.next() {
            self.note_lateness(due, now);
        }
        // What the link watch has told is newer than what was looked up.
        for ((carrier, told), interface) in
            self.carrier.iter_mut().zip(&old.carrier).zip(&old.model.interfaces)
        {
            if interface.role != Role::Unused {
                *carrier = *told;
            }
        }
        self.inherit_end_points(now, old);
        old.attachments.holds().for_each(|(interface, hold)| self.inherit_hold(now, interface, hold));
        self.loop_transits(&old.looped_transits());
    }
}
