//! Node files, lab files and the store's rows, through to a running node; network files, through the checks of
//! `verify`; and captures, through to their text.
//!
//! An input's first byte says which kind the rest is.

use std::time::Duration;

use switchback_capture::decode::{Capture, Channels, Exchange};
use switchback_config::file::{BadFile, Source};
use switchback_model::Model;
use switchback_model::configuration::Configuration;
use switchback_plan::Plan;
use switchback_verify::{Options, network_file_of, read_network_file, verify};

use crate::managed::{Managed, NODE_FILES};
use crate::samples::{self, LAB_FILES, LABS, MANAGED, Sample};
use crate::{agentx, pick, requests, scenario};

const NODE_FILE: u8 = 0;
const LAB_FILE: u8 = 1;
/// The whole of the store's file.
const STORE: u8 = 2;
/// What follows its header, which no mutation would get past.
const ROWS: u8 = 3;
const CAPTURE: u8 = 4;
/// After a byte that picks the lab whose nodes it can name.
const NETWORK_FILE: u8 = 5;
const KINDS: u8 = 6;

fn start(model: &Model) {
    // Thousands of these would only slow the fuzzer.
    if model.lsps.len() + model.services.len() + model.transits.len() < 200
        && let Ok((mut network, _)) = samples::alone(model)
    {
        network.run(Duration::from_millis(20));
    }
}

/// The node files come from `lab`, so that no input can name a file of this machine.
fn check_network(lab: &Sample, source: &Source) -> Result<(), BadFile> {
    let design = read_network_file(source, |file| {
        let model = lab.models.iter().find(|model| file.strip_suffix(".toml") == Some(&model.settings.name));
        model.cloned().ok_or_else(|| BadFile::whole(file, "is not in the lab".into()))
    })?;
    // Naming no service ends it after the checks. Simulating every failure is too slow for a fuzzer.
    let options = Options { services: vec![String::new()], ..Options::default() };
    assert!(verify(&design, &options, &|_, _| {}).is_err());
    Ok(())
}

fn read_store(rows: &[u8]) {
    match Managed::with_rows(&NODE_FILES[0], Some(rows)) {
        Ok(node) => {
            agentx::converse(&node, &agentx::walk());
            requests::ask(&node, &requests::message("GET", "?content=config", ""));
        }
        Err(refusal) => assert!(!refusal.to_string().is_empty()),
    }
}

fn decode(bytes: &[u8]) {
    let Ok(mut capture) = Capture::open(bytes) else { return };
    let mut exchange = Exchange::new(Channels::default(), false);
    while let Ok(Some(frame)) = capture.next_frame() {
        serde_json::to_writer(std::io::sink(), &exchange.take(&frame)).unwrap();
    }
}

pub fn run(input: &[u8]) {
    let [kind, bytes @ ..] = input else { return };
    let source = |bytes: &[u8]| Source::decode("a.toml", bytes).unwrap_or_else(|_| Source::new("a.toml", ""));
    let outcome = match kind % KINDS {
        NODE_FILE => Configuration::new(source(bytes)).map(|configuration| start(configuration.model())),
        LAB_FILE => Plan::read("a", &source(bytes)).map(|plan| {
            for node in plan.nodes.iter().take(1) {
                start(&node.model().unwrap());
            }
        }),
        NETWORK_FILE => {
            let [lab, text @ ..] = bytes else { return };
            check_network(pick(&LABS, *lab), &source(text))
        }
        CAPTURE => return decode(bytes),
        STORE => return read_store(bytes),
        _ => {
            let header = format!("switchback-store 1 {:08x}\n", crc32fast::hash(bytes));
            return read_store(&[header.as_bytes(), bytes].concat());
        }
    };
    if let Err(bad) = outcome {
        assert!(!bad.to_string().is_empty());
    }
}

/// What SNMP and RESTCONF leave in the store.
fn stores() -> Vec<Vec<u8>> {
    let after = |change: &dyn Fn(&Managed)| {
        let node = Managed::start(&NODE_FILES[0]);
        change(&node);
        node.rows().expect("the change is stored")
    };
    let put = requests::message("PUT", "", include_str!("../../examples/restconf/a.json"));
    vec![
        after(&|node| agentx::converse(node, &agentx::sets(3))),
        after(&|node| agentx::converse(node, &agentx::sets(4))),
        after(&|node| drop(requests::ask(node, &put))),
    ]
}

/// Frames as a pcap file and as a pcapng file, both little-endian and of Ethernet.
fn captures(frames: &[Vec<u8>]) -> [Vec<u8>; 2] {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let mut pcap = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, 1]);
    let section = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    let mut pcapng = [section, block(1, words(&[1, 65535]))].concat();
    for frame in frames {
        let length = frame.len() as u32;
        pcap.extend([words(&[1, 0, length, length]), frame.clone()].concat());
        pcapng.extend(block(6, [words(&[0, 0, 1, length, length]), frame.clone()].concat()));
    }
    [pcap, pcapng]
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |kind, bytes: &[u8]| [&[kind], bytes].concat();
    let without_comments =
        |text: &str| text.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>().join("\n");
    let by_hand = include_str!("../../examples/two-machines/a.toml");
    let derived = LABS.iter().flat_map(|lab| lab.plan.nodes.iter().take(3)).map(|node| node.file.to_string());
    let node_files = derived.chain(NODE_FILES.clone()).chain([without_comments(by_hand)]);
    let mut seeds: Vec<_> = node_files.map(|text| seed(NODE_FILE, text.as_bytes())).collect();
    let utf16: Vec<_> =
        format!("\u{feff}{}", without_comments(by_hand)).encode_utf16().flat_map(u16::to_le_bytes).collect();
    seeds.push(seed(NODE_FILE, &utf16));
    seeds.extend(
        LAB_FILES.iter().chain([&MANAGED]).map(|text| seed(LAB_FILE, without_comments(text).as_bytes())),
    );
    for (choice, lab) in (0..).zip(&*LABS) {
        let (_, text) = network_file_of(&lab.plan).unwrap();
        seeds.push(seed(NETWORK_FILE, &[&[choice], without_comments(&text).as_bytes()].concat()));
    }
    for lab in [0, 2, 4, 5] {
        let frames: Vec<_> = scenario::arrivals(&LABS[lab]).into_iter().map(|(_, frame)| frame).collect();
        seeds.extend(frames.chunks(16).flat_map(captures).map(|capture| seed(CAPTURE, &capture)));
    }
    for store in stores() {
        let rows = store.splitn(2, |byte| *byte == b'\n').last().unwrap_or_default();
        seeds.extend([seed(ROWS, rows), seed(STORE, &store)]);
    }
    seeds
}
