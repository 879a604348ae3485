//! Customer ports and pseudowire status (RFC 6478): reporting a port's failure, and following the far end's.

use std::collections::HashMap;
use std::time::Duration;

use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_machines::oam::{Input, PwFaults};
use switchback_model::ServiceId;

use super::{Changed, MaintenanceEntity, MepId, Node, Timer};
use crate::compile::interface_id;
use crate::report::Event;

/// How long a port that is let up may take to find carrier. Copper negotiates for some seconds.
const RISE_TIME: Duration = Duration::from_secs(10);

/// A port's own loss of carrier is a fault only while it is `Free`. Otherwise two ends that follow each other
/// would hold each other down for ever.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Hold {
    #[default]
    Free,
    Held,
    Rising,
}

#[derive(Default)]
struct Attachment {
    /// The end points that signal its status.
    signallers: Vec<MepId>,
    far_end_down: bool,
    hold: Hold,
}

#[derive(Default)]
pub struct Attachments(HashMap<InterfaceId, Attachment>);

impl Attachments {
    /// Of the ports that aren't free.
    pub fn holds(&self) -> impl Iterator<Item = (InterfaceId, Hold)> {
        self.0.iter().map(|(id, attachment)| (*id, attachment.hold)).filter(|(_, hold)| *hold != Hold::Free)
    }

    pub fn is_held(&self, interface: InterfaceId) -> bool {
        self.0.get(&interface).is_some_and(|attachment| attachment.hold == Hold::Held)
    }
}

impl Node {
    pub(super) fn add_attachments(&mut self) {
        for (id, end) in self.each_end_point().collect::<Vec<_>>() {
            let MaintenanceEntity::Service(service) = end else { continue };
            let service = &self.model[service];
            let interface = interface_id(service.interface);
            if service.oam.as_ref().is_some_and(|oam| oam.pw_status_refresh.is_some()) {
                self.attachments.0.entry(interface).or_default().signallers.push(id);
            }
            // A node that was killed may have left the port down.
            if service.follow_far_end {
                self.reports.changed(Changed::Hold(interface));
            }
        }
    }

    pub(super) fn inherit_hold(&mut self, now: Time, interface: InterfaceId, hold: Hold) {
        self.attachments.0.entry(interface).or_default().hold = hold;
        self.agenda.set(now, Timer::Rise(interface), (hold == Hold::Rising).then(|| now + RISE_TIME));
    }

    pub(super) fn far_end_changed(&mut self, now: Time, service: ServiceId, faults: PwFaults) {
        let (service, interface) = (&self.model[service], interface_id(self.model[service].interface));
        if let Some(attachment) = self.attachments.0.get_mut(&interface).filter(|_| service.follow_far_end) {
            attachment.far_end_down = faults.is_down();
            self.settle_attachment(now, interface, false);
        }
    }

    /// `risen` says that carrier has come, or that the time for it is over.
    pub(super) fn settle_attachment(&mut self, now: Time, interface: InterfaceId, risen: bool) {
        let Some(attachment) = self.attachments.0.get_mut(&interface) else { return };
        let (carrier, was) = (self.carrier[interface.index()], attachment.hold);
        attachment.hold = match (was, attachment.far_end_down) {
            // A port that has failed by itself stays free, so that its repair is seen.
            (Hold::Free, true) if !carrier => Hold::Free,
            (_, true) => Hold::Held,
            (Hold::Held, false) => Hold::Rising,
            (Hold::Rising, false) if !risen => Hold::Rising,
            (_, false) => Hold::Free,
        };
        let (hold, signallers) = (attachment.hold, attachment.signallers.clone());
        if hold != was {
            self.agenda.set(now, Timer::Rise(interface), (hold == Hold::Rising).then(|| now + RISE_TIME));
        }
        if (hold == Hold::Held) != (was == Hold::Held) {
            self.reports.event(now, Event::Hold { interface, held: hold == Hold::Held });
            self.reports.changed(Changed::Hold(interface));
        }
        for mep in signallers {
            self.tell_end_point(now, mep, Input::CustomerPort { failed: hold == Hold::Free && !carrier });
        }
    }
}
