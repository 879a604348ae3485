//! The cases in which a standard leaves the two ends on different paths. The model check excuses
//! them; here each is shown to raise an alarm, and to end as docs/linear.md says.

use super::rig::*;
use crate::linear::{Alarm, Config};

/// A pair in which A took these steps while all its messages were lost.
fn unheard(config: Config, a: &str, z: &str) -> Pair {
    let mut pair = Pair::new(config, config);
    pair.a_to_z.cut = true;
    pair.steps(a, z).a_to_z.cut = false;
    pair
}

#[track_caller]
fn assert_split(pair: &mut Pair, states: [&str; 2]) {
    assert_eq!(pair.pass(ms(12_000)).states(), states);
    assert_ne!(pair.selectors()[0], pair.selectors()[1]);
    assert_eq!(pair.a.status().alarms, [Alarm::NoResponse]);
}

#[test]
fn an_ignored_do_not_revert_ends_with_lockout_and_clear() {
    let mut pair = unheard(non_revertive(PSC), "SF-W /SF-W", "");
    assert_split(&mut pair, ["DNR", "N"]);
    assert_eq!(pair.steps("LO", "").steps("OC", "").selectors(), ON_WORKING);

    let mut pair = Pair::new(non_revertive(APS), non_revertive(APS));
    pair.steps("SF-W LO", "").a_to_z.cut = true;
    pair.steps("OC /SF-W", "").a_to_z.cut = false;
    assert_split(&mut pair, ["DNR", "UA:LO:R"]);
    assert_eq!(pair.steps("LO", "").steps("OC", "").selectors(), ON_WORKING);
}

#[test]
fn an_exercise_across_paths_ends_when_it_is_cleared() {
    let mut pair = unheard(APS, "SF-W /SF-W", "EXER");
    assert_split(&mut pair, ["WTR", "E::L"]);
    assert_eq!(pair.steps("", "OC").selectors(), ON_WORKING);
}

#[test]
fn two_degrades_on_standby_end_when_one_clears() {
    for config in [APS, PRE_STANDARD] {
        let mut pair = Pair::new(config, config);
        assert_split(pair.steps("SD-P", "MS-P SD-W"), ["UA:DP:L", "PF:DW:L"]);
        assert_eq!(pair.steps("/SD-P", "").selectors(), ON_PROTECTION);
    }
}

#[test]
fn a_stale_lockout_ends_when_protection_heals() {
    let mut pair = Pair::new(PRE_STANDARD, PRE_STANDARD);
    pair.steps("LO", "").a_to_z.cut = true;
    assert_split(pair.steps("", "SF-P").steps("OC FS", ""), ["SA:F:L", "UA:LO:R"]);
    pair.a_to_z.cut = false;
    assert_eq!(pair.steps("", "/SF-P").pass(ms(5000)).selectors(), ON_PROTECTION);
}

#[test]
fn an_unasked_answer_ends_with_clear_at_the_waiting_end() {
    let mut pair = Pair::new(APS, APS);
    // The messages that crossed: Z's exercise, and A's failure and the end of its wait.
    pair.a.steps("EXER(0,0)");
    pair.z.steps("EXER SF(1,1) NR(0,1)");
    (pair.a_to_z.cut, pair.z_to_a.cut) = (true, true);
    pair.pass(ms(1));
    (pair.a_to_z.cut, pair.z_to_a.cut) = (false, false);
    assert_split(&mut pair, ["E::R", "WTR"]);
    assert_eq!(pair.steps("", "OC").selectors(), ON_WORKING);
}
