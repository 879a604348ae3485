use std::num::NonZeroU32;
use std::time::Duration;

use switchback_wire::oam::MepId;
use switchback_wire::oam::bfd::{CC_CHANNEL, CV_CHANNEL, Control, Diagnostic, State as Bfd, VCCV_CHANNEL};

use super::fixture::*;
use crate::oam::bfd::session::{Role, Session};
use crate::oam::outbox::message;
use crate::oam::*;

const FAST: Duration = Duration::from_micros(3300);

fn independent(end: usize) -> Config {
    bfd(end, BfdConfig { mode: BfdMode::Independent, ..fast() })
}

const MODES: [fn(usize) -> Config; 2] = [fast_bfd, independent];

fn packets(end: &End) -> Vec<Control> {
    end.sent_on(CC_CHANNEL).map(|(_, body)| Control::parse(body).unwrap()).collect()
}

#[test]
fn transitions_are_those_of_figures_7_to_9() {
    use Bfd::{AdminDown, Down, Init, Up};
    // From Down, Init and Up, on hearing AdminDown, Down, Init and Up.
    let figures = [
        (Role::Coordinated, [[Down, Init, Up, Down], [Down, Init, Up, Up], [Down, Down, Up, Up]]),
        (Role::Source, [[Down, Init, Up, Down], [Down, Init, Up, Up], [Down, Up, Up, Up]]),
        (Role::Sink, [[Down, Init, Up, Up], [Down, Init, Up, Up], [Down, Down, Up, Up]]),
    ];
    for (role, rows) in figures {
        for (from, row) in [Down, Init, Up].into_iter().zip(rows) {
            for (heard, expected) in [AdminDown, Down, Init, Up].into_iter().zip(row) {
                let mut session = Session::new(role, &fast(), 1);
                session.state = from;
                session.receive(Control { state: heard, ..Control::default() });
                assert_eq!(session.state, expected, "{role:?} in {from} hears {heard}");
            }
        }
    }
}

#[test]
fn session_starts_at_one_second_and_polls_its_way_down_within_milliseconds() {
    let mut pair = Pair::new(fast_bfd);
    assert_eq!(pair[A].status().state, State::Starting);
    pair.run(ms(2));
    pair.assert_ready();

    let sent = packets(&pair[A]);
    assert_eq!(
        (sent[0].state, sent[0].desired_min_tx, sent[0].required_min_rx),
        (Bfd::Down, ms(1000), ms(1000))
    );
    let first_fast = sent.iter().find(|packet| packet.desired_min_tx == FAST).unwrap();
    assert!(first_fast.poll && first_fast.state == Bfd::Up);
    assert!(sent.iter().any(|packet| packet.is_final));
    assert!(sent.iter().all(|packet| !(packet.poll && packet.is_final)));
    let status = pair[A].status();
    assert_eq!((status.send_interval, status.detection_time), (Some(FAST), Some(FAST * 3)));
}

#[test]
fn detection_stays_slow_until_the_poll_is_answered() {
    let mut session = Session::new(Role::Coordinated, &fast(), 1);
    let up = Control { state: Bfd::Up, multiplier: 3, desired_min_tx: FAST, ..Control::default() };
    session.receive(Control { state: Bfd::Init, ..up });
    session.receive(up);
    assert_eq!(session.detection_time(), ms(3000));
    session.receive(Control { is_final: true, ..up });
    assert_eq!(session.detection_time(), FAST * 3);
}

#[test]
fn steady_messages_never_reach_the_machine() {
    for config in MODES {
        let mut pair = Pair::steady(config);
        pair.run(ms(10_000));
        pair.assert_ready();
        assert_eq!(pair[A].punted + pair[Z].punted, 0);
        // Jitter shortens each interval by up to a quarter.
        assert!((3031..4040).contains(&pair[A].sent_on(CC_CHANNEL).count()));
        assert!((10..14).contains(&pair[A].sent_on(CV_CHANNEL).count()));
    }
}

