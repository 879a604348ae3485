//! Detection of loss of continuity (LOC), which BFD and CCM share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Activation, Defect};
use crate::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum PeerState {
    Starting,
    NeverHeard,
    Heard,
    Lost,
    /// A passive check that hasn't begun.
    Dormant,
}

/// Traffic with a longer gap than this doesn't show that the path has worked throughout.
const LONGEST_BETWEEN_TRAFFIC: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LocDetector {
    peer: PeerState,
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
    heard_before_start: bool,
    /// When other traffic first came from the peer during the present silence.
    #[serde(skip)]
    first_traffic: Option<Time>,
}

impl LocDetector {
    pub fn new(now: Time, grace: Duration, activation: Activation) -> Self {
        Self {
            peer: if activation == Activation::Passive { PeerState::Dormant } else { PeerState::Starting },
            last_heard: now,
            stalled: Duration::ZERO,
            grace,
            first_contact: false,
            optional: activation != Activation::AtStart,
            heard_before_start: false,
            first_traffic: None,
        }
    }

    pub fn configure(&mut self, now: Time, grace: Duration, activation: Activation) {
        (self.grace, self.optional) = (grace, activation != Activation::AtStart);
        if activation != Activation::Passive {
            self.wake(now);
        }
    }

    pub fn wake(&mut self, now: Time) {
        if self.is_dormant() {
            (self.peer, self.last_heard) = (PeerState::Starting, now);
        }
    }

    /// The peer was heard before this node started.
    pub fn restore_armed(&mut self, now: Time) {
        self.heard_before_start = true;
        self.wake(now);
    }

    /// Whether silence counts only because the peer has been heard.
    pub fn is_armed_by_peer(&self) -> bool {
        self.optional && self.is_armed()
    }

    /// Whether the peer is known to run the check.
    fn is_armed(&self) -> bool {
        self.heard_before_start || matches!(self.peer, PeerState::Heard | PeerState::Lost)
    }

    /// Whether silence says nothing of the path.
    pub fn is_unmonitored(&self) -> bool {
        self.optional && !self.is_armed()
    }

    /// The peer has ended its check. Says whether this end may do without it.
    pub fn disarm(&mut self) -> bool {
        if self.optional && !self.is_dormant() {
            (self.peer, self.heard_before_start, self.first_traffic) = (PeerState::NeverHeard, false, None);
        }
        self.optional
    }

    /// Notes that traffic has arrived. Returns true once it has for the whole grace period, so the peer runs no check.
    pub fn note_traffic(&mut self, now: Time) -> bool {
        if self.defect().is_none() {
            return false;
        }
        self.first_traffic.take_if(|first| now.since(*first) > LONGEST_BETWEEN_TRAFFIC);
        now.since(*self.first_traffic.get_or_insert(now)) >= self.grace
    }

    /// A valid message ends any loss. `restarted` says that its sender doesn't know us.
    pub fn hear(&mut self, now: Time, restarted: bool) {
        if self.peer != PeerState::Heard {
            self.first_contact = restarted || self.peer != PeerState::Lost;
            (self.peer, self.first_traffic) = (PeerState::Heard, None);
        }
        self.refresh(now);
    }

    /// A message that the fast path absorbed restarts the detection time, but can't clear a loss.
    pub fn refresh(&mut self, at: Time) {
        if self.is_heard() && at > self.last_heard {
            self.last_heard = at;
            self.stalled = Duration::ZERO;
        }
    }

    /// Declares loss of continuity until the peer is heard again.
    pub fn declare_loss(&mut self) {
        self.peer = match self.peer {
            PeerState::Starting | PeerState::NeverHeard => PeerState::NeverHeard,
            PeerState::Heard | PeerState::Lost => PeerState::Lost,
            PeerState::Dormant => PeerState::Dormant,
        };
    }

    /// Declares loss if the silence has lasted, and says so.
    pub fn expire(&mut self, now: Time, stalled: Duration, detection: Duration) -> bool {
        self.stalled = stalled;
        let due = self.deadline(detection).is_some_and(|deadline| deadline <= now);
        if due {
            self.declare_loss();
        }
        due
    }

    pub fn deadline(&self, detection: Duration) -> Option<Time> {
        match self.peer {
            PeerState::Starting => Some(self.last_heard + self.grace + self.stalled),
            PeerState::Heard => Some(self.last_heard + detection + self.stalled),
            PeerState::NeverHeard | PeerState::Lost | PeerState::Dormant => None,
        }
    }

    pub fn defect(&self) -> Option<Defect> {
        match self.peer {
            _ if self.is_unmonitored() => None,
            PeerState::Starting | PeerState::Heard | PeerState::Dormant => None,
            PeerState::NeverHeard => Some(Defect::NeverHeard),
            PeerState::Lost => Some(Defect::LossOfContinuity),
        }
    }

    pub fn is_heard(&self) -> bool {
        self.peer == PeerState::Heard
    }

    pub fn is_starting(&self) -> bool {
        self.peer == PeerState::Starting
    }

    pub fn is_dormant(&self) -> bool {
        self.peer == PeerState::Dormant
    }

    /// Whether the present continuity began with the start of this node or of the peer.
    pub fn is_first_contact(&self) -> bool {
        self.first_contact
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }
}
