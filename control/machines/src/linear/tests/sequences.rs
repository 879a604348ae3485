//! The message sequences in the RFCs' examples and appendices, between two real ends.

use std::time::Duration;

use super::rig::*;
use crate::linear::{Config, Path};

#[track_caller]
fn assert_said(pair: &Pair, a: &str, z: &str) {
    assert_eq!((pair.a.said().as_str(), pair.z.said().as_str()), (a, z));
}

fn slower(config: Config) -> Config {
    Config { wait_to_restore: 2 * WAIT, ..config }
}

#[test]
fn rfc_7271_appendix_a_leaves_psc_mode_out_of_service_until_protection_heals() {
    let mut pair = Pair::new(PSC, PSC);
    pair.steps("", "FS").z_to_a.cut = true;
    pair.steps("SF-P", "").steps("", "OC").pass(Duration::from_secs(60));
    // The appendix predates RFC 7324, whose section 3 adds the SF(0,1).
    assert_said(&pair, "NR(0,0) NR(0,1) SF(0,1)", "NR(0,0) FS(1,1) NR(0,0)");
    assert_eq!(pair.selectors(), [Path::Protection, Path::Working]);
    assert_eq!(
        pair.z.alarms(),
        ["failure of protocol (no response): the far end has not confirmed the working path"]
    );
    pair.z_to_a.cut = false;
    assert_eq!(pair.steps("/SF-P", "").states(), ["N", "N"]);
}

#[test]
fn rfc_7271_appendix_a_keeps_aps_mode_in_service() {
    let mut pair = Pair::new(APS, APS);
    pair.steps("", "FS").z_to_a.cut = true;
    assert_eq!(pair.steps("SF-P", "").selectors(), ON_WORKING);
    assert_eq!(pair.steps("", "OC").selectors(), ON_WORKING);
    assert_said(&pair, "NR(0,0) NR(0,1) SF(0,0)", "NR(0,0) FS(1,1) NR(0,0)");
}

/// RFC 7324 section 6 mends PSC mode: a request that goes makes the end look at all the others.
#[test]
fn rfc_7271_appendix_b_carries_traffic_in_every_mode() {
    for config in MODES {
        for faults in [["SF-P", "SF-W"], ["SF-W", "SF-P"]] {
            let mut pair = Pair::new(config, config);
            pair.steps(faults[0], faults[0]).steps(faults[1], faults[1]);
            assert_eq!(pair.states(), ["UA:P:L"; 2]);
            assert_eq!(pair.steps("/SF-P", "/SF-P").states(), ["PF:W:L"; 2]);
            assert_eq!(pair.selectors(), ON_PROTECTION);
            assert_eq!(pair.steps("/SF-W", "/SF-W").pass(WAIT).states(), ["N"; 2]);
        }
    }
}

#[test]
fn rfc_7271_example_1_one_way_failure() {
    for config in [PSC, APS] {
        let mut pair = Pair::new(config, config);
        assert_eq!(pair.steps("SF-W", "").states(), ["PF:W:L", "PF:W:R"]);
        assert_eq!(pair.steps("/SF-W", "").selectors(), ON_PROTECTION);
        assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
        assert_said(&pair, "NR(0,0) SF(1,1) WTR(0,1) NR(0,1) NR(0,0)", "NR(0,0) NR(0,1) NR(0,0)");
    }
}

#[test]
fn rfc_7271_example_2_unequal_waits() {
    let mut pair = Pair::new(slower(APS), APS);
    pair.steps("SF-W", "SF-W").steps("/SF-W", "/SF-W").pass(WAIT);
    assert_eq!([pair.a.shows(), pair.z.shows()], ["WTR WTR(0,1)", "WTR NR(0,1)"]);
    assert_eq!(pair.selectors(), ON_PROTECTION);
    assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
    let both = "NR(0,0) SF(1,1) NR(0,1) WTR(0,1) NR(0,1) NR(0,0)";
    assert_said(&pair, both, both);
}

#[test]
fn rfc_7271_example_3_revertive_mismatch() {
    let mut pair = Pair::new(APS, non_revertive(APS));
    assert_eq!(pair.steps("SF-W", "SF-W").steps("/SF-W", "/SF-W").states(), ["WTR"; 2]);
    assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
    assert_said(
        &pair,
        "NR(0,0) SF(1,1) NR(0,1) WTR(0,1) NR(0,1) NR(0,0)",
        "NR(0,0) SF(1,1) NR(0,1) DNR(0,1) NR(0,1) NR(0,0)",
    );
}

