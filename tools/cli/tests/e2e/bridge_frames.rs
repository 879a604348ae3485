//! One table of frames through a bridge, for each way of forwarding. Hosts stand in for its neighbours.

use switchback_capture::pcapng::Frame;
use switchback_config::file::parse;
use switchback_linux::{InterfaceExt, Transmitter};
use switchback_tables::Interface;

use crate::harness::*;

in_both_engines!(bridged_frames, bridged_frames_in_generic_xdp);

const LAB: &str = r#"
version = 1
nodes = ["a"]
links = []
hosts = [
    { name = "west", at = "a", mtu = 9000 },
    { name = "east", at = "a", mtu = 9000 },
    { name = "access", at = "a" },
    { name = "trunk", at = "a", mtu = 9000 },
    { name = "qinq", at = "a" },
    { name = "provider", at = "a", mtu = 1508 },
]
"#;

/// What happens, the sender, the header, the length, and each port that sends a copy with its tags.
/// `A` to `F` stand for addresses, and `ALL` for broadcast. A copy keeps the addresses, and what follows the `|`.
type Case = (&'static str, &'static str, &'static str, usize, &'static [(&'static str, &'static str)]);

const C10: &str = "8100000a";
const S10: &str = "88a8000a";
const C20: &str = "81000014";
const S20: &str = "88a80014";
const RAPS: &str = "8100efa1";

/// While the node has just started, and blocks the west port.
#[rustfmt::skip]
const BLOCKED: &[Case] = &[
    ("a flood skips a blocked port", "access", "ALL A | 0800", 100, &[("east", C10), ("trunk", C10), ("provider", S10)]),
    ("a blocked port takes nothing in", "west", "ALL B 8100000a | 0800", 100, &[]),
    ("R-APS isn't forwarded to a block", "east", "RING F 8100efa1 | 8902 e12800200000 F", 100, &[]),
];

/// While the daemon is stopped by SIGSTOP, so that both wait for it.
#[rustfmt::skip]
const OPENING: &[Case] = &[
    ("the R-APS that opens a port isn't forwarded", "west", "RING F 8100efa1 | 8902 e12800200080 F", 100, &[]),
    ("nor is data that came before it opened", "west", "A B 8100000a | 0800", 100, &[]),
];

/// While the daemon is stopped by SIGSTOP. A copy that waited for it could meet a port that had opened meanwhile.
#[rustfmt::skip]
const UNDELAYED: &[Case] = &[
    ("a broadcast waits for no worker", "access", "ALL A | 0800", 100, &[("east", C10), ("trunk", C10), ("provider", S10)]),
    ("nor does multicast", "access", "01005e000001 A | 0800", 100, &[("east", C10), ("trunk", C10), ("provider", S10)]),
];

#[rustfmt::skip]
const OPEN: &[Case] = &[
    ("R-APS passes between ring ports alone", "west", "RING F 8100efa1 | 8902 e12800200080 F", 100, &[("east", RAPS)]),
    ("the node's own R-APS ends here", "west", "RING F 8100efa1 | 8902 e12800200000 0200000000aa", 100, &[]),
    ("a customer can't send R-APS", "trunk", "RING C 8100efa1 | 8902 e1280020b000 C", 100, &[]),
    ("nothing was learned while blocked", "access", "B A | 0800", 100, &[("west", C10), ("east", C10), ("trunk", C10), ("provider", S10)]),
    ("known unicast loses its tag", "west", "A B 8100a00a | 0800", 100, &[("access", "")]),
    ("known unicast gains a tag", "access", "B A | 0800", 100, &[("west", C10)]),
    ("priority crosses the ring", "east", "B C 8100b00a | 0800", 100, &[("west", "8100b00a")]),
    ("a priority tag joins the untagged VLAN", "access", "B A 81006000 | 0800", 100, &[("west", "8100600a")]),
    ("an S-tag becomes a C-tag", "provider", "B D 88a8400a | 0800", 100, &[("west", "8100400a")]),
    ("a frame for its own port is filtered", "west", "B E 8100000a | 0800", 100, &[]),
    ("an address moves", "east", "A B 8100000a | 0800", 100, &[("access", "")]),
    ("and is found there", "access", "B A | 0800", 100, &[("east", C10)]),
    ("each VLAN learns alone", "trunk", "B A 81000014 | 0800", 100, &[("west", C20), ("east", C20), ("qinq", ""), ("provider", S20)]),
    ("a C-tag is payload to an 802.1ad port", "qinq", "A E | 81000005 0800", 100, &[("trunk", C20)]),
    ("an S-tag is payload to an 802.1Q port", "access", "B A | 88a80005 0800", 100, &[("east", C10)]),
    ("the longest stacked frame is flooded", "provider", "ALL D 88a80014 | 81000005 0800", 1522, &[("west", C20), ("east", C20), ("trunk", C20), ("qinq", "")]),
    ("a jumbo frame is flooded where it fits", "west", "ALL E 8100000a | 0800", 9018, &[("east", C10), ("trunk", C10)]),
    ("a jumbo frame is switched", "trunk", "B F 8100000a | 0800", 9018, &[("east", C10)]),
    ("but not to a small port", "west", "A E 8100000a | 0800", 9018, &[]),
    ("multicast is flooded", "qinq", "01005e000001 E | 0800", 100, &[("west", C20), ("east", C20), ("trunk", C20), ("provider", S20)]),
    ("a VLAN that the port isn't in", "access", "ALL A 81000014 | 0800", 100, &[]),
    ("no untagged VLAN", "trunk", "ALL C | 0800", 100, &[]),
    ("a group source address, which marks copies", "access", "ALL 030000000001 8100000a | 0800", 100, &[]),
    ("LLDP stays on its link", "access", "0180c200000e A | 88cc", 100, &[]),
    ("so does LACP", "trunk", "0180c2000002 C | 8809", 100, &[]),
    ("a tagged BPDU crosses in its VLAN", "trunk", "0180c2000000 C 8100000a | 0026", 100, &[("west", C10), ("east", C10), ("access", ""), ("provider", S10)]),
    ("a customer can't tunnel a BPDU", "trunk", "035342000000 C 81000014 | 0026", 100, &[]),
    ("a provider's port carries a BPDU as it is", "qinq", "0180c2000000 E | 0026", 100, &[("west", C20), ("east", C20), ("trunk", C20), ("provider", S20)]),
];

