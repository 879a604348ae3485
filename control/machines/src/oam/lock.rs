//! Lock and loopback (RFC 6435 sections 4 and 6).

use std::num::NonZeroU8;

use serde::{Deserialize, Serialize};
use switchback_wire::oam::lock::{self, LockInstruct};

use super::outbox::{Outbox, message};
use super::timer::{SECOND, Timer, earliest, lifetime};
use super::{Command, Defect, Discard, Meg, Output, Refusal};
use crate::Time;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Lock {
    commanded: bool,
    pub loopback: bool,
    repeat: Timer,
    instructed: Timer,
}

impl Lock {
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), Refusal> {
        match command {
            Command::Lock => {
                self.commanded = true;
                self.repeat.set(now);
            }
            Command::Unlock => {
                (self.commanded, self.loopback) = (false, false);
                self.repeat.stop();
            }
            // The peer's lock isn't enough: the loop would cut off the messages that sustain it.
            Command::Loopback if !self.commanded => return Err(Refusal::NotLocked),
            Command::Loopback => self.loopback = true,
            Command::ClearLoopback => self.loopback = false,
            Command::AcceptPeer => {}
        }
        Ok(())
    }

    pub fn receive(&mut self, now: Time, meg: Option<Meg>, instruct: LockInstruct) -> Result<(), Discard> {
        if meg.is_none_or(|meg| meg.peer != instruct.source) {
            return Err(Discard::WrongSource);
        }
        self.instructed.set(now + lifetime(SECOND * instruct.refresh_seconds.get().into()));
        Ok(())
    }

    pub fn on_timer(&mut self, now: Time, meg: Option<Meg>, out: &mut Outbox) {
        self.instructed.expire(now);
        if self.repeat.expire(now)
            && let Some(meg) = meg
        {
            let instruct = LockInstruct { refresh_seconds: NonZeroU8::MIN, source: meg.local };
            out.push_back(Output::Send(message(lock::CHANNEL, |out| instruct.emit(out))));
            self.repeat.set(now + SECOND);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest([self.repeat.deadline(), self.instructed.deadline()])
    }

    pub fn defects(&self) -> impl Iterator<Item = Defect> {
        let by_peer = self.instructed.is_running().then_some(Defect::LockedByPeer);
        self.commanded.then_some(Defect::Locked).into_iter().chain(by_peer)
    }
}
