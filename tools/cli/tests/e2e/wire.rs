//! The lab's wires and meter, on paths without protection.

use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use switchback_lab::meter::{Flow, Meter, Pace, Reading, Stream, Traffic};
use switchback_lab::{Lab, write_node_files};
use tempfile::NamedTempFile;

use crate::harness::*;

const ONE_LINK: &str = r#"
version = 1
nodes = ["a", "z"]
links = ["a-z"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }, { name = "h3", at = "z" }]
service = [{ name = "office", hosts = ["h1", "h2"], path = "a-z" }]
"#;

fn one_link() -> TestLab {
    TestLab::up(relaxed(plan(ONE_LINK, Engine::Xdp)))
}

fn read(meter: &mut Meter, traffic: Traffic, milliseconds: u64) -> Reading {
    let run = meter.start(traffic).unwrap();
    thread::sleep(Duration::from_millis(milliseconds));
    run.stop().unwrap()
}

/// Which of the streams from h1 and from h2 get through.
fn flowing(lab: &TestLab) -> Vec<bool> {
    read(&mut lab.meter(), LIGHT, 50).streams.iter().map(|stream| stream.lost < stream.sent).collect()
}

fn has_carrier(lab: &TestLab) -> [bool; 2] {
    [("h1", "to-a"), ("a", "to-h1")]
        .map(|(at, port)| lab.run(at, &format!("ip link show {port}")).contains("LOWER_UP"))
}

#[test]
fn each_kind_of_cut_does_what_it_says_and_heals() {
    let lab = one_link();
    for (cut, carrier, flows) in [
        ("h1 a", false, [false, false]),
        ("h1 a --silent", true, [false, false]),
        ("h1 a --one-way", true, [false, true]),
        ("a h1 --one-way", true, [true, false]),
    ] {
        succeed(&mut lab.cli(&format!("cut {cut}")));
        assert_eq!((has_carrier(&lab), flowing(&lab)), ([carrier; 2], flows.into()), "cut {cut}");
        succeed(&mut lab.cli("heal a h1"));
        assert_eq!(has_carrier(&lab), [true; 2]);
        eventually("traffic is back", || flowing(&lab) == [true; 2]);
    }
}

#[test]
fn a_lossy_wire_loses_its_share() {
    let lab = one_link();
    succeed(&mut lab.cli("cut h1 a --loss 25 --one-way"));
    let reading = read(&mut lab.meter(), Traffic { pace: Pace::PerSecond(4000), ..LIGHT }, 1000);
    let share = reading.streams[0].lost as f64 / reading.streams[0].sent as f64;
    assert!((0.19..0.31).contains(&share), "lost {share}");
    assert_eq!(reading.streams[1].lost, 0);
}

#[test]
fn the_meter_reads_a_known_outage() {
    let lab = one_link();
    let outage = Duration::from_millis(200);
    let reading = lab.metered(LIGHT, || {
        succeed(&mut lab.cli("cut h1 a --one-way"));
        thread::sleep(outage);
        lab.heal("h1", "a").unwrap();
    });
    assert!(reading.streams[0].outage.gap >= outage && reading.streams[0].lost > 0 && reading.flowing());
    assert_eq!(reading.streams[1].lost, 0);
}

#[test]
fn a_cut_outlasts_the_failure_of_its_node_and_the_other_way_round() {
    let lab = one_link();
    for (words, carrier) in [
        ("cut h1 a", false),
        ("fail a", false),
        ("restore a", false),
        ("fail a", false),
        ("heal h1 a", false),
        ("restore a", true),
    ] {
        succeed(&mut lab.cli(words));
        assert_eq!(has_carrier(&lab), [carrier; 2], "after {words}");
    }
}

#[test]
fn swapped_fibres_deliver_to_the_wrong_host() {
    let lab = one_link();
    let mut meter = Meter::open(&lab, vec![Stream::new("h1", "h2")]).unwrap();
    succeed(&mut lab.cli("swap z h2 h3"));
    let stream = &read(&mut meter, LIGHT, 50).streams[0];
    assert_eq!((stream.lost, stream.misdelivered), (stream.sent, stream.sent));
    succeed(&mut lab.cli("swap z h2 h3"));
    lab.assert_carries(LIGHT);
}

