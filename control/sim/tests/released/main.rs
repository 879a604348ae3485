//! Nodes carry on from the records that release 0.1.0 saved, as they must in an upgrade.
//!
//! The node files and the records beside this file are the release's, and must not be made again. A record has no
//! field names, so a change to a machine's fields needs a way to read the old ones. Each `.records` file starts with
//! what had been done to its network.

mod replay;

use std::time::Duration;

use switchback_api::snapshot::GroupStatus;
use switchback_machines::linear::{self, Path};
use switchback_machines::oam::{self, Defect};
use switchback_machines::{erps, rps};

use crate::replay::Replay;

/// The files' wait-to-restore is 20 s, of which 6 s had passed.
const STILL_WAITING: Duration = Duration::from_secs(12);
const UNTIL_RESTORED: Duration = Duration::from_secs(3);

/// Checks at once, at each 10 ms of the first half second, and then at each half second.
fn holds_while_waiting(replay: &mut Replay, check: impl Fn(&mut Replay)) {
    let (short, long) = (Duration::from_millis(10), Duration::from_millis(500));
    let mut passed = Duration::ZERO;
    while passed < STILL_WAITING {
        println!("{passed:?} after the restart");
        check(replay);
        let step = if passed < long { short } else { long };
        replay.run(step);
        passed += step;
    }
}

fn linear() -> Replay {
    Replay::resume("linear", &["a", "t", "z"])
}

fn group(replay: &mut Replay, node: &str, name: &str) -> GroupStatus {
    replay.snapshot(node).groups.into_iter().find(|group| group.name == name).unwrap().status
}

fn assert_groups_carry(replay: &mut Replay) {
    for vlan in 1..=12 {
        assert_eq!(replay.broadcast("a", "eth0", vlan), ["z"], "VLAN {vlan}");
        assert_eq!(replay.broadcast("z", "eth0", vlan), ["a"], "VLAN {vlan}");
    }
}

#[test]
fn groups_keep_their_commands_and_timers_and_carry_traffic() {
    use linear::Command::{Exercise, Force, Lockout, Manual};
    use linear::State::*;

    let waiting = [(WaitToRestore, None); 2];
    let expected = [
        ("psc-forced", Path::Protection, [(ForceLocal, Some(Force)), (ForceRemote, None)]),
        ("psc-restoring", Path::Protection, waiting),
        ("aps-exercised", Path::Working, [(ExerciseLocal, Some(Exercise)), (ExerciseRemote, None)]),
        ("aps-manual", Path::Protection, [(ManualRemote, None), (ManualLocal, Some(Manual))]),
        ("aps-frozen", Path::Protection, [(ForceRemote, None), (ForceLocal, Some(Force))]),
        ("aps-restoring", Path::Protection, waiting),
        ("pre-lockout", Path::Working, [(LockoutLocal, Some(Lockout)), (LockoutRemote, None)]),
        ("pre-restoring", Path::Protection, waiting),
        ("bare-forced", Path::Protection, [(ForceRemote, None), (ForceLocal, Some(Force))]),
        ("bare-restoring", Path::Protection, waiting),
        ("one-way", Path::Protection, [(DoNotRevert, None); 2]),
        ("hitless", Path::Protection, waiting),
    ];
    let mut replay = linear();
    holds_while_waiting(&mut replay, |replay| {
        for (end, node) in ["a", "z"].into_iter().enumerate() {
            let groups = replay.snapshot(node).groups;
            for (name, path, ends) in expected {
                let status = &groups.iter().find(|group| group.name == name).unwrap().status;
                assert_eq!(
                    (status.selector, (status.state, status.command)),
                    (path, ends[end]),
                    "{name} at {node}"
                );
                assert_eq!(status.frozen, (name, node) == ("aps-frozen", "a"), "{name} at {node}");
                assert_eq!(status.alarms, [], "{name} at {node}");
            }
        }
        assert_groups_carry(replay);
    });

    replay.command("a", "psc-forced", "clear");
    replay.run(UNTIL_RESTORED);
    let restored = expected.iter().filter(|(.., ends)| *ends == waiting).map(|(name, ..)| *name);
    for name in restored.chain(["psc-forced"]) {
        for node in ["a", "z"] {
            let status = group(&mut replay, node, name);
            assert_eq!((status.state, status.selector), (Normal, Path::Working), "{name} at {node}");
        }
    }
    assert_groups_carry(&mut replay);
}

#[test]
fn sessions_stay_up_and_measurements_go_on() {
    let mut replay = linear();
    let measured = |replay: &mut Replay| {
        let status =
            replay.snapshot("a").oam.into_iter().find(|end| end.name == "aps-frozen-p").unwrap().status;
        (status.delay.unwrap().samples, status.loss.unwrap().sent)
    };
    let (samples, sent) = measured(&mut replay);
    assert!(samples >= 10 && sent > 0, "{samples} delays and {sent} frames were remembered");
    holds_while_waiting(&mut replay, |replay| {
        for (node, section, count) in [("a", "to-t", 22), ("t", "to-a", 1), ("z", "", 21)] {
            let mut checked = replay.snapshot(node).oam;
            let others = ["bare-", "locked", "looped", "following", "to-"];
            checked
                .retain(|end| end.name == section || !others.iter().any(|start| end.name.starts_with(start)));
            assert_eq!(checked.len(), count, "at {node}");
            for end in checked {
                assert_eq!(
                    (end.status.state, end.status.defects),
                    (oam::State::Up, vec![]),
                    "{} at {node}",
                    end.name
                );
            }
        }
        assert_groups_carry(replay);
    });
    let (later_samples, later_sent) = measured(&mut replay);
    assert!(
        later_samples >= samples + 10 && later_sent > sent,
        "{later_samples} delays, {later_sent} frames"
    );
}

