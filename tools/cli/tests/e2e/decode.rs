//! `switchback decode`, on the lab's own captures and on other people's.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use serde_json::Value;
use switchback_plan::Cut;
use tempfile::NamedTempFile;

use crate::harness::*;

fn decode(file: &Path, words: &str) -> Command {
    let mut command = Command::new(SWITCHBACK);
    command.arg("decode").arg(file).args(words.split_whitespace());
    command
}

fn lines(file: &Path, words: &str) -> Vec<Value> {
    succeed(decode(file, words).arg("--json"))
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// Checks that `decode` finds a message in the very frames in which tshark does.
#[track_caller]
fn assert_same_frames(pcap: &Pcap, filter: &str) -> usize {
    let all = lines(pcap.0.path(), "--all");
    let ours: Vec<_> = all.iter().filter(|line| line["kind"] != "silence").collect();
    assert!(ours.iter().all(|line| line["fields"]["malformed"].is_null()), "{ours:?}");
    let numbers: Vec<_> = ours.iter().map(|line| line["frame"].to_string()).collect();
    assert_eq!(numbers, pcap.fields(&[], filter, &["frame.number"]).concat());
    numbers.len()
}

/// A capture of an example's silent cut and its way back, and the texts of one protocol on one wire.
fn exchange(name: &str, (a, b): (&str, &str), protocol: &str, wire: &str) -> (Pcap, Vec<String>) {
    let lab = TestLab::up(example(name, Engine::Xdp));
    let capture = lab.capture(&[]).unwrap();
    // Long enough for a check to repeat itself, and for its silence to be plain.
    let pause = || lab.metered(LIGHT, || thread::sleep(Duration::from_millis(400)));
    pause();
    let before = [a, b].map(|node| lab.summary(node).unwrap().switches);
    lab.cut(a, b, Cut::Silent).unwrap();
    eventually("a node switches", || [a, b].map(|node| lab.summary(node).unwrap().switches) != before);
    pause();
    lab.heal(a, b).unwrap();
    lab.settle();
    let pcap = Pcap::save(capture);
    assert_same_frames(&pcap, "pwach || cfm");
    let folded = lines(pcap.0.path(), "");
    let silent: BTreeSet<_> = folded
        .iter()
        .filter(|line| line["kind"] == "silence")
        .map(|line| line["interface"].as_str().unwrap())
        .collect();
    assert!(silent.contains(&*format!("{a}>{b}")), "{silent:?}");
    let own = folded.iter().filter(|line| line["protocol"] == protocol && line["interface"] == wire);
    (pcap, own.map(|line| line["text"].as_str().unwrap().into()).collect())
}

/// The texts must start with `starts` in that order, with any others between.
#[track_caller]
fn assert_tells(texts: &[String], starts: &[&str]) {
    let mut rest = texts.iter();
    assert!(starts.iter().all(|start| rest.any(|text| text.starts_with(start))), "{texts:#?}");
}

#[test]
fn a_linear_switch_reads_as_an_exchange_even_from_a_pipe_or_cut_short() {
    let (pcap, texts) = exchange("linear", ("a", "w"), "PSC", "a>p");
    assert_tells(&texts, &["SF(1,1) signal fail on working", "NR(0,0) no request, traffic on working; 1:1"]);

    let whole = succeed(&mut decode(pcap.0.path(), ""));
    assert!(whole.contains("a>p  [3001]  PSC     SF(1,1)"), "{whole}");
    assert!(whole.lines().count() < lines(pcap.0.path(), "--all").len());
    assert_eq!(succeed(decode(Path::new("-"), "").stdin(File::open(pcap.0.path()).unwrap())), whole);

    let (bytes, short) = (fs::read(pcap.0.path()).unwrap(), NamedTempFile::new().unwrap());
    fs::write(&short, &bytes[..bytes.len() - 9]).unwrap();
    let output = decode(short.path(), "").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).ends_with("it is cut short\n") && output.stdout.len() > whole.len() / 2);
    assert!(whole.as_bytes().starts_with(&output.stdout));

    succeed(Command::new("editcap").args(["-F", "pcap", "-s", "40"]).args([pcap.0.path(), short.path()]));
    assert!(
        succeed(&mut decode(short.path(), ""))
            .contains("the BFD packet is cut short; the capture kept 40 of its 60 bytes")
    );
}

#[test]
fn an_ethernet_rings_switch_reads_as_an_exchange() {
    assert_tells(&exchange("erps", ("b", "c"), "R-APS", "b>a").1, &["SF from", "NR from"]);
}

#[test]
fn a_shared_rings_switch_reads_as_an_exchange() {
    let texts = exchange("msrp-steering", ("b", "c"), "RPS", "b>a").1;
    assert_tells(&texts, &["signal fail from node 2 to node 3; steering", "no request from node 2"]);
}

#[test]
fn what_is_no_capture_is_refused() {
    let output = decode(Path::new(SWITCHBACK), "").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("is not a pcap or pcapng file"));
}

#[test]
fn public_captures_have_their_messages_where_tshark_finds_them() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures");
    if !directory.is_dir() {
        return skip_for_want_of(&directory);
    }
    let files = directory.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|file| file.extension().is_some_and(|ending| ending != "md")).collect();
    let merged = Pcap(NamedTempFile::new().unwrap());
    succeed(Command::new("mergecap").args(["-a", "-w"]).arg(merged.0.path()).args(&files));
    let messages = assert_same_frames(&merged, "bfd || mpls-echo || cfm");
    let heard = |file: &Path| lines(file, "--all").iter().filter(|line| line["kind"] != "silence").count();
    assert_eq!((messages, files.iter().map(|file| heard(file)).sum()), (74, 74));

    for (file, words) in [
        ("cfm-ccm.pcap", "CCM     MEP 2 of md1/ma1; level 3, every 1s"),
        ("bfd-udp-vlan.pcap", "BFD     up; sends 100ms x 3"),
        ("bfd-udp-auth-simple.pcap", "down, authenticated"),
        ("lsp-ping-ldp-ppp.pcap", "request 5 for LDP prefix"),
        ("lsp-ping-timestamp-sll.pcap", ": end point"),
    ] {
        let text = succeed(&mut decode(&directory.join(file), ""));
        assert!(text.contains(words), "{file}: {text}");
    }
}
