//! Daemons that are killed, and the warm restarts that follow.

use std::thread::sleep;
use std::time::Duration;

use switchback_plan::Cut;

use super::*;
use crate::linear::await_paths;

in_both_engines!(a_restart_goes_unnoticed_on_every_kind_of_lab);

fn a_restart_goes_unnoticed_on_every_kind_of_lab(engine: Engine) {
    for (name, nodes) in KINDS {
        let lab = TestLab::up(plan_of(name, engine));
        let lost = unnoticed(&lab, &nodes, || {
            for node in &nodes {
                lab.kill_daemon(node).unwrap();
            }
            // Longer than a neighbour would wait, were there no continuity process.
            sleep(Duration::from_millis(400));
            for node in &nodes {
                start(&lab, node);
            }
        });
        // A worker's rings die with it.
        assert!(lost == 0 || engine == Engine::AfXdp, "{name} lost {lost}");
        assert_eq!(protocol_events(&lab, &nodes), [""; 0], "{name}");
        assert!(nodes.iter().all(|node| log(&lab, node).contains("warm restart: adopted")), "{name}");
    }
}

#[test]
fn commands_and_counters_stand_and_what_was_said_meanwhile_is_heard() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    lab.run("a", "switchback command office force");
    await_paths(&lab, &["p"]);
    let sent = || lab.snapshot("a").unwrap().ports.iter().map(|port| port.sent.frames).sum::<u64>();
    lab.assert_carries(LIGHT);
    let before = sent();
    succeed(&mut lab.cli("restart a"));
    assert!(sent() > before);
    assert_eq!(group_state(&lab, "a"), "forced switch");
    await_paths(&lab, &["p"]);
    lab.run("a", "switchback command office clear");
    await_paths(&lab, &["w"]);

    // The far end repeats itself only after the link is cut, so its first messages must have been kept.
    lab.kill_daemon("a").unwrap();
    lab.run("z", "switchback command office force");
    sleep(Duration::from_millis(50));
    lab.cut("p", "z", Cut::Silent).unwrap();
    start(&lab, "a");
    eventually("a obeys", || {
        protocol_events(&lab, &["a"]).iter().any(|event| event.contains("takes from protection"))
    });
}

#[test]
fn ring_commands_stand() {
    for name in ["erps", "msrp-wrapping"] {
        let lab = TestLab::up(plan_of(name, Engine::Xdp));
        lab.run("b", "switchback command metro force to-c");
        sleep(Duration::from_millis(200));
        let switches = lab.switches().unwrap();
        let reading = at_most_once(&lab, || drop(succeed(&mut lab.cli("restart b"))));
        assert_eq!((reading.total(|stream| stream.lost), lab.switches().unwrap()), (0, switches), "{name}");
        assert!(lab.run("b", "switchback show rings").contains("forced switch"), "{name}");
        lab.run("b", "switchback command metro clear");
        eventually("the switch ends", || !lab.run("a", "switchback show rings").contains("forced switch"));
    }
}

#[test]
fn after_the_grace_period_the_neighbours_protect() {
    let lab = TestLab::up(with_grace(example("msrp-wrapping", Engine::Xdp), "500ms"));
    let before = lab.snapshot("a").unwrap().switches;
    lab.kill_daemon("b").unwrap();
    assert!(lab.continuity_pid("b").is_some());
    eventually("the neighbours wrap", || {
        ["a", "c"].iter().all(|node| lab.run(node, "switchback show rings").contains("signal fail"))
    });
    assert!(lab.snapshot("a").unwrap().switches > before);
    eventually("the continuity process ends", || lab.continuity_pid("b").is_none());
    assert!(log(&lab, "b").contains("no daemon has come back within 500ms"));
    lab.assert_carries(LIGHT);
    start(&lab, "b");
    lab.settle();
    lab.assert_carries(LIGHT);
}

#[test]
fn the_continuity_process_is_replaced_if_it_is_killed() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    eventually("it is on duty", || lab.continuity_pid("a").is_some());
    let first = lab.continuity_pid("a").unwrap();
    let lost = unnoticed(&lab, &["a"], || {
        signal("-KILL", first);
        eventually("another is on duty", || lab.continuity_pid("a").is_some_and(|pid| pid != first));
        lab.kill_daemon("a").unwrap();
        sleep(Duration::from_millis(400));
        start(&lab, "a");
    });
    assert_eq!(lost, 0);
}

/// The owner, and then a plain node, forward without a daemon while a link fails and heals.
#[test]
fn a_ring_never_loops_round_a_node_without_a_daemon() {
    let lab = TestLab::up(with_grace(plan_of("erps", Engine::Xdp), "1s"));
    for (node, continuity_too) in [("a", false), ("e", true)] {
        at_most_once(&lab, || {
            eventually("it is on duty", || lab.continuity_pid(node).is_some());
            let continuity = lab.continuity_pid(node).unwrap();
            lab.kill_daemon(node).unwrap();
            if continuity_too {
                signal("-KILL", continuity);
            }
            lab.cut("b", "c", Cut::Carrier).unwrap();
            sleep(Duration::from_millis(200));
            lab.heal("b", "c").unwrap();
            eventually("the grace period ends", || lab.continuity_pid(node).is_none());
            sleep(Duration::from_millis(500));
            start(&lab, node);
            lab.settle();
        });
    }
}

#[test]
fn a_start_that_fails_leaves_forwarding_alone_and_new_tables_lose_nothing() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    let lost = unnoticed(&lab, &["a"], || {
        // The daemon gets as far as running the node, and then can't name its continuity process.
        let obstacle = lab.socket("a").with_added_extension("continuity.next");
        fs::create_dir(&obstacle).unwrap();
        lab.restart("a").unwrap();
        eventually("the daemon gives up", || lab.pid("a").is_err());
        fs::remove_dir(obstacle).unwrap();
        edit(&lab, "a", |text| {
            format!("spare = 77\nengine = \"af_xdp\"\n{}", text.replace("engine = \"xdp\"\n", ""))
        });
        lab.restart("a").unwrap();
        lab.await_node("a", TIMEOUT).unwrap();
    });
    assert_eq!((lost, lab.summary("a").unwrap().engine), (0, Engine::AfXdp));
    assert!(log(&lab, "a").contains("warm restart: rebuilt"));
}

/// As under `ip netns exec`, or in a container.
#[test]
fn without_a_mounted_bpf_file_system_the_continuity_process_holds_the_pins() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    stop(&lab, "a");
    let run = || {
        let mut command = lab.command("a", SWITCHBACK).unwrap();
        let log = fs::File::options().append(true).open(lab.log_file("a")).unwrap();
        command.arg("run").arg(lab.node_file("a")).env_remove("SWITCHBACK_PINS").stderr(log);
        let daemon = command.spawn().unwrap();
        eventually("it runs", || lab.summary("a").is_ok() && lab.continuity_pid("a").is_some());
        daemon
    };
    let mut daemon = run();
    lab.settle();
    let lost = unnoticed(&lab, &["a"], || {
        daemon.kill().and_then(|()| daemon.wait()).unwrap();
        daemon = run();
    });
    assert_eq!((lost, fs::read_dir(lab.pins("a")).map_or(0, Iterator::count)), (0, 0));
    assert!(log(&lab, "a").contains("warm restart: adopted"));
    stop(&lab, "a");
    assert!(daemon.wait().unwrap().success());
}
