//! The cells of the transition tables, under the names that the RFCs give them.

use super::{Local, Request, State};

#[derive(Clone, Copy, Debug)]
pub(super) enum Cell {
    Ignore,
    To(State),
    /// The footnote with this number.
    Note(u8),
    /// RFC 7324 section 6: the request behind the state has been replaced, so start from Normal.
    Reevaluate,
}

pub(super) const I: Cell = Cell::Ignore;
pub(super) const N: Cell = Cell::To(State::Normal);
pub(super) const UA_LO_L: Cell = Cell::To(State::LockoutLocal);
pub(super) const UA_P_L: Cell = Cell::To(State::FailProtectionLocal);
pub(super) const UA_DP_L: Cell = Cell::To(State::DegradeProtectionLocal);
pub(super) const UA_LO_R: Cell = Cell::To(State::LockoutRemote);
pub(super) const UA_P_R: Cell = Cell::To(State::FailProtectionRemote);
pub(super) const UA_DP_R: Cell = Cell::To(State::DegradeProtectionRemote);
pub(super) const PF_W_L: Cell = Cell::To(State::FailWorkingLocal);
pub(super) const PF_DW_L: Cell = Cell::To(State::DegradeWorkingLocal);
pub(super) const PF_W_R: Cell = Cell::To(State::FailWorkingRemote);
pub(super) const PF_DW_R: Cell = Cell::To(State::DegradeWorkingRemote);
pub(super) const SA_F_L: Cell = Cell::To(State::ForceLocal);
pub(super) const SA_MW_L: Cell = Cell::To(State::ManualToWorkingLocal);
pub(super) const SA_MP_L: Cell = Cell::To(State::ManualLocal);
pub(super) const SA_F_R: Cell = Cell::To(State::ForceRemote);
pub(super) const SA_MW_R: Cell = Cell::To(State::ManualToWorkingRemote);
pub(super) const SA_MP_R: Cell = Cell::To(State::ManualRemote);
pub(super) const WTR: Cell = Cell::To(State::WaitToRestore);
pub(super) const DNR: Cell = Cell::To(State::DoNotRevert);
pub(super) const E_L: Cell = Cell::To(State::ExerciseLocal);
pub(super) const E_R: Cell = Cell::To(State::ExerciseRemote);

// RFC 6378's names for four of them.
pub(super) const PA_F_L: Cell = SA_F_L;
pub(super) const PA_M_L: Cell = SA_MP_L;
pub(super) const PA_F_R: Cell = SA_F_R;
pub(super) const PA_M_R: Cell = SA_MP_R;

// The column headings. A received WTR or DNR is marked, to tell it from the state.
pub(super) const LO: Request = Request::Lockout;
pub(super) const SF_P: Request = Request::FailProtection;
pub(super) const FS: Request = Request::Force;
pub(super) const SF_W: Request = Request::FailWorking;
pub(super) const SD_P: Request = Request::DegradeProtection;
pub(super) const SD_W: Request = Request::DegradeWorking;
pub(super) const MS_W: Request = Request::ManualToWorking;
pub(super) const MS_P: Request = Request::Manual;
pub(super) const R_WTR: Request = Request::WaitToRestore;
pub(super) const EXER: Request = Request::Exercise;
pub(super) const RR: Request = Request::ReverseRequest;
pub(super) const R_DNR: Request = Request::DoNotRevert;
pub(super) const NR: Request = Request::NoRequest;
pub(super) const OC: Local = Local::Clear;
pub(super) const SFDC: Local = Local::DefectCleared;
pub(super) const WTREXP: Local = Local::WtrExpired;

pub(super) const fn l(request: Request) -> Local {
    Local::Request(request)
}

pub(super) const fn n(footnote: u8) -> Cell {
    Cell::Note(footnote)
}

/// A transition table, with a row for each state and a column for each input.
pub(super) struct Table<Input, const ROWS: usize, const COLUMNS: usize> {
    pub inputs: [Input; COLUMNS],
    pub rows: [(Cell, [Cell; COLUMNS]); ROWS],
}

impl<Input: PartialEq, const ROWS: usize, const COLUMNS: usize> Table<Input, ROWS, COLUMNS> {
    /// An input that has no column is ignored.
    pub fn cell(&self, state: State, input: Input) -> Cell {
        let row = self.rows.iter().find(|(name, _)| matches!(name, Cell::To(named) if *named == state));
        let column = self.inputs.iter().position(|heading| *heading == input);
        row.zip(column).map_or(Cell::Ignore, |((_, cells), column)| cells[column])
    }
}
