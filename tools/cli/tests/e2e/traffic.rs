//! `switchback traffic`: what it puts on the wire, and what it makes of what arrives.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use switchback_lab::Testbed;

use crate::harness::{
    Engine, Pcap, SWITCHBACK, TestLab, plan, share_machine, signal, stderr, succeed, unique_name,
};

/// Two hosts and a pseudowire.
const LINE: &str = r#"
    version = 1
    nodes = ["a", "z"]
    links = ["a-z"]
    hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }]
    service = [{ name = "line", hosts = ["h1", "h2"], path = "a-z" }]
"#;

fn traffic(testbed: &Testbed, words: &str) -> Command {
    let mut command = testbed.namespace.command(SWITCHBACK);
    command.arg("traffic").args(words.split_whitespace());
    command
}

#[track_caller]
pub fn report(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.arg("--json"))).unwrap()
}

/// Frames, flows, lost, reordered and duplicated. A frame that a veth refused on a busy machine counts as received.
pub fn counts(report: &Value) -> [u64; 5] {
    let refused = report["sent"]["refused"].as_u64().unwrap_or(0);
    let [frames, flows, lost, reordered, duplicated] = ["frames", "flows", "lost", "reordered", "duplicated"]
        .map(|key| report["received"][key].as_u64().unwrap());
    [frames + refused, flows, lost - refused, reordered, duplicated]
}

fn between_hosts(lab: &TestLab, words: &str) -> Value {
    let [send, meter] =
        [("h1", "a"), ("h2", "z")].map(|(host, node)| format!("{}-{host}/to-{node}", lab.name()));
    report(
        Command::new(SWITCHBACK).args(["traffic", "--send", &send, "--meter", &meter]).args(words.split(' ')),
    )
}

in_both_engines!(labelled_load_crosses_a_swap);

fn labelled_load_crosses_a_swap(engine: Engine) {
    let _machine = share_machine();
    let testbed = Testbed::new(&unique_name(), &[["west", "feed"], ["east", "back"]], 1500).unwrap();
    let file = format!(
        r#"
        version = 1
        name = "swap"
        engine = "{engine}"
        port = [{{ name = "west", point_to_point = true }}, {{ name = "east", point_to_point = true }}]

        [[transit]]
        name = "swap"
        west = {{ port = "west", in_label = 100, out_label = 201 }}
        east = {{ port = "east", in_label = 200, out_label = 101 }}
        "#
    );
    let _node = testbed.run_node(Path::new(SWITCHBACK), &file).unwrap();
    let run = |words| report(&mut traffic(&testbed, &format!("--send feed --meter back --rate 20k {words}")));

    let whole = run("--labels 100,1000-1009 --random --size imix --count 240");
    assert_eq!(counts(&whole), [240, 10, 0, 0, 0], "{whole:#}");
    assert_eq!(whole["sent"]["bytes"], 20 * (7 * 64 + 4 * 594 + 1518));
    let [least, most] = ["least", "most"].map(|key| whole["received"]["latency"][key].as_f64().unwrap());
    assert!(0.0 < least && least <= most);
    assert!(whole["sent"]["rate"].as_f64().unwrap() <= 20_000.0);

    // The node knows one label of the four.
    let part = run("--labels 100-103 --count 200 --linger 500ms");
    assert_eq!(counts(&part), [50, 1, 150, 0, 0], "{part:#}");

    let taken = traffic(&testbed, "--send west").output().unwrap();
    assert_eq!(taken.status.code(), Some(1));
    assert!(stderr(&taken).contains("west already has an XDP program"), "{}", stderr(&taken));
}

