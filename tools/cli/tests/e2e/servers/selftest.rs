//! `switchback selftest`, on a good cable and on bad ones.

use serde_json::Value;

use super::*;
use crate::commands::assert_fails;

/// A machine whose ports `p1` and `p2` are down. `cable` runs in it, and in `wire` where `{}` is that one's name.
fn machine(cable: &str) -> Machines {
    let mut machines = Machines::none();
    machines.add("m");
    machines.add("wire");
    succeed(machines.command("m", "sh -ec").arg(cable.replace("{}", &format!("{}-wire", machines.name))));
    machines
}

/// Whether it passed, and each finding that isn't ok, as "xdp frames failure: ...".
fn selftest(machines: &Machines, options: &str) -> (bool, Vec<String>) {
    let output =
        machines.command("m", &format!("switchback selftest p1 p2 --json{options}")).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    assert_eq!(report["passed"], output.status.success());
    assert_eq!(report["ports"][1]["driver"], "veth");
    let problems = report["checks"].as_array().unwrap().iter().filter(|check| check["result"] != "ok");
    let describe = |check: &Value| {
        ["engine", "check", "result", "found"].map(|key| check[key].as_str().unwrap()).join(" ")
    };
    (output.status.success(), problems.map(describe).collect())
}

#[test]
fn a_good_cable_passes_in_both_engines_and_nothing_is_left() {
    let _alone = take_machine();
    let prepare = format!("ethtool -K p1 {PREPARED}; ethtool -K p2 {PREPARED}");
    let queues = "numtxqueues 2 numrxqueues 2";
    let machines = machine(&format!("ip link add p1 {queues} type veth peer p2 {queues}; {prepare}"));
    let links = || machines.run("m", "ip link show").replace("noqueue", "noop");
    let found = links();
    let text = machines.run("m", "switchback selftest p1 p2");
    for engine in ["xdp", "af_xdp"] {
        for check in ["link", "frames", "cpus", "queues", "rate", "capture", "upgrade", "restored"] {
            assert!(
                text.lines().any(|line| line.split_whitespace().take(3).eq([engine, check, "ok"])),
                "{text}"
            );
        }
    }
    assert!(text.contains("p1 is native") && text.contains("p2 was seen to lose it"), "{text}");
    assert_eq!(links(), found);
    assert_eq!(
        succeed(std::process::Command::new("ip").args(["netns", "pids", &format!("{}-m", machines.name)])),
        ""
    );
}

/// Two veths and a Linux bridge, which keeps each port's carrier when the other is down.
const BRIDGED: &str = "ip -n {} link add name lan up type bridge
    for n in 1 2; do
        ip link add p$n type veth peer w$n netns {}
        ip -n {} link set w$n master lan up
        ip netns exec {} bridge link set dev w$n learning off
    done";

#[test]
fn each_planted_fault_is_found() {
    let _alone = take_machine();
    let filter = |protocol, matching| {
        let add = "ip netns exec {} tc";
        format!(
            "{add} qdisc add dev w2 clsact; {add} filter add dev w2 ingress protocol {protocol} u32 match {matching} action mirred egress redirect dev lo"
        )
    };
    for (fault, found) in [
        ("ip -n {} link set w2 mtu 1200".into(), "xdp frames failure from p1 to p2, a frame of 121"),
        (
            filter("802.1ad", "u32 0 0"),
            "xdp frames failure from p2 to p1, a frame of 60 bytes with an 802.1ad tag was lost",
        ),
    ] {
        let (passed, problems) = selftest(&machine(&format!("{BRIDGED}\n{fault}")), " --engine xdp");
        assert!(!passed && problems[0].starts_with(found), "{problems:#?}");
        assert!(problems.last().unwrap().starts_with("xdp carrier warning p2 keeps it"), "{problems:#?}");
    }
}

#[test]
fn ports_that_are_in_use_are_refused() {
    let _shared = share_machine();
    let machines = machine("ip link add p1 type veth peer p2; ip address add 192.0.2.1/24 dev p2");
    for (ports, says) in [
        ("p1 p2", "p2 has the address 192.0.2.1"),
        ("p1 p1", "two different ports"),
        ("p1 p3", "no interface p3"),
    ] {
        assert_fails(&mut machines.command("m", &format!("switchback selftest {ports}")), 1, says);
    }
}
