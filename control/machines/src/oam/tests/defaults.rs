//! MEPs whose files give no identifiers, no interval, or nothing at all.

use std::num::NonZeroU32;

use switchback_wire::oam::bfd::{CC_CHANNEL, CV_CHANNEL};
use switchback_wire::oam::ccm::Period;

use super::fixture::*;
use crate::oam::*;

fn named(node: &str, label: u32, config: Config) -> Config {
    Config { derived_id: Some(derive_mep_id(node, PathId::Lsp(label))), ..config }
}

fn auto(end: usize) -> Config {
    named(["a", "z"][end], 100, Config::auto(Activation::WhenHeard))
}

fn in_mode(mode: BfdMode, config: Config) -> Config {
    Config { continuity: Continuity::Bfd(BfdConfig { mode, ..BfdConfig::default() }), ..config }
}

/// Other equipment, which sends no CV and picks a discriminator as it starts.
fn router(discriminator: u32) -> Config {
    let bfd =
        BfdConfig { discriminator: NonZeroU32::new(discriminator), verify: false, ..BfdConfig::default() };
    Config { continuity: Continuity::Bfd(bfd), ..Config::default() }
}

fn link(end: usize, period: Option<Period>, peer_mep: u16) -> Config {
    let period_or_default = period.unwrap_or(CcmConfig::DEFAULT_PERIOD);
    let config =
        ccm(CcmConfig { period: period_or_default, peer_mep, ..ccm_config(end, Transport::Ethernet) });
    let activation =
        if peer_mep == CcmConfig::ANY_PEER { Activation::WhenHeard } else { Activation::AtStart };
    Config { default_interval: period.is_none(), activation, ..config }
}

fn default_link(end: usize) -> Config {
    link(end, None, CcmConfig::ANY_PEER)
}

#[track_caller]
fn assert_unmonitored(end: &End) {
    let status = end.status();
    assert_eq!((status.state, status.ready, &status.defects[..]), (State::Unmonitored, true, &[][..]));
}

#[test]
fn a_default_check_is_unmonitored_until_it_is_heard_and_then_finds_a_cut() {
    for config in [auto, default_link] {
        let mut pair = Pair::new(|end| if end == A { config(A) } else { Config::default() });
        pair.run(ms(100));
        assert_eq!((pair[A].status().state, pair[A].status().ready), (State::Unmonitored, false));
        pair.run(ms(60_000));
        assert_unmonitored(&pair[A]);
        assert_eq!(pair[A].conditions, []);

        pair.restart(Z, config(Z));
        pair.run(ms(20));
        pair.assert_ready();
        pair.cut_both(true);
        pair.run(ms(36));
        assert_eq!([pair[A].fail(), pair[Z].fail()], [Some(Defect::LossOfContinuity); 2]);
    }
}

#[test]
fn a_peer_that_turns_its_check_off_is_not_taken_for_a_failure() {
    for config in [auto, default_link] {
        let mut pair = Pair::steady(config);
        pair.reconfigure(Z, &Config::default());
        pair.run(ms(10_000));
        assert_unmonitored(&pair[A]);
        assert_eq!(pair[A].conditions, []);
    }
}

#[test]
fn only_traffic_that_lasts_shows_that_a_silent_peer_has_no_check() {
    let required = |end| Config { activation: Activation::AtStart, ..auto(end) };
    for (config, disarms) in [(auto as fn(usize) -> Config, true), (default_link, true), (required, false)] {
        let mut pair = Pair::steady(config);
        pair.restart(Z, Config::default());
        for gap in [100, 3000, 100_000, 3000] {
            pair.run(ms(gap));
            pair.input(A, Input::Traffic);
            assert_eq!(pair[A].fail(), Some(Defect::LossOfContinuity));
        }
        pair.run(ms(1000));
        pair.input(A, Input::Traffic);
        assert_eq!(pair[A].fail().is_none(), disarms);
    }
}