#[test]
fn rfc_7324_section_5_both_ends_revert_with_messages_in_flight() {
    for config in MODES {
        // At a skew of up to the delay, each end's recovery crosses the other's stale failure.
        for skew in [0, 1, 4, 10, 19, 20, 21, 45] {
            for failed_for in [5, 200] {
                let mut pair = Pair::new(config, config);
                pair.delay = ms(20);
                pair.a.steps("SF-W");
                pair.z.steps("SF-W");
                pair.pass(ms(failed_for)).a.steps("/SF-W");
                pair.pass(ms(skew)).steps("", "/SF-W");
                let case = format!("{} with a skew of {skew} ms after {failed_for} ms", config.mode);
                // A stale failure that arrives during the wait stops its timer.
                assert!(failed_for < 20 || pair.selectors() == ON_PROTECTION, "{case}");
                assert_eq!(pair.pass(WAIT).states(), ["N"; 2], "{case}");
            }
        }
    }
}

#[test]
fn rfc_7324_section_6_reevaluates_without_passing_through_normal() {
    for (steps, said, state) in [
        ("FS FS(1,1) OC", "NR(0,0) FS(1,1) NR(0,1)", "SA:F:R"),
        ("LO SF(1,0) OC", "NR(0,0) LO(0,0) NR(0,1)", "PF:W:R"),
        // The lockout has cancelled the forced switch (RFC 6378 section 4.3.3.3).
        ("FS LO(0,0) SF(1,1)", "NR(0,0) FS(1,1) NR(0,0) NR(0,1)", "PF:W:R"),
    ] {
        let mut end = End::new(PSC);
        end.steps(steps);
        assert_eq!((end.said().as_str(), end.state()), (said, state));
    }
}

#[test]
fn rfc_7347_example_1_one_way_failure() {
    let mut pair = Pair::new(PRE_STANDARD, PRE_STANDARD);
    assert_eq!(pair.steps("SF-W", "").steps("/SF-W", "").selectors(), ON_PROTECTION);
    assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
    assert_said(&pair, "NR(0,0) SF(1,1) WTR(1,1) NR(0,0)", "NR(0,0) NR(1,1) NR(0,0)");
}

#[test]
fn rfc_7347_example_2_failure_both_ways() {
    let mut pair = Pair::new(PRE_STANDARD, PRE_STANDARD);
    assert_eq!(pair.steps("SF-W", "SF-W").steps("/SF-W", "/SF-W").pass(WAIT).selectors(), ON_WORKING);
    let both = "NR(0,0) SF(1,1) NR(1,1) WTR(1,1) NR(1,1) NR(0,0)";
    assert_said(&pair, both, both);
}

#[test]
fn rfc_7347_example_3_unequal_waits() {
    let mut pair = Pair::new(PRE_STANDARD, slower(PRE_STANDARD));
    assert_eq!(pair.steps("SF-W", "SF-W").steps("/SF-W", "/SF-W").pass(WAIT).selectors(), ON_PROTECTION);
    assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
    assert_said(
        &pair,
        "NR(0,0) SF(1,1) NR(1,1) WTR(1,1) NR(1,1) NR(0,0)",
        "NR(0,0) SF(1,1) NR(1,1) WTR(1,1) NR(0,0)",
    );
}

#[test]
fn rfc_7347_example_4_one_way_failures_without_reversion() {
    let config = non_revertive(PRE_STANDARD);
    let mut pair = Pair::new(config, config);
    assert_eq!(pair.steps("SF-W", "").steps("/SF-W", "").selectors(), ON_PROTECTION);
    pair.a_to_z.cut = true;
    assert_eq!(pair.steps("", "SF-P").selectors(), ON_WORKING);
    pair.a_to_z.cut = false;
    assert_eq!(pair.steps("", "/SF-P").states(), ["N"; 2]);
    assert_said(&pair, "NR(0,0) SF(1,1) DNR(1,1) NR(0,0)", "NR(0,0) NR(1,1) DNR(1,1) SF-P(0,0) NR(0,0)");
}

#[test]
fn rfc_7347_example_5_failures_both_ways_without_reversion() {
    let config = non_revertive(PRE_STANDARD);
    let mut pair = Pair::new(config, config);
    pair.steps("SF-W", "SF-W").steps("/SF-W", "/SF-W").steps("SF-P", "SF-P").steps("/SF-P", "/SF-P");
    let both = "NR(0,0) SF(1,1) NR(1,1) DNR(1,1) SF-P(0,0) NR(0,0)";
    assert_said(&pair, both, both);
}
