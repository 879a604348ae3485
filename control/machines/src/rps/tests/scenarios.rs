//! Whole rings: the signalling in RFC 8227's examples, and seeded histories.

use std::time::Duration;

use super::fixture::message;
use super::network::Network;
use crate::rps::Direction::{self, Anticlockwise, Clockwise};
use crate::rps::{Command, Message, Mode, Refusal, Request};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;
const E: usize = 4;

/// Shorter than any repeat, so a result that waited for one fails.
const MOMENT: Duration = Duration::from_millis(20);
const WAIT_TO_RESTORE: Duration = Duration::from_secs(300);

fn ring_with_cuts(spans: &[usize]) -> Network {
    let mut ring = Network::new(6);
    for span in spans {
        ring.set_span(*span, true);
    }
    ring.run(MOMENT);
    ring
}

fn command(ring: &mut Network, node: usize, command: Command) {
    ring.command(node, command).unwrap();
    ring.run(MOMENT);
}

#[test]
fn figure_9_every_map_shows_c_d_severed() {
    let ring = ring_with_cuts(&[C]);
    let maps: Vec<String> = (0..6).map(|node| ring.map(node)).collect();
    assert_eq!(maps, ["IISIII", "ISIIII", "SIIIII", "IIIIIS", "IIIISI", "IIISII"]);
}

#[test]
fn figure_10_every_map_shows_a_b_severed() {
    let ring = ring_with_cuts(&[A]);
    let maps: Vec<String> = (0..6).map(|node| ring.map(node)).collect();
    assert_eq!(maps, ["SIIIII", "IIIIIS", "IIIISI", "IIISII", "IISIII", "ISIIII"]);
}

#[test]
fn figure_15_the_ends_of_a_cut_signal_each_other_through_the_rest() {
    let ring = ring_with_cuts(&[B]);
    assert_eq!(ring.states(), "BFFBBB");
    let sent = |node: usize, side| ring.nodes[node].status(ring.now).sides[side].sent;
    let fail =
        |from, to| Some(Message { mode: Mode::Steering, ..message(from + 1, to + 1, Request::SignalFail) });
    assert_eq!([sent(A, Clockwise), sent(C, Clockwise), sent(C, Anticlockwise)], [fail(C, B); 3]);
    assert_eq!([sent(A, Anticlockwise), sent(B, Clockwise), sent(B, Anticlockwise)], [fail(B, C); 3]);
}

#[test]
fn a_one_way_failure_switches_both_ends_and_waits_to_restore() {
    let mut ring = Network::new(6);
    ring.set_fibre(B, Clockwise, true, Duration::ZERO);
    ring.run(MOMENT);
    assert_eq!(ring.states(), "BFFBBB");
    ring.set_fibre(B, Clockwise, false, Duration::ZERO);
    ring.run(WAIT_TO_RESTORE - MOMENT);
    assert_eq!((ring.states().as_str(), ring.switched_spans()), ("BHHBBB", vec![B]));
    ring.run(2 * MOMENT);
    assert_eq!(ring.states(), "AAAAAA");
}

#[test]
fn ends_that_recover_at_different_times_wait_for_the_later_and_revert_together() {
    let mut ring = ring_with_cuts(&[B]);
    ring.set_fibre(B, Clockwise, false, Duration::ZERO);
    ring.set_fibre(C, Anticlockwise, false, Duration::from_secs(200));
    ring.run(Duration::from_secs(200) + WAIT_TO_RESTORE - MOMENT);
    assert_eq!(ring.states(), "BHHBBB");
    ring.run(2 * MOMENT);
    assert_eq!(ring.states(), "AAAAAA");
}

#[test]
fn clear_at_one_end_of_a_wait_reverts_both() {
    let mut ring = ring_with_cuts(&[B]);
    ring.set_span(B, false);
    ring.run(MOMENT);
    assert_eq!((ring.states().as_str(), ring.map(A).as_str()), ("BHHBBB", "IwIIII"));
    command(&mut ring, C, Command::Clear(None));
    assert_eq!(ring.states(), "AAAAAA");
}

#[test]
fn a_node_failure_is_the_failure_of_its_two_spans() {
    let ring = ring_with_cuts(&[A, B]);
    assert_eq!((ring.states().as_str(), ring.map(E).as_str()), ("FFFBBB", "IISSII"));
}

#[test]
fn a_node_whose_spans_both_heal_is_not_left_cut_off_while_they_wait() {
    let mut ring = ring_with_cuts(&[A, B]);
    ring.set_span(A, false);
    ring.set_span(B, false);
    ring.run(MOMENT);
    assert!(ring.switched_spans().len() <= 1, "{}", ring.states());
}

#[test]
fn two_cuts_segment_the_ring_and_healing_one_joins_it_without_a_wait() {
    let mut ring = ring_with_cuts(&[A, D]);
    assert_eq!(ring.states(), "FFBFFB");
    ring.set_span(A, false);
    ring.run(MOMENT);
    assert_eq!(ring.states(), "BBBFFB");
}

