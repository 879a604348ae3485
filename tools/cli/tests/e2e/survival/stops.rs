//! A planned stop, a second daemon, and what a lab leaves behind.

use std::path::Path;
use std::time::Duration;

use super::*;
use crate::commands::assert_fails;
use crate::linear::await_paths;

fn is_running(pid: u32) -> bool {
    fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| !line.is_empty())
}

/// With checks so slow that only a message can tell the far ends before the test times out.
fn with_slow_checks(name: &str) -> Plan {
    let mut plan = plan_of(name, Engine::Xdp);
    plan.set_oam_interval(Duration::from_secs(10));
    plan
}

#[test]
fn a_stop_tells_the_far_ends() {
    let lab = TestLab::up(with_slow_checks("linear"));
    stop(&lab, "w");
    await_paths(&lab, &["p"]);
    stop(&lab, "a");
    eventually("z fails both paths", || {
        let group = lab.snapshot("z").unwrap().groups.remove(0).status;
        group.protection.signal_fail && group.working.signal_fail
    });
    drop(lab);

    for name in ["erps", "msrp-wrapping"] {
        let lab = TestLab::up(plan_of(name, Engine::Xdp));
        let (frames, _) = lab.frames_during(|| at_most_once(&lab, || stop(&lab, "b")));
        // R-APS is CFM's opcode 40 with request 11, and RPS is channel 0x002a with request 11.
        let is_signal_fail = |bytes: &[u8]| match name {
            "erps" => bytes[16..18] == [0x89, 0x02] && bytes[19] == 40 && bytes[22] >> 4 == 11,
            _ => bytes[18..22] == [0x10, 0, 0, 0x2a] && bytes[24] == 11,
        };
        for neighbour in ["a", "c"] {
            let mut said = frames.iter().filter(|frame| frame.from == "b" && frame.to == neighbour);
            assert!(said.any(|frame| is_signal_fail(&frame.bytes)), "{name}: {neighbour} wasn't told");
        }
    }
}

#[test]
fn a_stop_gives_everything_back_even_after_a_warm_restart() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    let port = || lab.run("a", "ip -d link show to-w") + &lab.run("a", "ethtool -k to-w");
    stop(&lab, "a");
    lab.run("a", "ethtool -K to-w rxvlan on");
    let found = port();
    assert!(!found.contains("xdp") && found.contains("promiscuity 0"), "{found}");

    start(&lab, "a");
    eventually("it is on duty", || lab.continuity_pid("a").is_some());
    lab.kill_daemon("a").unwrap();
    let held = port();
    assert!(
        ["xdp", "promiscuity 1", "rx-vlan-offload: off"].iter().all(|sign| held.contains(sign)),
        "{held}"
    );
    let first = lab.continuity_pid("a").unwrap();
    start(&lab, "a");
    eventually("the first continuity process ends", || !is_running(first));
    let second = lab.continuity_pid("a").unwrap();
    stop(&lab, "a");
    assert_eq!((port(), is_running(second), fs::read_dir(lab.pins("a")).unwrap().count()), (found, false, 0));
}

#[test]
fn a_second_daemon_is_refused_and_disturbs_nothing() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    let file = lab.directory().join("second.toml");
    let text = fs::read_to_string(lab.node_file("a")).unwrap();
    let lost = unnoticed(&lab, &[], || {
        for (name, socket, reason) in [
            ("a", "a", "another node"),
            ("a", "second", "another node of this name runs here"),
            ("second", "second", "already has an XDP program"),
        ] {
            fs::write(&file, text.replacen("name = \"a\"", &format!("name = \"{name}\""), 1)).unwrap();
            let mut command = lab.command("a", SWITCHBACK).unwrap();
            assert_fails(
                command.arg("run").arg(&file).env("SWITCHBACK_SOCKET", lab.socket(socket)),
                1,
                reason,
            );
        }
    });
    assert_eq!((lost, fs::read_dir(lab.pins("a")).unwrap().count()), (0, 1));
    assert!(lab.run("a", "ip -d link show to-w").contains("promiscuity 1"));
}

#[test]
fn a_lab_leaves_no_pin_mount_or_process() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    let continuity = |node| {
        eventually("it is on duty", || lab.continuity_pid(node).is_some());
        lab.continuity_pid(node).unwrap()
    };
    let powered_off = continuity("w");
    lab.fail("w").unwrap();
    assert!(!is_running(powered_off) && !lab.pins("w").exists());
    assert!(!lab.run("w", "ip link show to-a").contains("xdp"));

    lab.run("z", "switchback upgrade");
    let processes = [continuity("a"), continuity("z"), lab.pid("z").unwrap() as u32];
    lab.kill_daemon("a").unwrap();
    let directory = lab.directory().display().to_string();
    drop(lab);
    assert_eq!(processes.map(is_running), [false; 3]);
    assert!(!Path::new(&directory).exists());
    assert!(!fs::read_to_string("/proc/self/mountinfo").unwrap().contains(&format!("{directory}/")));
}
