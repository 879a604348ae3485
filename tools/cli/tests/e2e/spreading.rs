//! `spread_cpus`: one queue's labelled data is forwarded on several CPUs, and every service stays in order.

use std::path::Path;

use serde_json::Value;
use switchback_api::{Query, Snapshot, Topic};
use switchback_lab::{Testbed, TestbedNode};

use crate::harness::{
    Engine, LIGHT, SWITCHBACK, TIMEOUT, TestLab, eventually, example_text, plan, relaxed, share_machine,
    signal, succeed, take_machine, unique_name,
};
use crate::traffic::{counts, report};

/// Labels 100 to 115 are swapped, 200 carries pseudowires 1000 to 1015, and 300 goes on by two paths.
const NODE: &str = r#"
    version = 1
    name = "spread"
    port = [
        { name = "west", point_to_point = true },
        { name = "east", point_to_point = true },
        { name = "north", point_to_point = true },
    ]
    lsp = [
        { name = "trunk", port = "west", in_label = 200, out_label = 200 },
        { name = "w", port = "east", in_label = 201, out_label = 201 },
        { name = "p", port = "north", in_label = 202, out_label = 202 },
    ]
    group = [{ name = "both", working = "w", protection = "p", type = "1+1-unidirectional", messages = false }]
    service = [
        { name = "wire", count = 16, interface = "drop", vlan = 10, over = "trunk", in_label = 1000, out_label = 1000, mtu = 1500 },
    ]

    [[transit]]
    name = "swap"
    count = 16
    west = { port = "west", in_label = 100, out_label = 100 }
    east = { port = "east", in_label = 400, out_label = 400 }

    [[transit]]
    name = "segment"
    west = { port = "west", in_label = 300, out_label = 300 }
    east = { over = "both", in_label = 301, out_label = 301 }
"#;

fn testbed(mtu: u32) -> Testbed {
    let pairs = [["west", "feed"], ["east", "back"], ["north", "other"], ["drop", "customer"]];
    let testbed = Testbed::new(&unique_name(), &pairs, mtu).unwrap();
    let gro = "for port in feed back other customer; do ethtool -K $port gro on; done";
    succeed(testbed.namespace.command("sh").args(["-ec", gro]));
    testbed
}

fn start(testbed: &Testbed, engine: Engine, settings: &str) -> TestbedNode {
    testbed.run_node(Path::new(SWITCHBACK), &format!("engine = '{engine}'\n{settings}\n{NODE}")).unwrap()
}

fn send(testbed: &Testbed, linger: &str, words: &str) -> Value {
    let mut command = testbed.namespace.command(SWITCHBACK);
    report(command.args(["traffic", "--send", "feed", "--linger", linger]).args(words.split(' ')))
}

fn snapshot(node: &TestbedNode) -> Snapshot {
    node.client().unwrap().show(Query { topics: vec![Topic::Counters], name: None }).unwrap()
}

/// How many frames each CPU takes while `words` are sent, all of which must arrive in order.
#[track_caller]
fn taken(testbed: &Testbed, node: &TestbedNode, words: &str) -> Vec<u64> {
    let before = snapshot(node).spread;
    let report = send(testbed, "10s", &format!("--count 240 {words}"));
    let [frames, _, lost, reordered, duplicated] = counts(&report);
    assert_eq!([frames, lost, reordered, duplicated], [240, 0, 0, 0], "{words}: {report:#}");
    snapshot(node).spread.iter().zip(before).map(|(after, before)| after.frames - before.frames).collect()
}

in_both_engines!(
    one_queue_is_forwarded_on_two_cpus,
    overload_reorders_nothing_and_every_loss_is_counted,
    oam_stays_out_and_a_service_keeps_its_cpu,
    jumbo_frames_and_generic_mode_lose_nothing,
);

fn one_queue_is_forwarded_on_two_cpus(engine: Engine) {
    let _machine = share_machine();
    let testbed = testbed(1600);
    let node = start(&testbed, engine, "spread_cpus = [0, 1]");
    for words in [
        "--meter back --labels 100-115 --size imix",
        "--meter customer --labels 200,1000-1015 --control-word --size 128",
        "--meter other --labels 300,1000-1015",
    ] {
        let taken = taken(&testbed, &node, words);
        assert!(taken[0] + taken[1] == 240 && taken[0].min(taken[1]) >= 90, "{words}: {taken:?}");
    }
    // The top label doesn't affect the choice.
    assert_eq!(taken(&testbed, &node, "--meter back --labels 100-115,1000").iter().max(), Some(&240));
}

