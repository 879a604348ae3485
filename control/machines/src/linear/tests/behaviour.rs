//! Timers, commands, the bridge, starting up and the counts.

use std::time::Duration;

use switchback_wire::Malformed;
use switchback_wire::linear::Psc;

use super::rig::*;
use crate::Time;
use crate::linear::ProtectionType::{OnePlusOne, OnePlusOneUnidirectional};
use crate::linear::*;

const REMEMBERS_PROTECTION: Start =
    Start { active: Some(Path::Protection), working_failed: false, protection_failed: false };

fn refusal(config: Config, steps: &str, command: &str) -> String {
    End::new(config).steps(steps).attempt(command).unwrap_err().to_string()
}

#[test]
fn defaults_are_those_of_rfc_8150() {
    let config = Config::default();
    assert_eq!(
        (config.mode, config.protection_type, config.revertive),
        (Mode::Psc, ProtectionType::OneToOne, true)
    );
    assert_eq!((config.wait_to_restore, config.hold_off), (ms(300_000), ms(0)));
    let mut pair = Pair::new(config, config);
    pair.steps("SF-W", "").a.steps("/SF-W");
    assert_eq!(pair.pass(ms(299_999)).a.status().restores_in, Some(ms(1)));
    assert_eq!(pair.selectors(), ON_PROTECTION);
    assert_eq!(pair.pass(ms(4)).selectors(), ON_WORKING);
}