#[test]
fn tagged_and_broadcast_flows_are_metered_and_short_frames_are_padded() {
    let lab = one_link();
    let flows = [vec![], vec![10], vec![4094], vec![10, 20]]
        .map(|vlans| Flow { tpid: Default::default(), vlans, source: None })
        .into();
    let mut meter =
        Meter::open(&lab, vec![Stream { broadcast: true, flows, ..Stream::new("h1", "h2") }]).unwrap();
    let (frames, reading) = lab.frames_during(|| read(&mut meter, Traffic { frame_len: 0, ..LIGHT }, 100));
    assert_eq!((reading.streams[0].lost, reading.streams[0].dead_flows), (0, 0));
    let plain =
        frames.iter().find(|frame| frame.from == "h1" && frame.bytes[12..14] == [0x88, 0xb5]).unwrap();
    assert_eq!((&plain.bytes[..6], &plain.bytes[46..]), (&[0xff; 6][..], &[0; 14][..]));
}

#[test]
fn capture_writes_one_link_as_pcapng() {
    let lab = one_link();
    let pcap = Pcap(NamedTempFile::new().unwrap());
    lab.metered(LIGHT, || {
        _ = succeed(lab.cli("capture z h2 --count 40 --seconds 20 --write").arg(pcap.0.path()))
    });
    let mut directions = pcap.fields(&[], "frame", &["frame.interface_name"]).concat();
    assert_eq!(directions.len(), 40);
    directions.sort();
    directions.dedup();
    assert_eq!(directions, ["h2>z", "z>h2"]);
}

/// Runs a command when it is dropped.
struct Finally(Command);

impl Drop for Finally {
    fn drop(&mut self) {
        let _ = self.0.output();
    }
}

fn ip(words: &str) -> Command {
    let mut command = Command::new("ip");
    command.args(words.split(' '));
    command
}

/// A veth stands in for the real interface, and a node of our own for the vendor's box beyond it.
#[test]
fn a_link_can_end_on_a_real_interface_and_gives_it_back() {
    let (outside, real) = (unique_name(), format!("sb{}", std::process::id()));
    let text = format!(
        r#"
        version = 1
        nodes = ["a", "p", "z"]
        links = ["a-z", "a-p-z"]
        node = [{{ name = "z", external = true }}]
        link = [{{ between = "a-z", interface = "{real}a" }}, {{ between = "p-z", interface = "{real}p" }}]
        group = [{{ name = "office", working = "a-z", protection = "a-p-z" }}]
        "#
    );
    let plan = relaxed(plan(&text, Engine::Xdp));
    succeed(&mut ip(&format!("netns add {outside}")));
    let _remove = Finally(ip(&format!("netns del {outside}")));
    for node in ["a", "p"] {
        succeed(&mut ip(&format!(
            "link add name to-{node} netns {outside} mtu 1600 up type veth peer name {real}{node}"
        )));
    }
    let directory = tempfile::tempdir().unwrap();
    let file = write_node_files(&plan.external_nodes, directory.path()).unwrap().remove(0);
    let mut run = ip(&format!("netns exec {outside}"));
    run.args([SWITCHBACK, "run"]).arg(file).env("SWITCHBACK_SOCKET", directory.path().join("z.sock"));

    let lab = TestLab::start(plan);
    let mut z = run.stderr(Stdio::null()).spawn().unwrap();
    let ready = lab.await_ready(TIMEOUT);
    z.kill().unwrap();
    z.wait().unwrap();
    ready.unwrap();
    let name = lab.name().to_owned();
    drop(lab);
    assert!(Lab::find(&name).unwrap().is_none());
    let returned = succeed(&mut ip(&format!("link show {real}a")));
    assert!(
        returned.contains("mtu 1500") && !returned.contains("xdp") && !returned.contains("PROMISC"),
        "{returned}"
    );
}
