//! What an operator sees, at each end, when the two are set up differently or one falls silent.

use std::time::Duration;

use switchback_wire::gach::Channel;

use super::rig::*;
use crate::linear::ProtectionType::{OnePlusOne, OnePlusOneUnidirectional, OneToOne};
use crate::linear::*;

#[track_caller]
fn assert_alarms(pair: &Pair, a: &[&str], z: &[&str]) {
    assert_eq!(pair.a.alarms(), a);
    assert_eq!(pair.z.alarms(), z);
}

#[test]
fn psc_mode_against_aps_mode_suspends_switching_until_it_is_mended() {
    let mut pair = Pair::new(APS, PSC);
    assert_alarms(
        &pair,
        &[
            "capabilities mismatch: this end is in APS mode and the far end is in PSC mode; switching is suspended",
        ],
        &[
            "capabilities mismatch: this end is in PSC mode and the far end is in APS mode; switching is suspended",
        ],
    );
    assert_eq!(
        pair.z.attempt("FS").unwrap_err().to_string(),
        "switching is suspended by capabilities mismatch"
    );
    assert_eq!(pair.steps("SF-W", "").selectors(), ON_WORKING);
    assert_eq!(pair.restart_z(APS, Start::default()).selectors(), ON_PROTECTION);
    assert_alarms(&pair, &[], &[]);
    assert_eq!(
        pair.a.status().alarm_counts,
        AlarmCounts { capabilities_mismatches: 1, ..AlarmCounts::default() }
    );
    let logged = pair.a.outputs.iter().filter_map(|(_, output)| match output {
        Output::Alarm { alarm: Alarm::CapabilitiesMismatch, raised } => Some(*raised),
        _ => None,
    });
    assert_eq!(logged.collect::<Vec<_>>(), [true, false]);
}

#[test]
fn a_pre_standard_far_end_is_named() {
    assert_alarms(
        &Pair::new(APS, PRE_STANDARD),
        &[
            "capabilities mismatch: this end is in APS mode and the far end is in pre-standard APS mode on channel \
           0x7ffa at level 7; switching is suspended",
        ],
        &[
            "capabilities mismatch: this end is in pre-standard APS mode and the far end is in APS mode; switching \
           is suspended",
        ],
    );
}

#[test]
fn pre_standard_ends_must_share_channel_and_level() {
    let own = Config { channel: Channel(0x8902), level: 5, ..PRE_STANDARD };
    assert_eq!(Pair::new(own, own).steps("SF-W", "").selectors(), ON_PROTECTION);
    assert!(!own.claims(Channel(0x8902), &[0xE0, 1, 0, 70]), "a CCM on the same channel");
    for other in [Config { level: 7, ..own }, Config { level: 5, ..PRE_STANDARD }] {
        assert_eq!(Pair::new(own, other).a.status().alarms, [Alarm::CapabilitiesMismatch]);
    }
}

#[test]
fn psc_mode_is_the_same_with_and_without_the_capabilities_tlv() {
    let mut pair = Pair::new(PSC, Config { capabilities_tlv: true, ..PSC });
    assert_eq!(pair.steps("SF-W", "").selectors(), ON_PROTECTION);
    assert_alarms(&pair, &[], &[]);
    let flags = [&pair.a, &pair.z].map(|end| match end.messages().last() {
        Some((_, Message::Psc(psc))) => psc.capabilities.map(|capabilities| capabilities.0),
        other => panic!("{other:?}"),
    });
    assert_eq!(flags, [None, Some(0)]);
}

#[test]
fn psc_mode_converges_on_the_type_of_higher_priority() {
    for (yields, wins) in
        [(OnePlusOne, OnePlusOneUnidirectional), (OnePlusOne, OneToOne), (OneToOne, OnePlusOneUnidirectional)]
    {
        let mut pair = Pair::new(of_type(yields, PSC), of_type(wins, PSC));
        let told = format!("protection type mismatch: the far end is {wins}, so this end runs that way too");
        assert_alarms(&pair, &[&told], &[]);
        assert_eq!(pair.z.status().alarm_counts.protection_type_mismatches, 1);
        pair.steps("", "SF-W");
        let expected = match wins {
            OneToOne => Position { selector: Path::Protection, bridge: Bridge::Protection },
            _ => Position { selector: Path::Working, bridge: Bridge::Both },
        };
        assert_eq!(pair.a.position(), expected);
        pair.restart_z(of_type(yields, PSC), Start::default()).pass(Duration::from_secs(6));
        assert_alarms(&pair, &[], &[]);
    }
}

#[test]
fn psc_mode_converges_on_revertive() {
    let mut pair = Pair::new(non_revertive(PSC), PSC);
    assert_alarms(
        &pair,
        &["revertive mismatch: the far end is revertive, so this end runs that way too"],
        &[],
    );
    assert_eq!(pair.steps("SF-W", "").steps("/SF-W", "").pass(WAIT).selectors(), ON_WORKING);
}

