//! Pre-standard APS, by the rules of RFC 7347 sections 7.4 to 8.3.
//!
//! The RFC has one NR state for an end that follows the far end. Here it is split by cause into the
//! remote states, and into wait-to-restore with no timer running.

use super::{Degrade, Event, Local, Logic, Origin, Path, Request, State};

impl Logic {
    /// Section 7.5. Section 7.6 lets both ends exercise at once.
    pub(super) fn outranks_all(&self, command: Request) -> bool {
        let far = Some(self.far().request).filter(|&far| far != Request::Exercise);
        let waiting = (self.state == State::WaitToRestore).then_some(Request::WaitToRestore);
        [self.highest_local(), far, waiting]
            .into_iter()
            .flatten()
            .all(|other| self.rank(command) > self.rank(other))
    }

    /// Section 8.1: an input that ends something leads to an intermediate state, from which the
    /// standing requests decide the final one.
    pub(super) fn pre_standard_local(&mut self, input: Local) {
        match (input, self.state) {
            (Local::Request(request), _) => {
                let highest =
                    self.highest_local().is_none_or(|standing| self.rank(request) >= self.rank(standing));
                if highest && self.prevails(request, Event::Local) {
                    self.follow(request, Origin::Local);
                }
                return;
            }
            (Local::DefectCleared, State::FailWorkingLocal | State::DegradeWorkingLocal) => self.recover(),
            (Local::Clear, State::ForceLocal | State::ManualLocal) => self.enter(self.after_switch_command()),
            (Local::Clear, State::ExerciseLocal) => self.enter(Self::resting_on(self.sent.path)),
            _ => self.enter(State::Normal),
        }
        self.pre_standard_decide(Event::Local);
    }

    pub(super) fn pre_standard_remote(&mut self) {
        self.pre_standard_decide(Event::Remote);
    }

    fn pre_standard_decide(&mut self, event: Event) {
        let far = self.far();
        if let Some(local) = self.highest_local().filter(|&local| self.prevails(local, event)) {
            return self.follow(local, Origin::Local);
        }
        if self.is_waiting() && self.rank(far.request) <= self.rank(Request::WaitToRestore) {
            return;
        }
        match far.request {
            Request::WaitToRestore => self.enter_silently(State::WaitToRestore),
            // Section 7.6: the answer carries the exercise's signal numbers, and DNR is answered by DNR.
            Request::Exercise => {
                self.enter(State::ExerciseRemote);
                self.sent.path = far.path;
            }
            Request::DoNotRevert => self.enter(State::DoNotRevert),
            Request::NoRequest | Request::ReverseRequest => self.rest(),
            request => self.follow(request, Origin::Remote),
        }
    }

    /// Neither end has a request left (sections 7.4 and 8.2).
    fn rest(&mut self) {
        let both_on_protection = self.sent.path == Path::Protection && self.far().path == Path::Protection;
        match self.state {
            State::DoNotRevert => {}
            State::ExerciseRemote if both_on_protection => self.enter(State::DoNotRevert),
            _ if both_on_protection && (self.recovered || !self.rules.revertive) => self.recover(),
            _ => self.enter(State::Normal),
        }
    }

    fn follow(&mut self, request: Request, origin: Origin) {
        // Two ends that gave way to each other's degrade both take theirs up again. They would do so
        // for ever unless one then stood firm.
        if self.state == State::DegradeWorkingRemote
            && (request, origin) == (Request::DegradeProtection, Origin::Local)
        {
            self.degrades[0] = Some(Degrade { path: Path::Protection, on_standby: true });
        }
        if let Some(state) = State::caused_by(request, origin) {
            self.enter(state);
        }
    }
}