#[test]
fn tshark_reads_the_stack_that_was_asked_for_and_the_meter_sees_a_cut() {
    let lab = TestLab::up(plan(LINE, Engine::Xdp));
    let capture = lab.capture(&[]).unwrap();
    let words =
        "--vlan 7-8 --labels 100,2000-2001 --traffic-class 5 --ttl 9 --control-word --size 100,200 -c 2";
    assert_eq!(counts(&between_hosts(&lab, words)), [2, 2, 0, 0, 0]);
    let seen = Pcap::save(capture).fields(
        &["-d", "mpls.label==2000,pwethcw", "-d", "mpls.label==2001,pwethcw"],
        r#"frame.interface_name == "h1>a" && mpls"#,
        &["frame.len", "vlan.id", "mpls.label", "mpls.exp", "mpls.bottom", "mpls.ttl", "eth.type"],
    );
    let expected = [
        ["96", "7", "100,2000", "5,5", "0,1", "9,9", "0x8100,0x88b5"],
        ["196", "8", "100,2001", "5,5", "0,1", "9,9", "0x8100,0x88b5"],
    ];
    assert_eq!(seen, expected);

    assert_eq!(counts(&between_hosts(&lab, "--count 100 --rate 10k")), [100, 1, 0, 0, 0]);
    succeed(&mut lab.cli("cut a z --silent"));
    let cut = between_hosts(&lab, "--count 100 --rate 10k --linger 50ms");
    assert_eq!((counts(&cut), &cut["received"]["latency"]), ([0, 0, 100, 0, 0], &json!(null)));
}

#[test]
fn a_meter_alone_counts_jumbo_frames_from_another_process_until_it_is_interrupted() {
    let _machine = share_machine();
    let testbed = Testbed::new(&unique_name(), &[["feed", "back"]], 9000).unwrap();
    let mut meter = traffic(&testbed, "--meter back --duration 1min --json");
    let mut meter = meter.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let notice = BufReader::new(meter.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    let sent =
        traffic(&testbed, "--send feed --labels 16-19 --size 64,9018 --count 80 --rate 5k").output().unwrap();
    signal("-INT", meter.id());
    let metered: Value = serde_json::from_slice(&meter.wait_with_output().unwrap().stdout).unwrap();

    assert_eq!(notice, "Metering back for 1min.");
    assert!(String::from_utf8_lossy(&sent.stdout).contains("Frames  80 in"), "{}", stderr(&sent));
    assert_eq!(counts(&metered), [80, 4, 0, 0, 0]);
    assert_eq!(metered["received"]["bytes"], 40 * (64 + 9018));
    let links = succeed(testbed.namespace.command("ip").args(["-d", "link"]));
    assert!(!links.contains("xdp") && !links.contains("promiscuity 1"), "{links}");
}

#[test]
fn what_cannot_be_sent_is_refused_with_its_reason() {
    let _machine = share_machine();
    let testbed = Testbed::new(&unique_name(), &[["feed", "back"], ["dark", "off"]], 1500).unwrap();
    succeed(testbed.namespace.command("ip").args(["link", "set", "off", "down"]));
    for (words, status, reason) in [
        ("", 2, "--send"),
        ("--meter back --rate 5", 2, "--send"),
        ("--send feed --labels 1048576", 2, "at most 1048575"),
        ("--send feed --labels 20-10", 2, "rising range"),
        ("--send feed --labels 1,2,3,4", 2, "68 bytes or more"),
        ("--send feed --control-word", 2, "needs a label"),
        ("--send feed --vlan 4095", 2, "at most 4094"),
        ("--send feed --size 63", 2, "from 64"),
        ("--send feed --rate 0", 2, "from 1 up"),
        ("--send feed --count 5 --duration 1s", 2, "cannot be used with"),
        ("--send feed --size 1519", 1, "ip link set feed mtu 1501"),
        ("--send feed --queues 2", 1, "only 1 of the queues"),
        ("--send dark", 1, "no carrier"),
        ("--send nothing", 1, "no interface nothing"),
        ("--send no-such-place/feed", 1, "no network namespace no-such-place"),
    ] {
        let output = traffic(&testbed, words).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{words}: {}", stderr(&output));
        assert!(stderr(&output).contains(reason), "{words}: {}", stderr(&output));
    }
}
