//! The failures of protocol (10.4), and the sign of a ring without an owner. None changes a port.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Time;

/// Three and a half R-APS intervals.
const FOP_TIMEOUT: Duration = Duration::from_millis(17_500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Alarm {
    /// FOP-PM: this owner hears another.
    ProvisioningMismatch,
    /// FOP-TO: no R-APS arrives on either port.
    Timeout,
    /// A revertive ring is still pending well after wait-to-restore. The standard has no such alarm.
    NoOwner,
}

impl Alarm {
    const ALL: [Self; 3] = [Self::ProvisioningMismatch, Self::Timeout, Self::NoOwner];
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::ProvisioningMismatch => "provisioning mismatch: the ring has a second RPL owner",
            Self::Timeout => "protocol timeout: no R-APS arrives; check the ring ID, R-APS VLAN and level",
            Self::NoOwner => {
                "no RPL owner has blocked the RPL: the ring has none, or its wait-to-restore is longer"
            }
        })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Alarms {
    mismatch_ends: Option<Time>,
    timeout_begins: Option<Time>,
    no_owner_begins: Option<Time>,
    /// In the order of `Alarm::ALL`.
    raised: [bool; 3],
}

impl Alarms {
    pub fn heard(&mut self) {
        self.timeout_begins = None;
    }

    pub fn heard_second_owner(&mut self, now: Time) {
        self.mismatch_ends = Some(now + FOP_TIMEOUT);
    }

    /// Gives the alarms that came or went. `owner_due_in` is set while the node waits for an owner.
    pub fn update(
        &mut self,
        now: Time,
        expects_messages: bool,
        owner_due_in: Option<Duration>,
    ) -> impl Iterator<Item = (Alarm, bool)> + use<> {
        self.mismatch_ends.take_if(|end| *end <= now);
        self.timeout_begins = expects_messages.then(|| self.timeout_begins.unwrap_or(now + FOP_TIMEOUT));
        self.no_owner_begins =
            owner_due_in.map(|wait| self.no_owner_begins.unwrap_or(now + wait + FOP_TIMEOUT));
        let begun = |at: Option<Time>| at.is_some_and(|at| at <= now);
        let raised = [self.mismatch_ends.is_some(), begun(self.timeout_begins), begun(self.no_owner_begins)];
        let before = std::mem::replace(&mut self.raised, raised);
        Alarm::ALL.into_iter().zip(raised).filter(move |&(alarm, raised)| before[alarm as usize] != raised)
    }

    pub fn due(&self) -> Option<Time> {
        let coming = |alarm: Alarm, at: Option<Time>| at.filter(|_| !self.raised[alarm as usize]);
        let timeout = coming(Alarm::Timeout, self.timeout_begins);
        let no_owner = coming(Alarm::NoOwner, self.no_owner_begins);
        [self.mismatch_ends, timeout, no_owner].into_iter().flatten().min()
    }

    pub fn raised(&self) -> Vec<Alarm> {
        Alarm::ALL.into_iter().filter(|&alarm| self.raised[alarm as usize]).collect()
    }
}