#[test]
fn locks_loopbacks_and_held_ports_stay() {
    let mut replay = linear();
    holds_while_waiting(&mut replay, |replay| {
        for (node, defect) in [("a", Defect::Locked), ("z", Defect::LockedByPeer)] {
            let end = replay.snapshot(node).oam.into_iter().find(|end| end.name == "locked").unwrap();
            assert_eq!((end.status.state, end.status.defects.first()), (oam::State::Locked, Some(&defect)));
            assert_eq!(replay.broadcast(node, "eth0", 20), [""; 0], "from {node}");
        }
        for (node, says) in [
            ("a", "port eth1 is held down"),
            ("a", "locked is looped back"),
            ("t", "switchback command looped clear-loopback east"),
        ] {
            let warnings = replay.snapshot(node).warnings;
            assert!(warnings.iter().any(|warning| warning.contains(says)), "{says}: {warnings:?}");
        }
    });
    replay.command("a", "locked", "unlock");
    replay.run(Duration::from_secs(8));
    assert_eq!(replay.broadcast("a", "eth0", 20), ["z"]);
}

fn rings() -> Replay {
    Replay::resume("rings", &["a", "b", "c", "d"])
}

/// The state of a G.8032 ring, on which all its nodes agree, and its blocked ports with the command at each.
fn ethernet_ring(replay: &mut Replay, name: &str) -> (erps::State, String) {
    let (mut states, mut blocks) = (Vec::new(), Vec::new());
    for node in ["a", "b", "c", "d"] {
        for ring in replay.snapshot(node).ethernet_rings.into_iter().filter(|ring| ring.name == name) {
            states.push(ring.status.state);
            let command = match ring.status.command {
                Some(erps::Command::Force(_)) => " forced",
                Some(erps::Command::Manual(_)) => " manual",
                _ => "",
            };
            for (link, port) in ring.links.iter().zip(ring.status.ports.iter().flatten()) {
                blocks.extend(port.blocked.map(|_| format!("{node}:{}{command}", link.interface)));
            }
        }
    }
    assert!(states.iter().all(|state| *state == states[0]), "{name}: {states:?}");
    (states[0], blocks.join(", "))
}

fn assert_ethernet_rings_carry(replay: &mut Replay) {
    assert_eq!(replay.broadcast("a", "eth0", 1), ["c", "d"]);
    for vlan in 2..=6 {
        assert_eq!(replay.broadcast("a", "eth0", vlan), ["c"], "VLAN {vlan}");
        assert_eq!(replay.broadcast("c", "eth0", vlan), ["a"], "VLAN {vlan}");
    }
}

#[test]
fn ethernet_rings_keep_their_blocks_commands_and_timers() {
    use erps::State::*;

    let mut replay = rings();
    holds_while_waiting(&mut replay, |replay| {
        for (name, state, blocks) in [
            ("idle", Idle, "a:ccm-c, c:ccm-a"),
            ("forced", ForcedSwitch, "b:ccm-c forced"),
            ("manual", ManualSwitch, "c:ccm-b manual"),
            ("restoring", Pending, "b:ccm-a"),
            ("bare-forced", ForcedSwitch, "b:bare-a forced"),
            ("bare-restoring", Pending, "b:bare-a"),
            ("sub", ForcedSwitch, "d:sub-b forced"),
        ] {
            let (found, blocked) = ethernet_ring(replay, name);
            // Both ends of a mended link block it, until the one with the lower ID hears the other.
            let lower =
                ["a:ccm-b, ", "a:bare-b, "].iter().find(|end| found == Pending && blocked.starts_with(*end));
            assert_eq!((found, &blocked[lower.map_or(0, |end| end.len())..]), (state, blocks), "{name}");
        }
        assert_ethernet_rings_carry(replay);
    });
    replay.run(UNTIL_RESTORED);
    assert_eq!(ethernet_ring(&mut replay, "restoring"), (Idle, "a:ccm-c".into()));
    assert_eq!(ethernet_ring(&mut replay, "bare-restoring"), (Idle, "a:bare-c".into()));
    assert_ethernet_rings_carry(&mut replay);
}

#[test]
fn shared_rings_keep_their_switches_commands_and_timers() {
    use rps::State::*;

    let states = |replay: &mut Replay, name: &str| {
        ["a", "b", "c"].map(|node| {
            let rings = replay.snapshot(node).shared_rings;
            let status = rings.into_iter().find(|ring| ring.name == name).unwrap().status;
            (status.state, status.sides.iter().any(|side| side.command.is_some()))
        })
    };
    let assert_carry = |replay: &mut Replay| {
        for vlan in 1..=3 {
            assert_eq!(replay.broadcast("a", "eth1", vlan), ["b"], "VLAN {vlan}");
            assert_eq!(replay.broadcast("b", "eth1", vlan), ["a"], "VLAN {vlan}");
        }
    };
    let mut replay = rings();
    holds_while_waiting(&mut replay, |replay| {
        let passing = (PassThrough, false);
        assert_eq!(states(replay, "wrapping"), [(ForcedSwitch, true), (ForcedSwitch, false), passing]);
        assert_eq!(states(replay, "steering"), [(ManualSwitch, false), (ManualSwitch, true), passing]);
        assert_eq!(
            states(replay, "short-wrapping"),
            [(WaitToRestore, false), (WaitToRestore, false), passing]
        );
        assert_carry(replay);
    });
    replay.command("a", "wrapping", "clear");
    replay.run(UNTIL_RESTORED);
    for name in ["wrapping", "short-wrapping"] {
        assert_eq!(states(&mut replay, name), [(Idle, false); 3], "{name}");
    }
    assert_carry(&mut replay);
}
