//! Loopback (RFC 6435 section 4), and the blocking of a whole section.
//!
//! Both are rare, and a plain swap has no gate to shut. So each replaces a label's binding for a while, and
//! costs forwarding nothing the rest of the time.

use std::collections::{HashMap, HashSet};

use switchback_core::Id;
use switchback_core::mpls::{Action, Binding, Context, IlmEntry, IlmSlot};
use switchback_machines::Time;
use switchback_machines::oam::{Command, Condition};
use switchback_machines::rps::Tunnel;
use switchback_model::{Carrier, PortId};
use switchback_wire::Label;

use super::{Changed, MaintenancePoint, Node};
use crate::compile::MOST_LOOPBACKS;

#[derive(Default)]
pub struct Diversions {
    /// Each label that this node has diverted, and whether it still does.
    labels: HashMap<Label, bool>,
    loops: HashMap<MaintenancePoint, Id<IlmEntry>>,
    /// The sections whose data isn't let in, and those on which none is sent.
    deaf: HashSet<PortId>,
    mute: HashSet<PortId>,
}

impl Diversions {
    pub fn looped(&self) -> Vec<MaintenancePoint> {
        self.loops.keys().copied().collect()
    }
}

impl Node {
    pub(super) fn maintain(
        &mut self,
        now: Time,
        place: MaintenancePoint,
        command: Command,
    ) -> Result<(), String> {
        let loops = &self.diversions.loops;
        let is_new = command == Command::Loopback && !loops.contains_key(&place);
        if is_new && (loops.len() == MOST_LOOPBACKS || !self.can_save_loopback(place)) {
            return Err(format!("{} paths are looped back already; clear one first", loops.len()));
        }
        match place {
            MaintenancePoint::End(path) => self.command_end_point(now, path, command),
            MaintenancePoint::Transit(..) => {
                self.set_loopback(place, command == Command::Loopback);
                Ok(())
            }
        }
    }

    /// The name and the side of each transit LSP that is looped back. An end point's loopback is in its condition.
    pub(super) fn looped_transits(&self) -> Vec<(String, usize)> {
        let name = |place| match place {
            MaintenancePoint::Transit(transit, side) => Some((self.model[transit].name.clone(), side)),
            MaintenancePoint::End(_) => None,
        };
        self.diversions.looped().into_iter().filter_map(name).collect()
    }

    pub(super) fn loop_transits(&mut self, looped: &[(String, usize)]) {
        for &(ref name, side) in looped {
            if let Some(index) = self.model.transits.iter().position(|transit| transit.name == *name) {
                self.set_loopback(
                    MaintenancePoint::Transit(switchback_model::TransitId(index as u32), side),
                    true,
                );
            }
        }
    }

    /// Turns what arrives at a place back the way that it came, or lets it go on again.
    pub(super) fn set_loopback(&mut self, place: MaintenancePoint, on: bool) {
        let Some(side) = place.side(&self.model) else { return };
        let loops = &mut self.diversions.loops;
        if !on {
            loops.remove(&place);
        } else if !loops.contains_key(&place)
            && let Some(&entry) =
                self.layout.loopbacks.iter().find(|entry| !loops.values().any(|used| used == *entry))
        {
            let route = self.layout.routes[&side.over];
            self.tables[entry].set_action(Action::Swap { label: side.out_label.value(), route });
            loops.insert(place, entry);
        }
        self.rebind(side.in_label, Some(place));
        self.reports.changed(Changed::Loopbacks);
    }

    /// Applies a section's condition to all that its port carries.
    pub(super) fn block_section(&mut self, port: PortId, condition: Condition) {
        let set = |ports: &mut HashSet<PortId>, on| if on { ports.insert(port) } else { ports.remove(&port) };
        if set(&mut self.diversions.deaf, condition.block_received)
            | set(&mut self.diversions.mute, condition.block_sent)
        {
            let model = self.model.clone();
            for (place, side) in MaintenancePoint::all(&model) {
                self.rebind(side.in_label, Some(place));
            }
            for egress in model.shared_rings.iter().flat_map(|ring| &ring.egresses) {
                for tunnel in Tunnel::ALL {
                    self.rebind(egress.in_label(tunnel), None);
                }
            }
        }
    }

    /// Ends the diversions that a revision of the tables has left in force, and that this node hasn't taken up. With no
    /// `predecessor` to name them, any label may be one.
    pub(super) fn end_stale_diversions(&self, predecessor: Option<&Self>) {
        let restore = |label: &Label| {
            if self.diversions.labels.get(label) != Some(&true) {
                let bound = self.layout.bindings.get(label).copied().unwrap_or(Binding::Nothing);
                self.tables[Id::<IlmSlot>::new(label.value())].set(bound);
            }
        };
        match predecessor {
            Some(old) => old.diversions.labels.keys().for_each(restore),
            None => self.layout.bindings.keys().for_each(restore),
        }
    }

    /// Gives a label the meaning that it should have now. A ring tunnel's label has no place.
    fn rebind(&mut self, label: Label, place: Option<MaintenancePoint>) {
        let binding = &self.tables[Id::<IlmSlot>::new(label.value())];
        let Diversions { labels, loops, deaf, mute } = &mut self.diversions;
        let Some(&original) = self.layout.bindings.get(&label) else { return };
        let (within, from) = match original {
            Binding::Swap { from, .. } => (Context::of(from), from),
            Binding::Entry { within, from, .. } => (within, from),
            Binding::Nothing => return,
        };

        let arrives_on = |port: &PortId| {
            [within, Context::of(from)].contains(&Context::of(self.layout.ports[port.index()].link))
        };
        let leaves_on = |port: &PortId| match place {
            Some(MaintenancePoint::Transit(id, side)) => {
                self.model[id].sides[1 - side].over == Carrier::Port(*port)
            }
            _ => false,
        };
        let blocked = deaf.iter().any(arrives_on) || mute.iter().any(leaves_on);
        match blocked.then_some(self.layout.blocked).or(place.and_then(|place| loops.get(&place).copied())) {
            Some(entry) => {
                labels.insert(label, true);
                binding.set(Binding::Entry { entry, within, from });
            }
            None if labels.get(&label) == Some(&true) => {
                labels.insert(label, false);
                binding.set(original);
            }
            // One that the last node diverted waits until every condition has been stated again.
            None => {}
        }
    }
}