#[test]
fn a_peer_that_was_heard_before_a_cold_start_is_expected_after_it() {
    let mut pair = Pair::steady(auto);
    let known = pair[A].mep.known_peer();
    pair.cut_both(true);
    for (config, fail) in [(auto(A), Some(Defect::NeverHeard)), (named("a", 101, auto(A)), None)] {
        pair.restart(A, config);
        let now = pair.now;
        pair[A].mep.restore_peer(now, known);
        pair.run(ms(4000));
        assert_eq!(pair[A].fail(), fail);
    }
}

#[test]
fn a_passive_end_says_nothing_until_it_is_spoken_to() {
    let passive = |end| Config { activation: Activation::Passive, ..auto(end) };
    let mut pair = Pair::new(passive);
    pair.run(ms(10_000));
    assert!(pair.ends.iter().all(|end| end.sent.is_empty() && end.mep.poll_timeout().is_none()));
    pair.input(A, Input::Wake);
    pair.run(ms(20));
    pair.assert_ready();
    assert_eq!(pair[Z].status().state, State::Up);
}

#[test]
fn an_unexpected_peer_is_blocked_until_it_is_accepted_and_the_peer_may_restart() {
    for mode in [BfdMode::Coordinated, BfdMode::Independent] {
        for unexpected in [named("z", 101, auto(Z)), named("y", 100, auto(Z)), router(7)] {
            let mut pair = Pair::steady(|end| in_mode(mode, auto(end)));
            assert_eq!(pair[A].status().verification, Some(Verification::Learned));
            assert_eq!(pair.command(A, Command::AcceptPeer), Err(Refusal::NoUnexpectedPeer));
            pair.restart(Z, in_mode(mode, auto(Z)));
            pair.run(ms(5000));
            pair.assert_ready();
            assert!(pair[A].conditions.iter().all(|(_, condition)| !condition.block_received));

            let is_switchback = unexpected.derived_id.is_some();
            pair.restart(Z, if is_switchback { in_mode(mode, unexpected) } else { unexpected });
            pair.run(LATENCY * 2);
            pair[A].conditions.clear();
            pair.run(ms(60_000));
            assert_eq!((pair[A].fail(), &pair[A].conditions[..]), (Some(Defect::Misconnectivity), &[][..]));
            assert!(pair[A].mep.condition().block_received && pair[Z].mep.condition().block_received);

            if is_switchback {
                pair.command(A, Command::AcceptPeer).unwrap();
                pair.run(ms(10_000));
                pair.assert_ready();
                assert_eq!(pair[A].status().verification, Some(Verification::Learned));
            }
        }
    }
}

#[test]
fn other_equipment_gets_no_derived_mep_id_and_is_shown_as_unverified() {
    let mut pair = Pair::steady(|end| if end == A { auto(A) } else { router(7) });
    pair.restart(Z, router(8));
    pair.run(ms(10_000));
    pair.assert_ready();
    assert_eq!(pair[A].status().verification, Some(Verification::Unverified));
    assert_eq!((pair[A].sent_on(CV_CHANNEL).count(), &pair[A].conditions[..]), (0, &[][..]));
}

#[test]
fn identifiers_can_be_added_at_one_end_and_then_the_other() {
    let mut pair = Pair::steady(auto);
    for (end, shown) in
        [(A, [Verification::Unverified, Verification::Learned]), (Z, [Verification::Verified; 2])]
    {
        pair.reconfigure(end, &bfd(end, BfdConfig::default()));
        pair.run(ms(10_000));
        pair.assert_ready();
        assert_eq!(pair.ends.each_ref().map(|end| end.status().verification), shown.map(Some));
        assert!(pair.ends.iter().all(|end| end.conditions.is_empty()));
    }
}