fn overload_reorders_nothing_and_every_loss_is_counted(engine: Engine) {
    let _machine = take_machine();
    let testbed = testbed(1600);
    let node = start(&testbed, engine, "spread_cpus = [1, 0]");
    let report = send(&testbed, "200ms", "--meter back --labels 100-115 --count 50k");
    let [_, flows, _, reordered, duplicated] = counts(&report);
    assert_eq!([flows, reordered, duplicated], [16, 0, 0], "{report:#}");
    let arrived = 50_000 - report["sent"]["refused"].as_u64().unwrap();
    eventually("each frame is counted as taken or as dropped", || {
        let Snapshot { spread, drops, .. } = snapshot(&node);
        let full = drops.iter().find(|drops| drops.name == "receive_ring_full").unwrap().frames;
        spread[0].frames + spread[1].frames + full == arrived
    });
}

#[test]
fn a_stalled_workers_ring_holds_as_many_frames_as_is_set() {
    const SENT: u64 = 6000;
    let _machine = take_machine();
    // Two RSS buckets have half a ring each, and one label uses one bucket.
    for (settings, held) in
        [("", 2048), ("receive_ring = 4096", 4096), ("receive_ring = 8192\nspread_cpus = [0, 1]", 4096)]
    {
        let testbed = testbed(1600);
        let node = start(&testbed, Engine::AfXdp, settings);
        signal("-STOP", node.pid());
        let report = send(&testbed, "0s", &format!("--labels 100 --count {SENT}"));
        signal("-CONT", node.pid());
        let arrived = SENT - report["sent"]["refused"].as_u64().unwrap();
        eventually(&format!("{held} frames are forwarded and the rest counted, with {settings:?}"), || {
            let mut client = node.client().unwrap();
            let query = Query { topics: vec![Topic::Ports, Topic::Counters], name: None };
            let Snapshot { ports, drops, .. } = client.show(query).unwrap();
            let full = drops.iter().find(|drops| drops.name == "receive_ring_full").unwrap().frames;
            let east = ports.iter().find(|port| port.name == "east").unwrap();
            east.sent.frames >= held && full == arrived - held
        });
    }
}

fn oam_stays_out_and_a_service_keeps_its_cpu(engine: Engine) {
    let lab =
        TestLab::up(relaxed(plan(&format!("spread_cpus = [0, 1]\n{}", example_text("linear")), engine)));
    let spread = |node| {
        let summary: Value = serde_json::from_str(&lab.run(node, "switchback show --json")).unwrap();
        [0, 1].map(|way| summary["spread"][way]["frames"].as_u64().unwrap())
    };
    // Nothing but OAM has used the protection path so far.
    assert_eq!(spread("p"), [0, 0]);
    lab.metered(LIGHT, || {
        succeed(&mut lab.cli("cut a w --silent"));
        eventually("traffic takes the protection path", || spread("p").iter().sum::<u64>() > 50);
    });
    // A warm restart takes the queues over, or opens its sockets anew.
    lab.restart("z").unwrap();
    lab.await_node("z", TIMEOUT).unwrap();
    let before = spread("z");
    lab.assert_carries(LIGHT);
    let [first, second] = spread("z");
    assert_ne!([first, second], before);
    assert!(first.min(second) == 0 && first.max(second) > 0, "{first} and {second}");
    assert!(lab.run("z", "switchback show").contains(" to CPU 1"));
}

fn jumbo_frames_and_generic_mode_lose_nothing(engine: Engine) {
    let _machine = share_machine();
    for (mtu, mode, size) in [(9000, "native", "64,9000"), (1600, "generic", "imix")] {
        let testbed = testbed(mtu);
        let node = start(&testbed, engine, &format!("spread_cpus = [0, 1]\nxdp_mode = '{mode}'"));
        for labels in ["100-115", "300,1000-1015"] {
            let taken =
                taken(&testbed, &node, &format!("--meter back --labels {labels} --size {size} --rate 5k"));
            // Here workers make the segment's copies, which the XDP engine's CPUs couldn't hand them.
            assert_eq!(taken[0] + taken[1], if engine == Engine::Xdp { 0 } else { 240 }, "{mode}");
        }
    }
}

#[test]
fn cpus_that_cannot_serve_are_refused() {
    let _machine = share_machine();
    let testbed = testbed(1600);
    let many = format!("{:?}", Vec::from_iter(0..17));
    for (cpus, reason) in [("[0, 0]", "CPU 0 twice"), (&many, "at most 16"), ("[0, 60000]", "no CPU 60000")] {
        let outcome = testbed.run_node(Path::new(SWITCHBACK), &format!("spread_cpus = {cpus}\n{NODE}"));
        let error = outcome.err().expect(cpus).to_string();
        assert!(error.contains(reason), "{error}");
    }
}