#[test]
fn silence_fails_the_path_after_three_intervals_and_it_recovers() {
    for config in MODES {
        let mut pair = Pair::steady(config);
        let last_heard = pair.now + LATENCY;
        pair.cut_both(true);
        pair.run(ms(5000));
        let (at, condition) = pair[A].conditions[0];
        assert_eq!(condition.fail, Some(Defect::LossOfContinuity));
        assert!(at > last_heard + FAST * 2 && at <= last_heard + FAST * 3);
        assert_eq!(pair[A].status().bfd.unwrap().diagnostic, Diagnostic::DETECTION_TIME_EXPIRED);

        pair.cut_both(false);
        pair.run(ms(1010));
        pair.assert_ready();
        assert_eq!(pair[A].conditions.len(), 2);
    }
}

#[test]
fn one_way_cut_fails_the_deaf_end_alone() {
    for (config, detection) in MODES.into_iter().zip([ms(3000), FAST * 3]) {
        let mut pair = Pair::steady(config);
        pair[A].cut = true;
        pair.run(ms(30_000));
        assert_eq!(pair[Z].fail(), Some(Defect::LossOfContinuity));
        assert_eq!(pair[A].conditions, []);
        let status = pair[A].status();
        assert_eq!((status.defects, status.ready), (vec![Defect::Rdi], false));
        // Only an independent session keeps the good direction's rate.
        assert_eq!(status.detection_time, Some(detection));

        pair[A].cut = false;
        pair.run(ms(1010));
        pair.assert_ready();
        assert_eq!(pair[A].conditions, []);
    }
}

#[test]
fn good_direction_is_still_watched_during_rdi() {
    let mut pair = Pair::steady(fast_bfd);
    pair[A].cut = true;
    pair.run(ms(5000));
    pair[Z].cut = true;
    pair.run(ms(3001));
    assert_eq!(pair[A].fail(), Some(Defect::LossOfContinuity));
}

#[test]
fn unequal_rates_agree_on_the_slower() {
    let config = |end: usize| bfd(end, BfdConfig { interval: [ms(10), ms(2000)][end], ..fast() });
    let mut pair = Pair::steady(config);
    pair.run(ms(60_000));
    for end in &pair.ends {
        let status = end.status();
        assert_eq!(end.conditions, []);
        assert_eq!((status.send_interval, status.receive_interval), (Some(ms(2000)), Some(ms(2000))));
        assert_eq!(status.detection_time, Some(ms(6000)));
    }
}

#[test]
fn time_for_which_the_node_stalled_is_not_silence() {
    let mut pair = Pair::steady(fast_bfd);
    pair.timer(A, Duration::ZERO);
    let last_heard = pair[A].mep.last_heard();
    pair.now = last_heard + ms(15);
    pair.timer(A, ms(8));
    assert_eq!(pair[A].fail(), None);
    assert_eq!(pair[A].mep.poll_timeout(), Some(last_heard + FAST * 3 + ms(8)));

    pair.now = last_heard + ms(18);
    pair.timer(A, ms(8));
    assert_eq!(pair[A].fail(), Some(Defect::LossOfContinuity));
}

#[test]
fn path_that_is_never_heard_fails_and_protection_goes_first_and_returns_last() {
    let times = |standby: bool| {
        let mut pair = Pair::new(|end| Config { standby, ..fast_bfd(end) });
        let start = pair.now;
        pair.cut_both(true);
        pair.run(ms(10_000));
        assert_eq!(pair[A].fail(), Some(Defect::NeverHeard));
        pair.restart(Z, fast_bfd(Z));
        pair.cut_both(false);
        pair.run(ms(3000));
        pair.assert_ready();
        (pair[A].conditions[0].0.since(start), pair[A].conditions.last().unwrap().0.since(start))
    };
    let (working, protection) = (times(false), times(true));
    assert_eq!(working.0, ms(3500));
    assert!(protection.0 < working.0);
    // Even a working path that misses the first message, and waits a second for the next, is ahead.
    assert!(protection.1 > working.1 + ms(1000));
}

