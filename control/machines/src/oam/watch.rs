//! The watch for loss of continuity, which BFD and CCM share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Arming, Defect};
use crate::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Hearing {
    Starting,
    NeverHeard,
    Heard,
    Lost,
    /// A passive check that hasn't begun.
    Dormant,
}

/// Two signs of life that are further apart than this say nothing of the time between them.
const LONGEST_BETWEEN_TRAFFIC: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Watch {
    hearing: Hearing,
    last_heard: Time,
    /// How much of the present silence this node wasn't running for.
    stalled: Duration,
    /// How long a peer may take to be heard for the first time.
    grace: Duration,
    first_contact: bool,
    /// The peer may have no check, so its silence counts only once it has been heard.
    #[serde(skip)]
    optional: bool,
    /// It was heard before this node started.
    #[serde(skip)]
    recalled: bool,
    /// When other traffic first came from the peer during the present silence.
    #[serde(skip)]
    first_traffic: Option<Time>,
}

impl Watch {
    pub fn new(now: Time, grace: Duration, arming: Arming) -> Self {
        Self {
            hearing: if arming == Arming::Passive { Hearing::Dormant } else { Hearing::Starting },
            last_heard: now,
            stalled: Duration::ZERO,
            grace,
            first_contact: false,
            optional: arming != Arming::AtStart,
            recalled: false,
            first_traffic: None,
        }
    }

    pub fn configure(&mut self, now: Time, grace: Duration, arming: Arming) {
        (self.grace, self.optional) = (grace, arming != Arming::AtStart);
        if arming != Arming::Passive {
            self.wake(now);
        }
    }

    pub fn wake(&mut self, now: Time) {
        if self.is_dormant() {
            (self.hearing, self.last_heard) = (Hearing::Starting, now);
        }
    }

    /// The peer was heard before this node started.
    pub fn recall(&mut self, now: Time) {
        self.recalled = true;
        self.wake(now);
    }

    /// Whether silence counts only because the peer has been heard.
    pub fn is_armed_by_peer(&self) -> bool {
        self.optional && self.is_armed()
    }

    /// Whether the peer is known to run the check.
    fn is_armed(&self) -> bool {
        self.recalled || matches!(self.hearing, Hearing::Heard | Hearing::Lost)
    }

    /// Whether silence says nothing of the path.
    pub fn is_unmonitored(&self) -> bool {
        self.optional && !self.is_armed()
    }

    /// The peer has ended its check. Says whether this end may do without it.
    pub fn disarm(&mut self) -> bool {
        if self.optional && !self.is_dormant() {
            (self.hearing, self.recalled, self.first_traffic) = (Hearing::NeverHeard, false, None);
        }
        self.optional
    }

    /// Takes a sign that the path works, and says whether it has for so long that the peer can have no check.
    pub fn note_traffic(&mut self, now: Time) -> bool {
        if self.defect().is_none() {
            return false;
        }
        self.first_traffic.take_if(|first| now.since(*first) > LONGEST_BETWEEN_TRAFFIC);
        now.since(*self.first_traffic.get_or_insert(now)) >= self.grace
    }

    /// A valid message ends any loss. `restarted` says that its sender doesn't know us.
    pub fn hear(&mut self, now: Time, restarted: bool) {
        if self.hearing != Hearing::Heard {
            self.first_contact = restarted || self.hearing != Hearing::Lost;
            (self.hearing, self.first_traffic) = (Hearing::Heard, None);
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
            Hearing::Dormant => Hearing::Dormant,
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
            Hearing::NeverHeard | Hearing::Lost | Hearing::Dormant => None,
        }
    }

    pub fn defect(&self) -> Option<Defect> {
        match self.hearing {
            _ if self.is_unmonitored() => None,
            Hearing::Starting | Hearing::Heard | Hearing::Dormant => None,
            Hearing::NeverHeard => Some(Defect::NeverHeard),
            Hearing::Lost => Some(Defect::LossOfContinuity),
        }
    }

    pub fn is_heard(&self) -> bool {
        self.hearing == Hearing::Heard
    }

    pub fn is_starting(&self) -> bool {
        self.hearing == Hearing::Starting
    }

    pub fn is_dormant(&self) -> bool {
        self.hearing == Hearing::Dormant
    }

    /// Whether the present continuity began with the start of this node or of the peer.
    pub fn is_first_contact(&self) -> bool {
        self.first_contact
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }
}
