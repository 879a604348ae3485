//! PSC mode: RFC 6378 appendix A, as updated by RFC 7324.
//!
//! Footnotes 1 to 4, 6, 8 and 21 change only the message: a remote state signals the highest local
//! defect, which `Logic::finish` sees to. Footnotes 16 and 17 end by looking up that defect, as every
//! step does. Footnotes 20 and 21 stand for text that RFC 7324 adds in its sections 5 and 3.

use super::table::*;
use super::{Local, Logic, Path, Request, State};

const RE: Cell = Cell::Reevaluate;

/// Part 1.
#[rustfmt::skip]
static LOCAL: Table<Local, 13, 8> = Table {
    inputs:       [OC, l(LO),   l(SF_P), l(FS),  l(SF_W), SFDC, l(MS_P), WTREXP],
    rows: [
        (N,       [I,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    PA_M_L,  I]),
        (UA_LO_L, [N,  I,       I,       I,      I,       I,    I,       I]),
        (UA_P_L,  [I,  UA_LO_L, I,       PA_F_L, I,       n(5), I,       I]),
        (UA_LO_R, [I,  UA_LO_L, n(1),    I,      n(2),    n(6), I,       I]),
        (UA_P_R,  [I,  UA_LO_L, UA_P_L,  PA_F_L, n(3),    n(6), I,       I]),
        (PF_W_L,  [I,  UA_LO_L, UA_P_L,  PA_F_L, I,       n(7), I,       I]),
        (PF_W_R,  [I,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    I,       I]),
        (PA_F_L,  [N,  UA_LO_L, I,       I,      I,       I,    I,       I]),
        (PA_M_L,  [N,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    I,       I]),
        (PA_F_R,  [I,  UA_LO_L, n(21),   PA_F_L, n(4),    n(8), I,       I]),
        (PA_M_R,  [I,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    PA_M_L,  I]),
        (WTR,     [I,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    PA_M_L,  n(9)]),
        (DNR,     [I,  UA_LO_L, UA_P_L,  PA_F_L, PF_W_L,  I,    PA_M_L,  I]),
    ],
};

/// Part 2. Each `RE` was an `i` before RFC 7324. A remote DNR in PA:F:R or PA:M:R is footnote 15 since
/// the text of section 4.3.3.3, which prevails over the table, keeps the current message.
#[rustfmt::skip]
static REMOTE: Table<Request, 13, 8> = Table {
    inputs:       [LO,      SF_P,   FS,     SF_W,   MS_P,   R_WTR, R_DNR, NR],
    rows: [
        (N,       [UA_LO_R, UA_P_R, PA_F_R, PF_W_R, PA_M_R, I,     I,     I]),
        (UA_LO_L, [I,       I,      I,      I,      I,      I,     I,     I]),
        (UA_P_L,  [n(10),   I,      n(19),  I,      I,      I,     I,     I]),
        (UA_LO_R, [I,       RE,     RE,     RE,     RE,     RE,    RE,    n(16)]),
        (UA_P_R,  [UA_LO_R, I,      PA_F_R, RE,     RE,     RE,    RE,    n(16)]),
        (PF_W_L,  [n(11),   n(12),  PA_F_R, I,      I,      I,     I,     I]),
        (PF_W_R,  [UA_LO_R, UA_P_R, PA_F_R, I,      RE,     n(14), n(15), n(20)]),
        (PA_F_L,  [UA_LO_R, I,      I,      I,      I,      I,     I,     I]),
        (PA_M_L,  [UA_LO_R, UA_P_R, PA_F_R, n(13),  I,      I,     I,     I]),
        (PA_F_R,  [UA_LO_R, RE,     I,      RE,     RE,     I,     n(15), n(17)]),
        (PA_M_R,  [UA_LO_R, UA_P_R, PA_F_R, n(13),  I,      I,     n(15), N]),
        (WTR,     [UA_LO_R, UA_P_R, PA_F_R, PF_W_R, PA_M_R, I,     I,     n(18)]),
        (DNR,     [UA_LO_R, UA_P_R, PA_F_R, PF_W_R, PA_M_R, I,     I,     I]),
    ],
};

/// Whether PSC mode acts on a received request. The rest are ignored (section 4.2.2).
pub(super) fn knows(request: Request) -> bool {
    REMOTE.inputs.contains(&request)
}

impl Logic {
    pub(super) fn psc_local(&mut self, input: Local) {
        let before = self.state;
        self.psc_apply(LOCAL.cell(self.state, input));
        // RFC 7324 section 6: once the driving request is gone, the far end's counts again.
        if matches!(input, Local::Clear | Local::DefectCleared) && self.state != before {
            self.psc_apply(REMOTE.cell(self.state, self.far().request));
        }
    }

    pub(super) fn psc_remote(&mut self) {
        let far = self.far();
        // Nothing in the tables would ever reconcile a remembered path with a far end that has left it.
        if !self.started && self.state == State::DoNotRevert && far.path == Path::Working {
            self.enter(State::Normal);
        }
        self.psc_apply(REMOTE.cell(self.state, far.request));
    }

    fn psc_apply(&mut self, cell: Cell) {
        match cell {
            Cell::To(state) => self.enter(state),
            Cell::Reevaluate => {
                self.enter(State::Normal);
                self.psc_remote();
            }
            Cell::Note(5 | 16 | 17) => self.enter(State::Normal),
            Cell::Note(7) => self.recover(),
            Cell::Note(9) => self.end_wtr(),
            Cell::Note(10 | 11) => self.enter(State::LockoutRemote),
            Cell::Note(12) => self.enter(State::FailProtectionRemote),
            Cell::Note(13) => self.enter(State::FailWorkingRemote),
            Cell::Note(14) => self.enter_silently(State::WaitToRestore),
            Cell::Note(15) => self.enter_silently(State::DoNotRevert),
            Cell::Note(18) if !self.is_waiting() => self.enter(State::Normal),
            Cell::Note(19) => self.enter(State::ForceRemote),
            Cell::Note(20) if self.far().path == Path::Protection => self.recover(),
            Cell::Note(20) => self.enter(State::Normal),
            _ => {}
        }
    }
}
