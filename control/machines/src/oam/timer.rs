//! A one-shot timer, and the periods that the OAM standards share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Time;

pub(super) const SECOND: Duration = Duration::from_secs(1);

/// How long a condition outlasts its last message: three and a half periods.
pub(super) fn lifetime(period: Duration) -> Duration {
    period * 7 / 2
}

pub(super) fn earliest<const N: usize>(deadlines: [Option<Time>; N]) -> Option<Time> {
    deadlines.into_iter().flatten().min()
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Timer(Option<Time>);

impl Timer {
    pub fn set(&mut self, deadline: Time) {
        self.0 = Some(deadline);
    }

    /// Runs the timer until `deadline` at least.
    pub fn extend(&mut self, deadline: Time) {
        self.0 = self.0.max(Some(deadline));
    }

    pub fn stop(&mut self) {
        self.0 = None;
    }

    pub fn is_running(self) -> bool {
        self.0.is_some()
    }

    pub fn deadline(self) -> Option<Time> {
        self.0
    }

    /// Stops the timer if it is due, and says so.
    pub fn expire(&mut self, now: Time) -> bool {
        self.0.take_if(|deadline| *deadline <= now).is_some()
    }
}
