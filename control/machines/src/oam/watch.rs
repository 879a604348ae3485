//! The watch for loss of continuity, which BFD and CCM share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Defect;
use crate::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Hearing {
    Starting,
    NeverHeard,
    Heard,
    Lost,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Watch {
    hearing: Hearing,
    last_heard: Time,
    /// How much of the present silence this node wasn't running for.
    stalled: Duration,
    /// How long a peer may take to be heard for the first time.
    grace: Duration,
    first_contact: bool,
}

impl Watch {
    pub fn new(now: Time, grace: Duration) -> Self {
        Self {
            hearing: Hearing::Starting,
            last_heard: now,
            stalled: Duration::ZERO,
            grace,
            first_contact: false,
        }
    }

    /// A valid message ends any loss. `restarted` says that its sender doesn't know us.
    pub fn hear(&mut self, now: Time, restarted: bool) {
        if self.hearing != Hearing::Heard {
            self.first_contact = restarted || self.hearing != Hearing::Lost;
            self.hearing = Hearing::Heard;
        }
        self.prolong(now);
    }

    /// An absorbed message prolongs continuity, but can't restore it.
    pub fn prolong(&mut self, at: Time) {
        if self.is_heard() && at > self.last_heard {
            self.last_heard = at;
            self.stalled = Duration::ZERO;
        }
    }

    /// Distrusts the path until the peer is heard again.
    pub fn lose(&mut self) {
        self.hearing = match self.hearing {
            Hearing::Starting | Hearing::NeverHeard => Hearing::NeverHeard,
            Hearing::Heard | Hearing::Lost => Hearing::Lost,
        };
    }

    /// Declares loss if the silence has lasted, and says so.
    pub fn expire(&mut self, now: Time, stalled: Duration, detection: Duration) -> bool {
        self.stalled = stalled;
        let due = self.deadline(detection).is_some_and(|deadline| deadline <= now);
        if due {
            self.lose();
        }
        due
    }

    pub fn deadline(&self, detection: Duration) -> Option<Time> {
        match self.hearing {
            Hearing::Starting => Some(self.last_heard + self.grace + self.stalled),
            Hearing::Heard => Some(self.last_heard + detection + self.stalled),
            Hearing::NeverHeard | Hearing::Lost => None,
        }
    }

    pub fn defect(&self) -> Option<Defect> {
        match self.hearing {
            Hearing::Starting | Hearing::Heard => None,
            Hearing::NeverHeard => Some(Defect::NeverHeard),
            Hearing::Lost => Some(Defect::LossOfContinuity),
        }
    }

    pub fn is_heard(&self) -> bool {
        self.hearing == Hearing::Heard
    }

    /// Whether the present continuity began with the start of this node or of the peer.
    pub fn is_first_contact(&self) -> bool {
        self.first_contact
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }
}
