//! One path's defects: the hold-off timer in front of the protection logic, and the path's counts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::PathStatus;
use crate::Time;

/// The defects of one path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Defects {
    pub fail: bool,
    pub degrade: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Monitor {
    present: Defects,
    /// The defects that have outlasted the hold-off.
    declared: Defects,
    hold_off_ends: Option<Time>,
    fails: u32,
    degrades: u32,
    switchovers: u32,
    last_switchover: Option<Time>,
    /// Not counting the period on standby that is under way.
    standby_time: Duration,
}

impl Monitor {
    pub fn present(&self) -> Defects {
        self.present
    }

    pub fn declared(&self) -> Defects {
        self.declared
    }

    pub fn deadline(&self) -> Option<Time> {
        self.hold_off_ends
    }

    /// A new or more severe defect waits for `hold_off`; one that clears does so at once. The timer
    /// runs on when its defect clears, and declares whichever it then finds (RFC 7347 section 7.3).
    pub fn observe(&mut self, now: Time, defects: Defects, hold_off: Duration) {
        let new_fail = defects.fail && !self.present.fail;
        let new_degrade = defects.degrade && !self.present.degrade;
        self.fails = self.fails.wrapping_add(new_fail.into());
        self.degrades = self.degrades.wrapping_add(new_degrade.into());
        self.present = defects;
        self.declared.fail &= defects.fail;
        self.declared.degrade &= defects.degrade;
        if new_fail || new_degrade {
            if hold_off.is_zero() || self.declared.fail {
                self.declared = defects;
            } else {
                self.hold_off_ends.get_or_insert(now + hold_off);
            }
        }
    }

    /// Returns whether the hold-off has just ended.
    pub fn expire(&mut self, now: Time) -> bool {
        let ended = self.hold_off_ends.take_if(|ends| *ends <= now).is_some();
        if ended {
            self.declared = self.present;
        }
        ended
    }

    pub fn count_departure(&mut self, now: Time) {
        self.switchovers = self.switchovers.wrapping_add(1);
        self.last_switchover = Some(now);
    }

    pub fn count_standby(&mut self, on_standby: Duration) {
        self.standby_time += on_standby;
    }

    /// `on_standby` is how long the path has now been on standby.
    pub fn status(&self, on_standby: Duration) -> PathStatus {
        PathStatus {
            signal_fail: self.present.fail,
            signal_degrade: self.present.degrade,
            signal_fails: self.fails,
            signal_degrades: self.degrades,
            switchovers: self.switchovers,
            last_switchover: self.last_switchover,
            standby_time: self.standby_time + on_standby,
        }
    }
}
