//! AIS, link down indication, lock report, lock and loopback.

use std::num::NonZeroU8;

use switchback_wire::oam::InterfaceId;
use switchback_wire::oam::bfd::Diagnostic;
use switchback_wire::oam::fault::{CHANNEL, Fault, Kind};
use switchback_wire::oam::lock;

use super::fixture::*;
use crate::Time;
use crate::oam::outbox::message;
use crate::oam::*;

pub fn interface(number: u32) -> InterfaceId {
    InterfaceId { node: node(9).node, interface: number }
}

const LDI: Kind = Kind::Ais { link_down: true };

fn fault(kind: Kind, removed: bool, refresh: u8, number: u32) -> Vec<u8> {
    let refresh_seconds = NonZeroU8::new(refresh).unwrap();
    let fault = Fault { kind, removed, refresh_seconds, interface: Some(interface(number)), global: None };
    message(CHANNEL, |out| fault.emit(out))
}

#[test]
fn sender_reports_at_once_then_every_second_and_withdraws_three_times() {
    let mut sender = FaultSender::new(0, interface(1));
    let mut sent = Vec::new();
    for tick in 0..100 {
        let now = Time::ZERO + ms(100 * tick);
        let server = match tick {
            5..30 => Server::Failed,
            42..45 => Server::Locked,
            _ => Server::Up,
        };
        sender.handle(now, server);
        sent.extend(std::iter::from_fn(|| sender.poll_output()).map(|message| (tick, message)));
    }
    let expected = [
        (5, LDI, false),
        (15, LDI, false),
        (25, LDI, false),
        (30, LDI, true),
        (40, LDI, true),
        // A new condition ends the withdrawal of the last.
        (42, Kind::LockReport, false),
        (45, Kind::LockReport, true),
        (55, Kind::LockReport, true),
        (65, Kind::LockReport, true),
    ];
    assert_eq!(sent, expected.map(|(tick, kind, removed)| (tick, fault(kind, removed, 1, 1))));
    assert_eq!(sender.poll_timeout(), None);
}

#[test]
fn link_down_and_lock_report_fail_the_path_at_once_and_take_the_session_down() {
    for (kind, defect) in [(LDI, Defect::LinkDown), (Kind::LockReport, Defect::LockReport)] {
        let mut pair = Pair::steady(fast_bfd);
        pair.deliver(A, &fault(kind, false, 1, 1));
        assert_eq!(pair[A].fail(), Some(defect));
        pair.cut_both(true);
        pair.run(ms(3000));
        let status = pair[A].status();
        assert_eq!((status.defects, status.fault_location), (vec![defect], Some(interface(1))));
        assert_eq!(status.bfd.unwrap().diagnostic, Diagnostic::PATH_DOWN);

        pair.cut_both(false);
        pair.deliver(A, &fault(kind, true, 1, 2));
        assert_eq!(pair[A].fail(), Some(defect), "another interface can't withdraw it");
        pair.deliver(A, &fault(kind, true, 1, 1));
        pair.run(ms(2));
        pair.assert_ready();
    }
}

#[test]
fn condition_lapses_after_three_and_a_half_refresh_times() {
    let mut pair = Pair::new(plain);
    pair.deliver(A, &fault(LDI, false, 20, 1));
    pair.run(ms(69_999));
    assert_eq!(pair[A].fail(), Some(Defect::LinkDown));
    pair.run(ms(1));
    assert_eq!(pair[A].fail(), None);
}

#[test]
fn ais_without_link_down_is_shown_but_is_no_signal_fail() {
    let mut pair = Pair::steady(fast_bfd);
    pair.deliver(A, &fault(Kind::Ais { link_down: false }, false, 1, 1));
    assert_eq!((pair[A].status().defects, pair[A].fail()), (vec![Defect::Ais], None));
}

#[test]
fn lock_takes_both_ends_out_of_service_and_leaves_their_oam_running() {
    let mut pair = Pair::steady(fast_bfd);
    pair.command(A, Command::Lock).unwrap();
    pair.run(ms(4500));
    for (end, defect) in [(A, Defect::Locked), (Z, Defect::LockedByPeer)] {
        let status = pair[end].status();
        assert_eq!((status.state, status.defects), (State::Locked, vec![defect]));
        assert!(status.condition.block_sent && status.condition.block_received);
        assert!(status.detection_time < Some(ms(10)));
    }
    assert_eq!([A, Z].map(|end| pair[end].sent_on(lock::CHANNEL).count()), [5, 0]);

    pair.command(A, Command::Unlock).unwrap();
    pair.run(ms(2990));
    assert_eq!((pair[A].fail(), pair[Z].fail()), (None, Some(Defect::LockedByPeer)));
    pair.run(ms(20));
    pair.assert_ready();
}

#[test]
fn lock_instruct_from_an_unexpected_peer_is_refused() {
    let mut pair = Pair::new(|end| Config { meg: Some(meg(end, 1 + end as u16)), ..Config::default() });
    pair.command(A, Command::Lock).unwrap();
    pair.run(ms(10));
    assert_eq!((pair[Z].fail(), &pair[Z].discards[..]), (None, &[Discard::WrongSource][..]));
}

#[test]
fn loopback_needs_a_lock_and_ends_with_it() {
    let mut pair = Pair::steady(fast_bfd);
    assert_eq!(pair.command(A, Command::Loopback), Err(Refusal::NotLocked));
    for end in [Command::ClearLoopback, Command::Unlock] {
        pair.command(A, Command::Lock).unwrap();
        pair.command(A, Command::Loopback).unwrap();
        assert!(pair[A].mep.condition().loopback);
        pair.command(A, end).unwrap();
        assert!(!pair[A].mep.condition().loopback);
    }
}
