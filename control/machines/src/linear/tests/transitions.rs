//! The expected values of the transition tables. `tables` runs the machine against them, and
//! `rfc_text` compares them with the RFCs. States have RFC 7271's names in both modes.

use std::collections::BTreeMap;

/// Outcomes by state and input. An outcome is the next state, a footnote's number in brackets, or `i`
/// for an input that is ignored.
pub type Cells = BTreeMap<(String, String), String>;

/// An input, an outcome, and states in which the input has that outcome. An input is ignored in
/// each state that none of its transitions names.
type Transition = (&'static str, &'static str, &'static str);

pub struct Mode {
    /// A message, and the states that generally send it. `*(*` stands for the highest local request
    /// and its FPath, and `x` for the path that had the traffic before.
    messages: &'static [(&'static str, &'static str)],
    local: &'static [Transition],
    remote: &'static [Transition],
}

impl Mode {
    /// The message of each state.
    pub fn messages(&self) -> BTreeMap<String, String> {
        let mut messages = BTreeMap::new();
        for &(message, states) in self.messages {
            messages.extend(states.split(' ').map(|state| (state.to_owned(), message.to_owned())));
        }
        messages
    }

    pub fn local_cells(&self) -> Cells {
        self.cells(self.local)
    }

    pub fn remote_cells(&self) -> Cells {
        self.cells(self.remote)
    }

    fn cells(&self, transitions: &[Transition]) -> Cells {
        let mut cells = Cells::new();
        for state in self.messages().into_keys() {
            for &(input, outcome, states) in transitions {
                let cell = cells.entry((state.clone(), input.to_owned())).or_insert_with(|| "i".to_owned());
                if states.split(' ').any(|name| name == state) {
                    *cell = outcome.to_owned();
                }
            }
        }
        cells
    }
}

/// RFC 6378 appendix A.
#[rustfmt::skip]
pub const PSC_MODE: Mode = Mode {
    messages: &[
        ("DNR(0,1)", "DNR"),
        ("FS(1,1)", "SA:F:L"),
        ("LO(0,0)", "UA:LO:L"),
        ("MS(1,1)", "SA:MP:L"),
        ("NR(0,0)", "N UA:LO:R UA:P:R"),
        ("NR(0,1)", "PF:W:R SA:F:R SA:MP:R"),
        ("SF(0,0)", "UA:P:L"),
        ("SF(1,1)", "PF:W:L"),
        ("WTR(0,1)", "WTR"),
    ],
    local: &[
        ("FS", "SA:F:L", "DNR N PF:W:L PF:W:R SA:F:R SA:MP:L SA:MP:R UA:P:L UA:P:R WTR"),
        ("LO", "UA:LO:L", "DNR N PF:W:L PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R UA:LO:R UA:P:L UA:P:R WTR"),
        ("MS", "SA:MP:L", "DNR N SA:MP:R WTR"),
        ("OC", "N", "SA:F:L SA:MP:L UA:LO:L"),
        ("SF-P", "UA:P:L", "DNR N PF:W:L PF:W:R SA:MP:L SA:MP:R UA:P:R WTR"),
        ("SF-P", "[1]", "UA:LO:R"),
        ("SF-W", "PF:W:L", "DNR N PF:W:R SA:MP:L SA:MP:R WTR"),
        ("SF-W", "[2]", "UA:LO:R"),
        ("SF-W", "[3]", "UA:P:R"),
        ("SF-W", "[4]", "SA:F:R"),
        ("SFc", "[5]", "UA:P:L"),
        ("SFc", "[6]", "UA:LO:R UA:P:R"),
        ("SFc", "[7]", "PF:W:L"),
        ("SFc", "[8]", "SA:F:R"),
        ("WTRExp", "[9]", "WTR"),
    ],
    remote: &[
        ("DNR", "DNR", "SA:F:R SA:MP:R"),
        ("DNR", "[15]", "PF:W:R"),
        ("FS", "SA:F:R", "DNR N PF:W:L PF:W:R SA:MP:L SA:MP:R UA:P:R WTR"),
        ("FS", "[19]", "UA:P:L"),
        ("LO", "UA:LO:R", "DNR N PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R UA:P:R WTR"),
        ("LO", "[10]", "UA:P:L"),
        ("LO", "[11]", "PF:W:L"),
        ("MS", "SA:MP:R", "DNR N WTR"),
        ("NR", "N", "PF:W:R SA:MP:R"),
        ("NR", "[16]", "UA:LO:R UA:P:R"),
        ("NR", "[17]", "SA:F:R"),
        ("NR", "[18]", "WTR"),
        ("SF-P", "UA:P:R", "DNR N PF:W:R SA:MP:L SA:MP:R WTR"),
        ("SF-P", "[12]", "PF:W:L"),
        ("SF-W", "PF:W:R", "DNR N WTR"),
        ("SF-W", "[13]", "SA:MP:L SA:MP:R"),
        ("WTR", "[14]", "PF:W:R"),
    ],
};

/// RFC 7271 section 11, with the changes of RFC 8234 section 4.2.
#[rustfmt::skip]
pub const APS_MODE: Mode = Mode {
    messages: &[
        ("*(*,0)", "UA:DP:R UA:LO:R UA:P:R"),
        ("*(*,1)", "PF:DW:R PF:W:R SA:F:R"),
        ("DNR(0,1)", "DNR"),
        ("EXER(0,x)", "E::L"),
        ("FS(1,1)", "SA:F:L"),
        ("LO(0,0)", "UA:LO:L"),
        ("MS(0,0)", "SA:MW:L"),
        ("MS(1,1)", "SA:MP:L"),
        ("NR(0,0)", "N SA:MW:R"),
        ("NR(0,1)", "SA:MP:R"),
        ("RR(0,x)", "E::R"),
        ("SD(0,0)", "UA:DP:L"),
        ("SD(1,1)", "PF:DW:L"),
        ("SF(0,0)", "UA:P:L"),
        ("SF(1,1)", "PF:W:L"),
        ("WTR(0,1)", "WTR"),
    ],
    local: &[
        ("EXER", "E::L", "DNR E::R N"),
        ("FS", "SA:F:L", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L"),
        ("FS", "SA:F:L", "SA:MW:R UA:DP:L UA:DP:R WTR"),
        ("LO", "UA:LO:L", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R"),
        ("LO", "UA:LO:L", "SA:MW:L SA:MW:R UA:DP:L UA:DP:R UA:LO:R UA:P:L UA:P:R WTR"),
        ("MS-P", "SA:MP:L", "DNR E::L E::R N SA:MP:R WTR"),
        ("MS-W", "SA:MW:L", "DNR E::L E::R N SA:MW:R WTR"),
        ("OC", "(1)", "SA:MW:L UA:LO:L"),
        ("OC", "(3)", "SA:F:L SA:MP:L"),
        ("OC", "(4)", "WTR"),
        ("OC", "(5)", "E::L"),
        ("SD-P", "UA:DP:L", "DNR E::L E::R N PF:DW:R PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L SA:MW:R"),
        ("SD-P", "UA:DP:L", "UA:DP:R UA:LO:R UA:P:R WTR"),
        ("SD-W", "PF:DW:L", "DNR E::L E::R N PF:DW:R PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L SA:MW:R"),
        ("SD-W", "PF:DW:L", "UA:DP:R UA:LO:R UA:P:R WTR"),
        ("SF-P", "UA:P:L", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R"),
        ("SF-P", "UA:P:L", "SA:MW:L SA:MW:R UA:DP:L UA:DP:R UA:LO:R UA:P:R WTR"),
        ("SF-W", "PF:W:L", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L"),
        ("SF-W", "PF:W:L", "SA:MW:R UA:DP:L UA:DP:R UA:LO:R UA:P:R WTR"),
        ("SFDc", "(1)", "UA:DP:L UA:P:L"),
        ("SFDc", "(2)", "PF:DW:L PF:W:L"),
        ("WTRExp", "(6)", "WTR"),
    ],
    remote: &[
        ("DNR", "DNR", "E::R N PF:DW:R PF:W:R SA:F:R SA:MP:R"),
        ("EXER", "E::R", "DNR N PF:DW:R PF:W:R SA:F:R SA:MP:R SA:MW:R UA:DP:R UA:LO:R UA:P:R"),
        ("FS", "SA:F:R", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:MP:L SA:MP:R SA:MW:L"),
        ("FS", "SA:F:R", "SA:MW:R UA:DP:L UA:DP:R UA:LO:R UA:P:R WTR"),
        ("LO", "UA:LO:R", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R"),
        ("LO", "UA:LO:R", "SA:MW:L SA:MW:R UA:DP:L UA:DP:R UA:P:L UA:P:R WTR"),
        ("MS-P", "SA:MP:R", "DNR E::L E::R N PF:DW:R PF:W:R SA:F:R SA:MW:R UA:DP:R UA:LO:R UA:P:R WTR"),
        ("MS-W", "SA:MW:R", "DNR E::L E::R N PF:DW:R PF:W:R SA:F:R SA:MP:R UA:DP:R UA:LO:R UA:P:R WTR"),
        ("NR", "(11)", "PF:DW:R PF:W:R"),
        ("NR", "(12)", "WTR"),
        ("NR", "N", "E::R SA:F:R SA:MP:R SA:MW:R UA:DP:R UA:LO:R UA:P:R"),
        ("RR", "i", ""),
        ("SD-P", "(8)", "PF:DW:L"),
        ("SD-P", "UA:DP:R", "DNR E::L E::R N PF:DW:R PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L SA:MW:R"),
        ("SD-P", "UA:DP:R", "UA:LO:R UA:P:R WTR"),
        ("SD-W", "(7)", "UA:DP:L"),
        ("SD-W", "PF:DW:R", "DNR E::L E::R N PF:W:R SA:F:R SA:MP:L SA:MP:R SA:MW:L SA:MW:R UA:DP:R"),
        ("SD-W", "PF:DW:R", "UA:LO:R UA:P:R WTR"),
        ("SF-P", "UA:P:R", "DNR E::L E::R N PF:DW:L PF:DW:R PF:W:L PF:W:R SA:F:L SA:F:R SA:MP:L SA:MP:R"),
        ("SF-P", "UA:P:R", "SA:MW:L SA:MW:R UA:DP:L UA:DP:R UA:LO:R WTR"),
        ("SF-W", "PF:W:R", "DNR E::L E::R N PF:DW:L PF:DW:R SA:F:R SA:MP:L SA:MP:R SA:MW:L SA:MW:R"),
        ("SF-W", "PF:W:R", "UA:DP:L UA:DP:R UA:LO:R UA:P:R WTR"),
        ("WTR", "(13)", "DNR N"),
        ("WTR", "(9)", "PF:DW:R PF:W:R"),
    ],
};