#[test]
fn a_bridge_mismatch_suspends_switching_outside_psc_mode() {
    for config in [APS, PRE_STANDARD] {
        for other in [OnePlusOne, OnePlusOneUnidirectional] {
            let mut pair = Pair::new(config, of_type(other, config));
            let told = |own, far| {
                format!(
                    "protection type mismatch: this end is {own} and the far end is {far}; switching is suspended"
                )
            };
            assert_alarms(&pair, &[&told(OneToOne, other)], &[&told(other, OneToOne)]);
            assert_eq!(pair.steps("SF-W", "SF-W").selectors(), ON_WORKING);
        }
    }
}

#[test]
fn a_bidirectional_end_falls_back_to_unidirectional_switching() {
    for config in [APS, PRE_STANDARD] {
        let mut pair = Pair::new(of_type(OnePlusOne, config), of_type(OnePlusOneUnidirectional, config));
        assert_eq!(pair.steps("", "SF-W").selectors(), [Path::Working, Path::Protection]);
        assert_eq!(pair.steps("SF-W", "").selectors(), ON_PROTECTION);
        assert_alarms(
            &pair,
            &["protection type mismatch: the far end is 1+1 unidirectional, so this end runs that way too"],
            &[
                "protection type mismatch: this end is 1+1 unidirectional and the far end is 1+1 bidirectional",
            ],
        );
    }
}

#[test]
fn a_revertive_mismatch_interworks_outside_psc_mode() {
    for config in [APS, PRE_STANDARD] {
        let mut pair = Pair::new(config, non_revertive(config));
        assert_alarms(
            &pair,
            &["revertive mismatch: this end is revertive and the far end is non-revertive"],
            &["revertive mismatch: this end is non-revertive and the far end is revertive"],
        );
        assert_eq!(pair.steps("", "SF-W").steps("", "/SF-W").pass(WAIT).selectors(), ON_PROTECTION);
    }
}

#[test]
fn messages_on_the_working_path_are_reported_and_suspend_aps_mode() {
    for config in MODES {
        let mut pair = Pair::new(config, config);
        pair.z_to_a.swapped = true;
        pair.steps("", "LO");
        let told = "path configuration mismatch: the far end's messages arrive on the working path, so one end has \
                    the paths swapped";
        let suspends = config.mode == Mode::Aps;
        assert_eq!(
            pair.a.alarms(),
            [format!("{told}{}", if suspends { "; switching is suspended" } else { "" })]
        );
        assert_eq!(pair.a.state(), "N");
        assert_eq!(pair.steps("SF-W", "").a.position().selector == Path::Working, suspends);
        pair.z_to_a.swapped = false;
        assert_eq!(pair.steps("", "OC").selectors(), ON_PROTECTION);
        assert_alarms(&pair, &[], &[]);
    }
}

#[test]
fn a_switch_that_is_not_confirmed_in_50_ms_is_a_failure_of_protocol() {
    for config in MODES {
        let mut end = End::new(config);
        assert_eq!(end.steps("SF-W").pass(ms(49)).status().alarms, []);
        assert_eq!(
            end.pass(ms(1)).alarms(),
            ["failure of protocol (no response): the far end has not confirmed the protection path"]
        );
        assert_eq!(end.pass(ms(500)).steps("LO").status().alarms, []);
        assert_eq!(end.status().alarm_counts.no_responses, 1);
    }
}

#[test]
fn silence_for_three_and_a_half_intervals_is_a_failure_of_protocol() {
    for config in MODES {
        let mut end = End::new(config);
        assert_eq!(end.pass(ms(17_499)).status().alarms, []);
        assert_eq!(end.pass(ms(1)).status().alarms, [Alarm::Timeout]);
        assert_eq!(end.steps("SF-W").state(), if config.mode == Mode::Aps { "N" } else { "PF:W:L" });
        assert_eq!(end.pass(ms(60_000)).steps("NR(0,0)").state(), "PF:W:L");
        assert_eq!(end.status().alarm_counts.timeouts, 1);
    }
}

#[test]
fn silence_on_a_failed_protection_path_is_no_failure_of_protocol() {
    let mut end = End::new(APS);
    assert_eq!(end.steps("FS NR(0,1)").pass(ms(20_000)).status().suspended_by, Some(Alarm::Timeout));
    assert_eq!(end.steps("SF-P").position().selector, Path::Working);
    end.pass(ms(60_000)).steps("/SF-P").pass(ms(17_499));
    assert_eq!(end.status().alarm_counts.timeouts, 1);
}

#[test]
fn a_suspended_group_still_follows_inputs_that_move_no_traffic() {
    let mut pair = Pair::new(APS, PSC);
    assert_eq!(pair.steps("SF-P", "LO").states(), ["UA:P:L", "UA:LO:L"]);
    assert_eq!(pair.steps("/SF-P", "OC").states(), ["N", "N"]);
}