#[test]
fn protection_lags_after_a_reboot_of_the_peer_but_not_after_a_repair() {
    for reboot in [false, true] {
        let mut pair = Pair::steady(|end| Config { standby: true, ..fast_bfd(end) });
        pair.cut_both(true);
        pair.run(ms(5000));
        if reboot {
            pair.restart(Z, fast_bfd(Z));
        }
        pair.cut_both(false);
        pair.run(ms(1010));
        assert_eq!(pair[A].fail(), reboot.then_some(Defect::HoldUp));
    }
}

#[test]
fn quick_restart_of_the_peer_is_no_signal_fail() {
    for config in MODES {
        let mut pair = Pair::steady(config);
        pair.restart(Z, config(Z));
        pair.run(ms(3000));
        pair.assert_ready();
        assert_eq!((&pair[A].conditions, &pair[Z].conditions), (&vec![], &vec![]));
    }
}

#[test]
fn bouncing_path_is_not_trusted_until_the_hold_up_ends() {
    let mut pair = Pair::steady(|end| Config { hold_up: ms(5000), ..fast_bfd(end) });
    for _ in 0..3 {
        pair.cut_both(true);
        pair.run(ms(100));
        pair.cut_both(false);
        pair.run(ms(4000));
        assert_eq!(pair[A].fail(), Some(Defect::HoldUp));
    }
    assert!(pair[A].conditions.iter().all(|(_, condition)| condition.fail.is_some()));
    pair.run(ms(2010));
    pair.assert_ready();
}

#[test]
fn server_failure_is_signal_fail_until_the_peer_is_heard_again() {
    let mut pair = Pair::steady(fast_bfd);
    pair.cut_both(true);
    pair.input(A, Input::Server(Server::Failed));
    assert_eq!(pair[A].fail(), Some(Defect::ServerFailed));
    pair.run(ms(5000));
    assert_eq!(pair[A].status().defects, [Defect::ServerFailed]);
    assert_eq!(packets(&pair[A]).last().unwrap().diagnostic, Diagnostic::PATH_DOWN);

    pair.cut_both(false);
    pair.input(A, Input::Server(Server::Up));
    assert_eq!(pair[A].fail(), Some(Defect::LossOfContinuity));
    pair.run(ms(2));
    pair.assert_ready();
}

/// Two paths whose far ends change places, and change back.
#[test]
fn swapped_paths_are_blocked_at_the_first_check_and_recover_when_put_right() {
    for config in MODES {
        let mut one = Pair::steady(config);
        let mut other = Pair::steady(|end| Config { meg: Some(meg(end, 2)), ..config(end) });
        std::mem::swap(&mut one[Z], &mut other[Z]);
        let swapped = one.now;
        one.run(ms(20_000));
        other.run(ms(20_000));
        for end in one.ends.iter().chain(&other.ends) {
            let [(at, condition)] = end.conditions[..] else { panic!("{:?}", end.conditions) };
            assert!(at <= swapped + FAST + LATENCY);
            assert_eq!((condition.fail, condition.block_received), (Some(Defect::Misconnectivity), true));
            assert_eq!(end.status().bfd.unwrap().diagnostic, Diagnostic::MISCONNECTIVITY);
        }
        assert_eq!(one[A].status().stranger.unwrap(), "MEP 65000::10.0.0.2::8::2");

        std::mem::swap(&mut one[Z], &mut other[Z]);
        one.run(ms(2400));
        assert_eq!(one[A].fail(), Some(Defect::Misconnectivity));
        one.run(ms(3200));
        one.assert_ready();
    }
}

#[test]
fn ends_that_learned_wrong_discriminators_find_each_other() {
    for verify in [true, false] {
        let config = |end| bfd(end, BfdConfig { verify, ..fast() });
        let mut pair = Pair::new(config);
        for end in [A, Z] {
            let unexpected = Control { multiplier: 3, my_discriminator: 99, ..Control::default() };
            pair.ends[end]
                .mep
                .handle(pair.now, Input::Message(&message(CC_CHANNEL, |out| unexpected.emit(out))));
        }
        pair.run(ms(10_000));
        pair.assert_ready();
    }
}