#[test]
fn a_change_is_sent_three_times_rapidly_and_then_continually() {
    let custom = Config { rapid_interval: ms(1), continual_interval: ms(4000), ..APS };
    for (config, expected) in [
        (PSC, [0, 3300, 6600, 5_006_600, 10_006_600]),
        (PRE_STANDARD, [0, 3300, 6600, 5_006_600, 10_006_600]),
        (custom, [0, 1000, 2000, 4_002_000, 8_002_000]),
    ] {
        let mut end = End::new(config);
        let start = end.pass(ms(100)).now;
        end.outputs.clear();
        end.steps("SF-W").pass(ms(11_000));
        assert_eq!(end.messages().map(|(at, _)| at.since(start).as_micros()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_switch_is_the_first_output_and_names_its_cause() {
    let mut end = End::new(PSC);
    let seen = end.outputs.len();
    let position = Position { selector: Path::Protection, bridge: Bridge::Protection };
    assert_eq!(
        end.steps("SF(1,1)").outputs[seen].1,
        Output::Switch { position, cause: State::FailWorkingRemote }
    );
}

#[test]
fn a_switch_costs_three_messages_from_each_end() {
    for config in MODES {
        let mut pair = Pair::new(config, config);
        let count = |pair: &Pair| [&pair.a, &pair.z].map(|end| end.messages().count());
        let before = count(&pair);
        assert_eq!(count(pair.steps("SF-W", "")), before.map(|count| count + 3));
    }
}

#[test]
fn hold_off_declares_whichever_defect_it_finds_when_it_ends() {
    let held = || End::new(Config { hold_off: ms(300), ..APS });
    assert_eq!(held().steps("SF-W").pass(ms(299)).state(), "N");
    assert_eq!(held().steps("SF-W").pass(ms(300)).state(), "PF:W:L");
    assert_eq!(held().steps("SF-W").pass(ms(200)).steps("/SF-W").pass(ms(500)).said(), "NR(0,0)");
    assert_eq!(held().steps("SF-W").pass(ms(200)).steps("/SF-W SD-W").pass(ms(100)).state(), "PF:DW:L");
}

#[test]
fn hold_off_applies_to_the_active_path_alone() {
    let held = || End::new(Config { hold_off: ms(300), ..APS });
    assert_eq!(held().steps("SF-P").state(), "UA:P:L");
    assert_eq!(held().steps("MS-P SF-W").state(), "PF:W:L");
    assert_eq!(held().steps("MS-P SF-P").pass(ms(299)).state(), "SA:MP:L");
    assert_eq!(held().steps("MS-P SF-P").pass(ms(300)).state(), "UA:P:L");
}

#[test]
fn a_new_failure_restarts_the_wait_to_restore() {
    for config in MODES {
        let mut end = End::new(config);
        end.steps("SF-W /SF-W").pass(WAIT / 2).steps("SF-W /SF-W");
        assert_eq!(end.status().restores_in, Some(WAIT));
    }
}

#[test]
fn a_refused_command_names_what_outranks_it() {
    for config in MODES {
        assert_eq!(refusal(config, "LO", "FS"), "outranked by lockout of protection");
        assert_eq!(refusal(config, "LO(0,0)", "FS"), "outranked by lockout of protection at the far end");
        assert_eq!(refusal(config, "SF-W", "MS"), "outranked by signal fail on working");
    }
    for config in [APS, PRE_STANDARD] {
        assert_eq!(refusal(config, "SF-P", "FS"), "outranked by signal fail on protection");
        assert_eq!(refusal(config, "MS-W", "MS"), "outranked by manual switch to working");
        assert_eq!(
            refusal(config, "MS(1,1)", "MS-W"),
            "outranked by manual switch to protection at the far end"
        );
        assert_eq!(refusal(config, "SF-W /SF-W", "EXER"), "outranked by wait to restore");
        assert_eq!(refusal(config, "freeze", "LO"), "the group is frozen; give clear-freeze first");
        assert_eq!(
            refusal(of_type(OnePlusOneUnidirectional, config), "", "EXER"),
            "exercise needs bidirectional switching"
        );
    }
    assert_eq!(refusal(PRE_STANDARD, "FS(1,1)", "FS"), "outranked by forced switch at the far end");
    assert_eq!(
        refusal(PRE_STANDARD, "SF-W", "OC"),
        "there is no command or wait to restore to clear at this end"
    );
}

#[test]
fn psc_mode_lacks_the_commands_and_requests_of_aps_mode() {
    for verb in ["manual-to-working", "exercise", "freeze", "clear-freeze"] {
        assert_eq!(
            refusal(PSC, "", verb),
            format!("PSC mode has no {verb} command; it needs APS mode at both ends")
        );
    }
    assert_eq!(End::new(PSC).steps("SD-W SD(1,1) EXER(0,0)").shows(), "N NR(0,0)");
    assert_eq!(End::new(PSC).steps("LO FS(1,1) SD(1,1) OC").state(), "SA:F:R");
}

#[test]
fn an_unknown_verb_gets_the_list() {
    assert_eq!(
        "forse".parse::<Command>().unwrap_err().to_string(),
        "\"forse\" is not a command for a group; use one of: lockout, force, manual, manual-to-working, exercise, \
         freeze, clear-freeze, clear"
    );
}

#[test]
fn an_outranked_command_is_forgotten() {
    for config in MODES {
        let mut end = End::new(config);
        assert_eq!(end.steps("FS").status().command, Some(Command::Force));
        let status = end.steps("LO(0,0) NR(0,0)").status();
        assert_eq!(
            (status.state, status.command, status.last_command),
            (State::Normal, None, Some(Command::Force))
        );
    }
}

#[test]
fn clearing_a_forced_switch_reverts_only_in_psc_mode_when_non_revertive() {
    for (config, state) in [(PSC, "N"), (APS, "DNR"), (PRE_STANDARD, "DNR")] {
        let config = non_revertive(config);
        assert_eq!(Pair::new(config, config).steps("FS", "").steps("OC", "").states(), [state; 2]);
    }
}

#[test]
fn manual_switch_to_working_beats_a_simultaneous_one_to_protection() {
    for config in [APS, PRE_STANDARD] {
        let mut pair = Pair::new(config, config);
        assert_eq!(pair.steps("MS-P", "MS-W").states(), ["SA:MW:R", "SA:MW:L"]);
        assert_eq!(pair.steps("", "OC").states(), ["N"; 2]);
    }
}

#[test]
fn exercise_is_answered_and_moves_nothing() {
    for config in [APS, PRE_STANDARD].map(non_revertive) {
        for (before, resting, selectors) in [("", "N", ON_WORKING), ("FS OC", "DNR", ON_PROTECTION)] {
            let mut pair = Pair::new(config, config);
            pair.steps(before, "");
            let switches = [pair.a.status().switches(), pair.z.status().switches()];
            assert_eq!(pair.steps("EXER", "").states(), ["E::L", "E::R"]);
            assert_eq!(
                pair.a.status().received,
                Some(Signal { request: Request::ReverseRequest, path: selectors[0] })
            );
            assert_eq!(pair.steps("OC", "").states(), [resting; 2]);
            assert_eq!(pair.steps("EXER", "EXER").states(), ["E::L"; 2]);
            assert_eq!(pair.steps("OC", "").steps("", "OC").states(), [resting; 2]);
            assert_eq!([pair.a.status().switches(), pair.z.status().switches()], switches);
        }
    }
}

#[test]
fn a_frozen_group_catches_up_when_the_freeze_is_cleared() {
    for config in [APS, PRE_STANDARD] {
        for (before, during, frozen, thawed) in [
            ("", "SF-W", "N", "PF:W:L"),
            ("", "SF-W /SF-W", "N", "N"),
            ("", "FS(1,1)", "N", "SA:F:R"),
            ("FS", "SF-P", "SA:F:L", "UA:P:L"),
            ("SF-W", "/SF-W", "PF:W:L", "WTR"),
            ("SF-W /SF-W", "WTRExp", "WTR", "N"),
        ] {
            let mut end = End::new(config);
            assert_eq!(end.steps(before).steps("freeze").steps(during).state(), frozen);
            assert_eq!(end.steps("clear-freeze").state(), thawed, "{before} then {during}");
        }
    }
}

#[test]
fn a_degrade_feeds_both_paths_until_the_wait_is_over() {
    let bridges = |pair: &mut Pair| [pair.a.position().bridge, pair.z.position().bridge];
    let mut pair = Pair::new(APS, APS);
    assert_eq!(bridges(pair.steps("SD-W", "")), [Bridge::Both; 2]);
    assert_eq!(pair.selectors(), ON_PROTECTION);
    assert_eq!(bridges(pair.steps("/SD-W", "")), [Bridge::Both; 2]);
    assert_eq!(bridges(pair.pass(WAIT)), [Bridge::Working; 2]);
    assert_eq!(bridges(pair.steps("SD-P", "")), [Bridge::Both; 2]);
    assert_eq!(bridges(pair.steps("/SD-P", "")), [Bridge::Working; 2]);
    assert_eq!(bridges(pair.steps("SF-W", "").steps("/SF-W", "")), [Bridge::Protection; 2]);

    let mut pair = Pair::new(non_revertive(APS), non_revertive(APS));
    assert_eq!(bridges(pair.steps("SD-W", "").steps("/SD-W", "")), [Bridge::Protection; 2]);
}

#[test]
fn a_degrade_is_only_counted_unless_protection_against_it_is_enabled() {
    let mut pair = Pair::new(Config { sd_protection: false, ..APS }, APS);
    assert_eq!(
        pair.steps("SD-W", "").a.position(),
        Position { selector: Path::Working, bridge: Bridge::Working }
    );
    assert_eq!(pair.a.status().working.signal_degrades, 1);
    assert_eq!(pair.steps("", "SD-W").selectors(), ON_PROTECTION);
}

#[test]
fn of_two_degrades_the_first_stands_and_simultaneous_ones_move_nothing() {
    for config in [APS, PRE_STANDARD].map(non_revertive) {
        let pair = || Pair::new(config, config);
        assert_eq!(pair().steps("SD-W SD-P", "").selectors(), ON_PROTECTION);
        assert_eq!(pair().steps("SD-W SD-P /SD-W", "").selectors(), ON_WORKING);
        assert_eq!(pair().steps("SD-W", "").steps("", "SD-P").states(), ["PF:DW:L", "PF:DW:R"]);
        assert_eq!(pair().steps("SD-P", "").steps("", "SD-W").states(), ["UA:DP:L", "UA:DP:R"]);
        assert_eq!(pair().steps("SD-W", "SD-P").selectors(), ON_WORKING);
        assert_eq!(pair().steps("FS OC", "").steps("SD-W", "SD-P").selectors(), ON_PROTECTION);
    }
}

#[test]
fn one_plus_one_always_feeds_both_paths() {
    for config in MODES.map(|config| of_type(OnePlusOne, config)) {
        let mut pair = Pair::new(config, config);
        assert_eq!(pair.z.position(), Position { selector: Path::Working, bridge: Bridge::Both });
        assert_eq!(
            pair.steps("SF-W", "").z.position(),
            Position { selector: Path::Protection, bridge: Bridge::Both }
        );
    }
    assert_eq!(End::new(of_type(OnePlusOne, PRE_STANDARD)).said(), "NR(0,1)");
}

#[test]
fn a_unidirectional_selector_follows_local_inputs_alone() {
    for config in MODES.map(|config| of_type(OnePlusOneUnidirectional, config)) {
        let mut pair = Pair::new(config, config);
        assert_eq!(pair.steps("SF-W", "").selectors(), [Path::Protection, Path::Working]);
        assert_eq!(pair.z.state(), if config.mode == Mode::Psc { "PF:W:R" } else { "N" });
        assert_eq!(pair.steps("", "LO").selectors(), [Path::Protection, Path::Working]);
        pair.a_to_z.cut = true;
        pair.z_to_a.cut = true;
        assert_eq!(pair.steps("/SF-W", "").a.position().selector, Path::Protection);
        assert_eq!(pair.pass(WAIT).selectors(), ON_WORKING);
        assert_eq!(pair.a.status().alarm_counts, AlarmCounts::default());
        assert_eq!(pair.pass(ms(20_000)).steps("SF-W", "").a.position().selector, Path::Protection);
    }
    assert_eq!(End::new(of_type(OnePlusOneUnidirectional, APS)).steps("SF-W /SF-W OC").state(), "N");
}

#[test]
fn a_unidirectional_group_can_do_without_messages() {
    let config = Config { messages: false, ..of_type(OnePlusOneUnidirectional, APS) };
    let mut end = End::starting(config, Time::ZERO, Start::default());
    assert_eq!((end.group.poll_timeout(), end.status().is_ready()), (None, true));
    assert_eq!(end.steps("SD-W").position().selector, Path::Protection);
    assert_eq!(end.messages().count(), 0);
}

#[test]
fn a_group_starts_as_rfc_8234_says() {
    let shows = |config, start| End::starting(config, Time::ZERO, start).shows();
    let blank = Start::default();
    assert_eq!(shows(APS, blank), "N NR(0,0)");
    assert_eq!(shows(APS, Start { active: Some(Path::Working), ..blank }), "N NR(0,0)");
    assert_eq!(shows(APS, Start { working_failed: true, ..blank }), "PF:W:L SF(1,1)");
    assert_eq!(shows(APS, Start { protection_failed: true, ..REMEMBERS_PROTECTION }), "UA:P:L SF(0,0)");
    assert_eq!(shows(APS, REMEMBERS_PROTECTION), "WTR NR(0,1)");
    assert_eq!(shows(non_revertive(APS), REMEMBERS_PROTECTION), "DNR DNR(0,1)");

    let starting = |start| End::starting(APS, Time::ZERO, start);
    assert_eq!(starting(blank).steps("SD-W").shows(), "N NR(0,0)");
    assert_eq!(starting(blank).steps("SD-W NR(0,0)").shows(), "PF:DW:L SD(1,1)");
    assert_eq!(starting(blank).steps("SD-W SD(0,0)").shows(), "UA:DP:R SD(1,0)");
    assert_eq!(starting(blank).steps("EXER(0,1)").shows(), "E::R RR(0,1)");
    assert_eq!(starting(REMEMBERS_PROTECTION).steps("EXER(0,0)").shows(), "E::R RR(0,0)");
}

#[test]
fn a_restart_that_remembers_protection_does_not_switch() {
    for config in MODES {
        for (config, steps) in
            [(config, "SF-W"), (config, "FS"), (config, "SF-W /SF-W"), (non_revertive(config), "SF-W /SF-W")]
        {
            let mut pair = Pair::new(config, config);
            pair.steps(steps, "").restart_z(config, REMEMBERS_PROTECTION);
            assert_eq!(pair.selectors(), ON_PROTECTION);
            assert_eq!(
                [pair.a.status().switches(), pair.z.status().switches()],
                [1, 0],
                "{} {steps}",
                config.mode
            );
        }
    }
}

#[test]
fn a_restart_that_remembers_wrongly_is_put_right_at_once() {
    for config in MODES.into_iter().flat_map(|config| [config, non_revertive(config)]) {
        let mut pair = Pair::new(config, config);
        let [a, z] = pair.restart_z(config, REMEMBERS_PROTECTION).selectors();
        assert_eq!(a, z, "{config:?}");
        assert_eq!(pair.steps("SF-W", "").restart_z(config, Start::default()).selectors(), ON_PROTECTION);
    }
}

#[test]
fn the_end_whose_protection_path_heals_last_is_told_at_once_what_it_missed() {
    for config in MODES {
        let mut pair = Pair::new(config, config);
        (pair.a_to_z.cut, pair.z_to_a.cut) = (true, true);
        pair.steps("SF-P SF-W", "SF-P");
        (pair.a_to_z.cut, pair.z_to_a.cut) = (false, false);
        assert_eq!(pair.steps("/SF-P", "").steps("", "/SF-P").selectors(), ON_PROTECTION);
    }
}

#[test]
fn what_was_heard_before_protection_failed_is_stale_outside_psc_mode() {
    for (config, state) in [(PSC, "PF:W:R"), (APS, "N"), (PRE_STANDARD, "N")] {
        assert_eq!(End::new(config).steps("SF(1,1) SF-P /SF-P").state(), state);
    }
}

#[test]
fn a_malformed_message_is_counted_and_changes_nothing() {
    let mut end = End::new(PSC);
    let before = end.steps("SF(1,1)").status();
    let input = Input::Received {
        path: Path::Protection,
        channel: Psc::CHANNEL,
        body: &[0x42, 0x80, 0, 0, 0, 4, 0, 0],
    };
    assert_eq!(end.handle(input), Err(Refusal::Malformed(Malformed::Truncated("PSC TLV list"))));
    assert_eq!(end.status(), Status { malformed_messages: 1, ..before });
}

#[test]
fn each_path_counts_its_defects_and_switchovers() {
    let mut end = End::new(APS);
    end.pass(ms(1000)).steps("SF-W SF-W").pass(ms(3000)).steps("LO SD-P").pass(ms(500));
    let at = |seconds| Some(Time::ZERO + Duration::from_secs(seconds));
    let status = end.status();
    let once = PathStatus { switchovers: 1, ..PathStatus::default() };
    let working = PathStatus {
        signal_fail: true,
        signal_fails: 1,
        last_switchover: at(1),
        standby_time: ms(3000),
        ..once
    };
    let protection = PathStatus {
        signal_degrade: true,
        signal_degrades: 1,
        last_switchover: at(4),
        standby_time: ms(1500),
        ..once
    };
    assert_eq!((status.working, status.protection), (working, protection));
    assert_eq!((status.state.family(), status.switches()), ("unavailable", 2));
}

#[test]
fn a_group_is_small_and_owns_no_heap() {
    assert!(size_of::<Group>() <= 384, "{} bytes", size_of::<Group>());
    assert!(!std::mem::needs_drop::<Group>());
}
