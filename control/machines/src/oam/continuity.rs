//! One face for the continuity check, whichever protocol runs it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::gach::Channel;

use super::bfd::Bfd;
use super::ccm::CcmCheck;
use super::outbox::Outbox;
use super::timer::{SECOND, lifetime};
use super::watch::Watch;
use super::{Config, Continuity, Defect, Discard, Status};
use crate::Time;

/// How much sooner a protection path gives up on a peer that it has never heard. With the
/// protection path already failed, the working path's failure moves nothing.
const STANDBY_LEAD: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Check {
    Bfd(Box<Bfd>),
    Ccm(Box<CcmCheck>),
}

impl Check {
    pub fn new(now: Time, config: &Config) -> Option<Self> {
        let lead = if config.standby { STANDBY_LEAD } else { Duration::ZERO };
        let watch = |interval: Duration| Watch::new(now, lifetime(interval.max(SECOND)) - lead);
        match config.continuity {
            Continuity::Off => None,
            Continuity::Bfd(bfd) => {
                Some(Self::Bfd(Box::new(Bfd::new(&bfd, config.meg, watch(bfd.interval)))))
            }
            Continuity::Ccm(ccm) => {
                Some(Self::Ccm(Box::new(CcmCheck::new(ccm, watch(ccm.period.duration())))))
            }
        }
    }

    pub fn receive(&mut self, now: Time, channel: Channel, body: &[u8]) -> Result<(), Discard> {
        match self {
            Self::Bfd(bfd) => bfd.receive(now, channel, body),
            Self::Ccm(ccm) if ccm.channel() == Some(channel) => ccm.receive(now, body),
            Self::Ccm(_) => Err(Discard::Unsupported),
        }
    }

    pub fn watch(&self) -> &Watch {
        match self {
            Self::Bfd(bfd) => &bfd.watch,
            Self::Ccm(ccm) => &ccm.watch,
        }
    }

    pub fn prolong(&mut self, at: Time) {
        match self {
            Self::Bfd(bfd) => bfd.watch.prolong(at),
            Self::Ccm(ccm) => ccm.watch.prolong(at),
        }
    }

    pub fn set_path_down(&mut self, down: bool) {
        match self {
            Self::Bfd(bfd) => bfd.set_path_down(down),
            Self::Ccm(ccm) => ccm.set_path_down(down),
        }
    }

    pub fn on_timer(&mut self, now: Time, stalled: Duration) {
        match self {
            Self::Bfd(bfd) => bfd.on_timer(now, stalled),
            Self::Ccm(ccm) => ccm.on_timer(now, stalled),
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        match self {
            Self::Bfd(bfd) => bfd.deadline(),
            Self::Ccm(ccm) => ccm.deadline(),
        }
    }

    /// The gravest defect that is signal fail.
    pub fn failure(&self) -> Option<Defect> {
        match self {
            Self::Bfd(bfd) => bfd.failure(),
            Self::Ccm(ccm) => ccm.failure(),
        }
    }

    pub fn publish(&mut self, now: Time, out: &mut Outbox) {
        match self {
            Self::Bfd(bfd) => bfd.publish(now, out),
            Self::Ccm(ccm) => ccm.publish(out),
        }
    }

    pub fn describe(&self, status: &mut Status) {
        match self {
            Self::Bfd(bfd) => bfd.describe(status),
            Self::Ccm(ccm) => ccm.describe(status),
        }
    }
}