#[test]
fn equal_discriminators_are_told_apart_by_cv() {
    let fixed = BfdConfig { discriminator: NonZeroU32::new(1), ..fast() };
    let mut pair = Pair::steady(|end| bfd(end, fixed));
    let section = MepId::Section { node: node(2), interface: 1 };
    pair.restart(Z, Config { meg: Some(Meg { local: section, ..meg(Z, 1) }), ..bfd(Z, fixed) });
    pair.run(ms(1001));
    assert_eq!(pair[A].fail(), Some(Defect::Misconnectivity));
}

#[test]
fn state_and_flags_of_a_cv_message_are_ignored() {
    let mut pair = Pair::steady(fast_bfd);
    let status = pair[Z].status().bfd.unwrap();
    let packet = Control {
        state: Bfd::AdminDown,
        poll: true,
        multiplier: 1,
        my_discriminator: status.discriminator,
        ..Control::default()
    };
    let mut cv = message(CV_CHANNEL, |out| packet.emit(out));
    meg(Z, 1).local.emit(&mut cv);
    pair.input(A, Input::Message(&cv));
    pair.assert_ready();
    assert_eq!((pair[A].sent.len(), pair[A].discards.len()), (0, 0));
}

#[test]
fn continuity_check_runs_on_the_channel_that_is_set() {
    let vccv = BfdConfig { channel: VCCV_CHANNEL, verify: false, ..fast() };
    let mut pair = Pair::steady(|end| bfd(end, vccv));
    pair.run(ms(1500));
    assert_eq!(pair[A].sent_on(VCCV_CHANNEL).count(), pair[A].sent.len());

    pair.restart(Z, fast_bfd(Z));
    pair.run(ms(20));
    assert_eq!(pair[A].fail(), Some(Defect::LossOfContinuity));
    assert!(pair[A].discards.contains(&Discard::Unsupported));
}

#[test]
fn packets_that_section_6_8_6_discards_change_nothing() {
    let mut pair = Pair::steady(fast_bfd);
    let down = Control { multiplier: 3, my_discriminator: 9, ..Control::default() };
    let good = message(CC_CHANNEL, |out| down.emit(out));
    // Version, short length, long length, multiplier, multipoint, My and Your Discriminator, authentication.
    let edits: [&[(usize, u8)]; 8] = [
        &[(4, 0x40)],
        &[(7, 23)],
        &[(7, 200)],
        &[(6, 0)],
        &[(5, 0x41)],
        &[(11, 0)],
        &[(5, 0xc0)],
        &[(5, 0x44), (7, 26)],
    ];
    for edit in edits {
        let mut bad = good.clone();
        for (at, value) in edit {
            bad[*at] = *value;
        }
        pair.deliver(A, &bad);
    }
    assert_eq!(pair[A].discards.len(), edits.len());
    pair.assert_ready();
    pair.deliver(A, &good);
    assert_eq!(pair[A].status().bfd.unwrap().state, Bfd::Down);
}

#[test]
fn any_history_of_faults_and_restarts_ends_in_a_ready_session() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mode = [BfdMode::Coordinated, BfdMode::Independent][seed as usize % 2];
        let config = |end| bfd(end, BfdConfig { mode, interval: ms(50), verify: seed % 4 < 2, ..fast() });
        let mut pair = Pair::new(config);
        for _ in 0..20 {
            let end = random.usize(..2);
            match random.u8(..5) {
                0 => pair.restart(end, config(end)),
                1 => pair.input(end, Input::Server([Server::Up, Server::Failed][random.usize(..2)])),
                _ => pair[end].cut = random.bool(),
            }
            let longest = [300, 200_000, 4_000_000][random.usize(..3)];
            pair.run(Duration::from_micros(random.u64(..longest)));
        }
        pair.cut_both(false);
        pair.input(A, Input::Server(Server::Up));
        pair.input(Z, Input::Server(Server::Up));
        pair.run(ms(3000));
        pair.assert_ready();
    }
}