/// Sent again many times in one go, since the kernel runs one egress program on a whole batch.
#[rustfmt::skip]
const MIXED: &[Case] = &[
    ("unicast in a burst", "access", "B A | 0800", 100, &[("east", C10)]),
    ("broadcast in a burst", "access", "ALL A | 0800", 100, &[("west", C10), ("east", C10), ("trunk", C10), ("provider", S10)]),
];

fn bytes(words: &str) -> Vec<u8> {
    let expand = |word: &str| match word {
        "ALL" => "ffffffffffff".into(),
        "RING" => "0119a7000001".into(),
        "|" => String::new(),
        _ if word.len() == 1 => format!("02000000000{word}"),
        _ => word.into(),
    };
    let digits: String = words.split_whitespace().map(expand).collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// The frame of a case, and its copies. What follows the `|` ends with the case's words.
fn frames(&(what, _, header, len, copies): &Case) -> (Vec<u8>, Vec<(String, Vec<u8>)>) {
    let (outer, inner) = header.split_once('|').map(|(outer, inner)| (bytes(outer), bytes(inner))).unwrap();
    let mut rest = inner;
    rest.resize(len - outer.len(), 0);
    rest[36..36 + what.len()].copy_from_slice(what.as_bytes());
    let copy = |&(to, tag): &(&str, &str)| (to.into(), [&outer[..12], &bytes(tag), &rest].concat());
    ([&outer[..], &rest].concat(), copies.iter().map(copy).collect())
}

fn bridged_frames(engine: Engine) {
    check(engine, "native");
}

fn bridged_frames_in_generic_xdp(engine: Engine) {
    check(engine, "generic");
}

fn start(engine: Engine, mode: &str) -> TestLab {
    let mut plan = plan(LAB, engine);
    let file = &mut plan.nodes[0].file;
    file.settings.xdp_mode = Some(mode.parse().unwrap());
    file.bridge = Some(parse("node_id = '02:00:00:00:00:aa'").unwrap());
    file.ethernet_ring.push(
        parse("name = 'ring'\nports = ['to-west', 'to-east']\nvlans = '10, 20'\nraps_vlan = 4001").unwrap(),
    );
    for (host, tag, key, vlans) in [
        ("access", "802.1q", "untagged", "10"),
        ("trunk", "802.1q", "vlans", "10, 20"),
        ("qinq", "802.1ad", "untagged", "20"),
        ("provider", "802.1ad", "vlans", "10, 20"),
    ] {
        file.bridge_port
            .push(parse(&format!("interface = 'to-{host}'\ntag = '{tag}'\n{key} = '{vlans}'")).unwrap());
    }
    TestLab::start(plan)
}

fn check(engine: Engine, mode: &str) {
    let lab = start(engine, mode);
    let mut capture = lab.capture(&[]).unwrap();
    let (mut seen, mut expected) = (Vec::<Frame>::new(), 0);
    // In generic mode only a worker can make copies.
    let undelayed = if mode == "native" { UNDELAYED } else { &[] };
    let all_cases = || [BLOCKED, undelayed, OPENING, OPEN, MIXED].into_iter().flatten();
    let is_of = |frame: &Frame, what: &str| {
        frame.from == "a"
            && frame.bytes.windows(what.len() + 2).any(|part| part == format!("\0{what}\0").as_bytes())
    };
    // Sends the cases together, and waits for as many copies as they should make.
    let mut send = |cases: &[Case], times: usize| {
        let burst: Vec<_> =
            cases.iter().map(|case| frames(case).0).cycle().take(times * cases.len()).collect();
        let transmit = || {
            let index = Interface::find("to-a")?.index;
            let burst: Vec<_> = burst.iter().map(|frame| (index, &frame[..])).collect();
            Transmitter::open()?.send(&burst, |_, sent| assert!(sent));
            Ok(())
        };
        lab.namespace(cases[0].1).unwrap().enter(transmit).unwrap();
        expected += times * cases.iter().map(|case| case.4.len()).sum::<usize>();
        eventually(cases[0].0, || {
            seen.extend(
                capture.frames().into_iter().filter(|frame| all_cases().any(|case| is_of(frame, case.0))),
            );
            seen.len() >= expected
        });
    };
    for case in BLOCKED.chunks(1) {
        send(case, 1);
    }
    signal("-STOP", lab.pid("a").unwrap());
    for case in undelayed.chunks(1) {
        send(case, 1);
    }
    send(OPENING, 1);
    signal("-CONT", lab.pid("a").unwrap());
    lab.settle();
    for case in OPEN.chunks(1) {
        send(case, 1);
    }
    send(MIXED, 20);

    for case in all_cases() {
        let times = if MIXED.contains(case) { 20 } else { 1 };
        // A capture keeps only the start of a long frame.
        let summary = |to: &str, bytes: &[u8], len: usize| (to.to_owned(), len, bytes[..96].to_vec());
        let wanted = frames(case).1.into_iter().cycle().take(times * case.4.len());
        let mut wanted: Vec<_> = wanted.map(|(to, bytes)| summary(&to, &bytes, bytes.len())).collect();
        let found = seen.iter().filter(|frame| is_of(frame, case.0));
        let mut found: Vec<_> = found.map(|f| summary(&f.to, &f.bytes, f.len as usize)).collect();
        wanted.sort();
        found.sort();
        assert_eq!(found, wanted, "{}", case.0);
    }
    let drops = lab.snapshot("a").unwrap().drops;
    for (reason, frames) in
        [("vlan_not_member", 2), ("bad_source_address", 1), ("filtered", 1), ("too_big", 3)]
    {
        assert_eq!(drops.iter().find(|drops| drops.name == reason).unwrap().frames, frames, "{reason}");
    }
}

#[test]
fn learned_addresses_outlast_a_reload_and_new_tables() {
    let text = "version = 1\nnodes = ['a']\nlinks = []\nhosts = [{ name = 'h1', at = 'a' }, { name = 'h2', at = 'a' }]\n\
                vlan = [{ id = 7, hosts = ['h1', 'h2'] }]";
    let lab = TestLab::up(plan(text, Engine::Xdp));
    // A port that has lost carrier has flushed, so its addresses are known only under its new epoch.
    lab.cut("h1", "a", switchback_plan::Cut::Carrier).unwrap();
    eventually("the node sees it", || {
        lab.snapshot("a").unwrap().events.iter().any(|event| event.name == "to-h1")
    });
    lab.heal("h1", "a").unwrap();
    lab.metered(LIGHT, || {});
    let learned = || {
        let query = switchback_api::Query { topics: vec![switchback_api::Topic::Addresses], name: None };
        let addresses = lab.client("a").unwrap().show(query).unwrap().addresses;
        addresses.into_iter().map(|found| (found.address, found.port)).collect::<Vec<_>>()
    };
    let (before, file) = (learned(), lab.node_file("a"));
    assert!(
        ["to-h1", "to-h2"].iter().all(|port| before.iter().any(|(_, found)| found == port)),
        "{before:?}"
    );
    for (line, verb) in [("bridge.ageing = '4min'", "reload"), ("spare = 100", "upgrade")] {
        std::fs::write(&file, format!("{line}\n{}", std::fs::read_to_string(&file).unwrap())).unwrap();
        lab.run("a", &format!("switchback {verb}"));
        assert_eq!(learned(), before, "{verb}");
    }
    assert!(std::fs::read_to_string(lab.log_file("a")).unwrap().contains("warm restart: rebuilt"));
}
