//! APS mode: RFC 7271 section 11, as updated by RFC 8234.
//!
//! Priority is settled first. Only the top-priority global request is then looked up, in the local
//! table if it is this end's and in the remote table if it is the far end's.

use super::table::*;
use super::{Event, Local, Logic, Path, Request, State};

/// Section 11.1.
#[rustfmt::skip]
static LOCAL: Table<Local, 21, 12> = Table {
    inputs:       [OC,   l(LO),   SFDC, l(SF_P), l(FS),  l(SF_W), l(SD_P), l(SD_W), l(MS_W), l(MS_P), WTREXP, l(EXER)],
    rows: [
        (N,       [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, SA_MP_L, I,      E_L]),
        (UA_LO_L, [n(1), I,       I,    I,       I,      I,       I,       I,       I,       I,       I,      I]),
        (UA_P_L,  [I,    UA_LO_L, n(1), I,       I,      I,       I,       I,       I,       I,       I,      I]),
        (UA_DP_L, [I,    UA_LO_L, n(1), UA_P_L,  SA_F_L, PF_W_L,  I,       I,       I,       I,       I,      I]),
        (UA_LO_R, [I,    UA_LO_L, I,    UA_P_L,  I,      PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (UA_P_R,  [I,    UA_LO_L, I,    UA_P_L,  I,      PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (UA_DP_R, [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (PF_W_L,  [I,    UA_LO_L, n(2), UA_P_L,  SA_F_L, I,       I,       I,       I,       I,       I,      I]),
        (PF_DW_L, [I,    UA_LO_L, n(2), UA_P_L,  SA_F_L, PF_W_L,  I,       I,       I,       I,       I,      I]),
        (PF_W_R,  [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (PF_DW_R, [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (SA_F_L,  [n(3), UA_LO_L, I,    UA_P_L,  I,      I,       I,       I,       I,       I,       I,      I]),
        (SA_MW_L, [n(1), UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (SA_MP_L, [n(3), UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (SA_F_R,  [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       I,       I,      I]),
        (SA_MW_R, [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, I,       I,      I]),
        (SA_MP_R, [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, I,       SA_MP_L, I,      I]),
        (WTR,     [n(4), UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, SA_MP_L, n(6),   I]),
        (DNR,     [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, SA_MP_L, I,      E_L]),
        (E_L,     [n(5), UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, SA_MP_L, I,      I]),
        (E_R,     [I,    UA_LO_L, I,    UA_P_L,  SA_F_L, PF_W_L,  UA_DP_L, PF_DW_L, SA_MW_L, SA_MP_L, I,      E_L]),
    ],
};

/// Section 11.2, with the four cells that RFC 8234 section 4.2 changes.
#[rustfmt::skip]
static REMOTE: Table<Request, 21, 13> = Table {
    inputs:       [LO,      SF_P,   FS,     SF_W,   SD_P,    SD_W,    MS_W,    MS_P,    R_WTR, EXER, RR, R_DNR, NR],
    rows: [
        (N,       [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, n(13), E_R,  I,  DNR,   I]),
        (UA_LO_L, [I,       I,      I,      I,      I,       I,       I,       I,       I,     I,    I,  I,     I]),
        (UA_P_L,  [UA_LO_R, I,      I,      I,      I,       I,       I,       I,       I,     I,    I,  I,     I]),
        (UA_DP_L, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, I,       n(7),    I,       I,       I,     I,    I,  I,     I]),
        (UA_LO_R, [I,       UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     E_R,  I,  I,     N]),
        (UA_P_R,  [UA_LO_R, I,      SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     E_R,  I,  I,     N]),
        (UA_DP_R, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, I,       PF_DW_R, SA_MW_R, SA_MP_R, I,     E_R,  I,  I,     N]),
        (PF_W_L,  [UA_LO_R, UA_P_R, SA_F_R, I,      I,       I,       I,       I,       I,     I,    I,  I,     I]),
        (PF_DW_L, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, n(8),    I,       I,       I,       I,     I,    I,  I,     I]),
        (PF_W_R,  [UA_LO_R, UA_P_R, SA_F_R, I,      UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, n(9),  E_R,  I,  DNR,   n(11)]),
        (PF_DW_R, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, I,       SA_MW_R, SA_MP_R, n(9),  E_R,  I,  DNR,   n(11)]),
        (SA_F_L,  [UA_LO_R, UA_P_R, I,      I,      I,       I,       I,       I,       I,     I,    I,  I,     I]),
        (SA_MW_L, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, I,       I,       I,     I,    I,  I,     I]),
        (SA_MP_L, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, I,       I,       I,     I,    I,  I,     I]),
        (SA_F_R,  [UA_LO_R, UA_P_R, I,      PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     E_R,  I,  DNR,   N]),
        (SA_MW_R, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, I,       SA_MP_R, I,     E_R,  I,  I,     N]),
        (SA_MP_R, [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, I,       I,     E_R,  I,  DNR,   N]),
        (WTR,     [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     I,    I,  I,     n(12)]),
        (DNR,     [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, n(13), E_R,  I,  I,     I]),
        (E_L,     [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     I,    I,  I,     I]),
        (E_R,     [UA_LO_R, UA_P_R, SA_F_R, PF_W_R, UA_DP_R, PF_DW_R, SA_MW_R, SA_MP_R, I,     I,    I,  DNR,   N]),
    ],
};

impl Logic {
    pub(super) fn aps_local(&mut self, input: Local) {
        if let Local::Request(request) = input {
            let highest =
                self.highest_local().is_none_or(|standing| self.rank(request) >= self.rank(standing));
            if !highest || !self.prevails(request, Event::Local) {
                return;
            }
        }
        self.aps_apply(LOCAL.cell(self.state, input));
    }

    pub(super) fn aps_remote(&mut self) {
        let far = self.far();
        // Section 10.2.1: a manual switch to working cancels a simultaneous one to protection.
        if self.state == State::ManualLocal && far.request == Request::ManualToWorking {
            return self.aps_local(Local::Clear);
        }
        self.aps_look_up(Event::Remote);
        // RFC 8234 section 4.1: an exercise that was under way says where the traffic is.
        if !self.started && far.request == Request::Exercise && self.highest_local().is_none() {
            self.enter(State::ExerciseRemote);
            self.sent.path = far.path;
        }
    }

    fn aps_look_up(&mut self, event: Event) {
        self.aps_apply(match self.highest_local().filter(|&local| self.prevails(local, event)) {
            Some(local) => LOCAL.cell(self.state, Local::Request(local)),
            None => REMOTE.cell(self.state, self.far().request),
        });
    }

    fn aps_reevaluate_in(&mut self, supposed: State) {
        self.enter(supposed);
        self.aps_look_up(Event::Local);
    }

    fn aps_apply(&mut self, cell: Cell) {
        let far = self.far();
        match cell {
            Cell::To(state) => self.enter(state),
            Cell::Note(2) if self.defect().is_none() && far.request == Request::NoRequest => self.recover(),
            Cell::Note(1 | 2) => self.aps_reevaluate_in(State::Normal),
            Cell::Note(3) => self.aps_reevaluate_in(self.after_switch_command()),
            Cell::Note(4 | 6) => self.end_wtr(),
            Cell::Note(5) => self.aps_reevaluate_in(Self::resting_on(self.sent.path)),
            Cell::Note(7) if far.path == Path::Protection => self.enter(State::DegradeWorkingRemote),
            Cell::Note(8) if far.path == Path::Working => self.enter(State::DegradeProtectionRemote),
            Cell::Note(9 | 13) => self.enter_silently(State::WaitToRestore),
            Cell::Note(11) if far.path == Path::Working => self.enter(State::Normal),
            Cell::Note(11) if self.rules.revertive && !self.recovered => self.enter(State::WaitToRestore),
            Cell::Note(11) => self.recover(),
            Cell::Note(12) if !self.is_waiting() => self.enter(State::Normal),
            _ => {}
        }
    }
}