#[test]
fn a_failure_preempts_a_manual_switch_for_good() {
    let mut ring = Network::new(6);
    command(&mut ring, A, Command::ManualSwitch(Clockwise));
    assert_eq!((ring.states().as_str(), ring.switched_spans()), ("GGBBBB", vec![A]));
    ring.set_span(D, true);
    ring.run(MOMENT);
    assert_eq!(ring.states(), "BBBFFB");
    assert_eq!(
        ring.command(A, Command::ManualSwitch(Clockwise)),
        Err(Refusal::Outranked(Request::SignalFail))
    );
    ring.set_span(D, false);
    ring.run(WAIT_TO_RESTORE + MOMENT);
    assert_eq!(ring.states(), "AAAAAA");
}

#[test]
fn two_manual_switches_are_signalled_and_neither_is_executed() {
    let mut ring = Network::new(6);
    command(&mut ring, A, Command::ManualSwitch(Clockwise));
    command(&mut ring, D, Command::ManualSwitch(Clockwise));
    assert_eq!((ring.states().as_str(), ring.map(C).as_str()), ("GGBGGB", "IIIIII"));
    assert_eq!(ring.switched_spans(), [0; 0]);
    command(&mut ring, A, Command::Clear(None));
    assert_eq!(ring.switched_spans(), [D]);
}

#[test]
fn a_forced_switch_coexists_with_a_failure() {
    let mut ring = ring_with_cuts(&[D]);
    command(&mut ring, A, Command::ForcedSwitch(Clockwise));
    assert_eq!((ring.states().as_str(), ring.switched_spans()), ("EEBFFB", vec![A, D]));
    command(&mut ring, A, Command::Clear(None));
    assert_eq!(ring.states(), "BBBFFB");
}

#[test]
fn lockout_of_protection_drops_every_switch_until_it_is_cleared() {
    for (node, locked) in [(A, "CCBBBB"), (D, "BBBCCB")] {
        let mut ring = ring_with_cuts(&[D]);
        command(&mut ring, node, Command::LockoutOfProtection(Clockwise));
        assert_eq!((ring.states().as_str(), ring.switched_spans()), (locked, vec![]));
        command(&mut ring, node, Command::Clear(None));
        assert_eq!(ring.states(), "BBBFFB");
    }
}

#[test]
fn lockout_of_working_silences_this_end_but_serves_the_other() {
    let mut ring = Network::new(6);
    command(&mut ring, B, Command::LockoutOfWorking(Clockwise));
    ring.set_fibre(C, Anticlockwise, true, Duration::ZERO);
    ring.run(MOMENT);
    assert_eq!(ring.states(), "ADAAAA");
    ring.set_fibre(B, Clockwise, true, Duration::ZERO);
    ring.run(MOMENT);
    assert_eq!(ring.switched_spans(), [B]);
}

#[test]
fn an_exercise_is_answered_and_moves_nothing() {
    let mut ring = Network::new(6);
    command(&mut ring, B, Command::Exercise(Clockwise));
    assert_eq!((ring.states().as_str(), ring.switched_spans()), ("BIIBBB", vec![]));
    let answer = ring.nodes[B].status(ring.now).sides.clockwise.received.unwrap();
    assert_eq!(answer.request, Request::ReverseRequest);
}

#[test]
fn a_command_cleared_before_it_has_gone_round_leaves_no_echo() {
    let mut ring = Network::new(16);
    ring.command(B, Command::ForcedSwitch(Clockwise)).unwrap();
    ring.run(Duration::from_millis(1));
    command(&mut ring, B, Command::Clear(None));
    ring.messages_sent = 0;
    ring.run(Duration::from_secs(3));
    assert_eq!((ring.states(), ring.messages_sent), ("A".repeat(16), 0));
}

fn disturb(ring: &mut Network, random: &mut fastrand::Rng) {
    let node = random.usize(..ring.nodes.len());
    let side = Direction::BOTH[random.usize(..2)];
    let commands = [
        Command::LockoutOfProtection(side),
        Command::LockoutOfWorking(side),
        Command::ForcedSwitch(side),
        Command::ManualSwitch(side),
        Command::Exercise(side),
        Command::Clear(None),
    ];
    match random.u8(..3) {
        0 => ring.set_span(node, random.u8(..3) == 0),
        1 => ring.set_fibre(node, side, random.u8(..3) == 0, Duration::from_micros(random.u64(..12_000))),
        // A refusal is one of the histories.
        _ => {
            let _may_be_refused = ring.command(node, commands[random.usize(..commands.len())]);
        }
    }
    ring.run(Duration::from_micros(10u64.pow(random.u32(2..7)) * random.u64(..10)));
}

#[test]
fn after_any_history_exactly_the_cut_spans_are_switched() {
    for seed in 0..200 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let size = random.usize(3..9);
        let mut ring = Network::new(size);
        for _ in 0..random.usize(1..25) {
            disturb(&mut ring, random);
        }
        for node in 0..size {
            ring.command(node, Command::Clear(None)).unwrap();
        }
        ring.run(Duration::from_secs(6));
        let cut: Vec<usize> = (0..size).filter(|span| ring.is_cut(*span)).collect();
        if !cut.is_empty() {
            assert_eq!(ring.switched_spans(), cut, "seed {seed}: {}", ring.states());
        }
        for span in cut {
            ring.set_span(span, false);
        }
        ring.run(Duration::from_secs(6));
        assert!(ring.switched_spans().len() <= 1, "seed {seed}: {}", ring.states());
        ring.run(WAIT_TO_RESTORE);
        assert_eq!(ring.states(), "A".repeat(size), "seed {seed}");
    }
}