#[test]
fn a_looped_fibre_is_not_learned_as_the_peer() {
    let mut pair = Pair::new(|_| auto(A));
    pair.run(ms(5000));
    assert!(pair[A].sent_on(CV_CHANNEL).count() > 0 && pair[A].sent_on(CC_CHANNEL).count() > 100);
    assert_eq!(pair[A].mep.known_peer().learned, None);
}

#[test]
fn ccms_without_an_interval_follow_the_peer_and_return_to_the_default() {
    for any_peer in [false, true] {
        let at = |end: usize, period| {
            link(end, period, if any_peer { CcmConfig::ANY_PEER } else { 2 - end as u16 })
        };
        for period in [Period::Ms3_3, Period::Ms100, Period::S1] {
            let mut pair = Pair::steady(|end| at(end, (end == Z).then_some(period)));
            assert_eq!(pair[A].status().send_interval, Some(period.duration()));
            pair.reconfigure(Z, &at(Z, None));
            pair.run(ms(5000));
            pair.assert_ready();
            for end in &pair.ends {
                assert_eq!(end.conditions, []);
                assert_eq!(end.status().send_interval, Some(period.duration().min(ms(10))));
            }
        }
    }
}

#[test]
fn the_rate_is_slow_from_a_one_way_cut_until_the_session_is_up_again() {
    let mut pair = Pair::steady(auto);
    assert_eq!(pair[A].mep.rate(), Rate::Full);
    pair[A].cut = true;
    pair.run(ms(31));
    assert_eq!((pair[A].mep.rate(), pair[A].fail()), (Rate::Slow, None));
    pair.run(ms(10_000));
    assert_eq!(pair[A].mep.rate(), Rate::Slow);
    pair[A].cut = false;
    pair.run(ms(1100));
    assert_eq!(pair[A].mep.rate(), Rate::Full);

    // A session that has never been up has a while to come up.
    let mut pair = Pair::new(auto);
    pair[A].cut = true;
    pair.run(ms(1900));
    assert_eq!(pair[A].mep.rate(), Rate::Unknown);
    pair.run(ms(200));
    assert_eq!(pair[A].mep.rate(), Rate::Slow);
}

#[test]
fn a_failed_path_stays_failed_when_its_check_is_replaced() {
    let mut pair = Pair::steady(auto);
    pair[Z].cut = true;
    pair.run(ms(100));
    pair.reconfigure(A, &named("a", 101, auto(A)));
    pair.run(ms(10_000));
    assert!(pair[A].conditions.iter().all(|(_, condition)| condition.fail.is_some()));
    pair[Z].cut = false;
    pair.run(ms(2000));
    pair.assert_ready();
}

#[test]
fn a_warm_restart_changes_no_packet_while_the_last_daemons_may_still_be_sent() {
    let before = |end| {
        let discriminator = NonZeroU32::new(7).filter(|_| end == Z);
        Config { continuity: Continuity::Bfd(BfdConfig { discriminator, ..fast() }), ..auto(end) }
    };
    let mut pair = Pair::steady(before);
    pair.run(ms(10));
    let old = pair[Z].sent.iter().rfind(|(_, message)| message.len() == 28).unwrap().1.clone();
    let (now, known) = (pair.now, pair[Z].mep.known_peer());
    pair[Z].mep.resume(now, now, known, &auto(Z));
    pair.run(ms(1900));
    assert!(pair[Z].sent_on(CC_CHANNEL).all(|(_, body)| body == &old[4..]));

    // Nor does one that is overtaken by the change pass for an unexpected peer's.
    pair.run(ms(101));
    pair.deliver(A, &old);
    pair.run(ms(10_000));
    pair.assert_ready();
    assert!(
        pair.ends.iter().all(|end| end.conditions.iter().all(|(_, condition)| !condition.block_received))
    );
    assert_eq!(pair[Z].status().send_interval, Some(ms(10)));
    pair.deliver(A, &old);
    assert_eq!(pair[A].fail(), Some(Defect::Misconnectivity));
}
