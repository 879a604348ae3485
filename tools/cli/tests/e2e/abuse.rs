//! Frames that nobody should send, to the node of the table in `frames`. All randomness is seeded.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use switchback_api::snapshot::{Count, PortRole};
use switchback_api::{Query, Topic};
use switchback_config::file::Source;
use switchback_model::{Model, ServerLayer};

use crate::frames::{NODE, WORD, by, customer, from, table, tag};
use crate::harness::{Engine, TIMEOUT, eventually, share_machine};
use crate::tapped_node::{PortFrame, TappedNode};

const BRIDGE: &str = r#"
bridge_port = [
    { interface = "b1", untagged = 10 },
    { interface = "b2", vlans = [10, 20] },
    { interface = "b3", vlans = [10], untagged = 20, tag = "802.1ad" },
]
"#;
const PORTS: [&str; 9] = ["n1", "n2", "n3", "c1", "c2", "c3", "b1", "b2", "b3"];
const NETWORK_PORTS: [&str; 4] = ["n1", "n1-77", "n2", "n3"];
/// Small enough for any ring, and for the punt rate limit of one source.
const BATCH: usize = 30;
/// PSC's forced switch, behind its channel header.
const FORCE: &[u8] = &[0x10, 0, 0, 0x24, 0x72, 0x80, 1, 1, 0, 0, 0, 0];

/// A few changes of the kinds that move a frame from one branch of the core to another.
fn mutate(frame: &mut Vec<u8>, random: &mut Rng) {
    let words: [[u8; 4]; 7] = [
        tag(0, 10),
        tag(0, 77),
        [0x88, 0xa8, 0, 10],
        [0, 0, 0, 9],
        [0, 0, 0xd1, 1],
        [0x10, 0, 0, 0x22],
        [0xff; 4],
    ];
    for _ in 0..random.usize(..4) {
        let at = random.usize(..frame.len().min(44));
        let boundary = (random.usize(6..20) * 2).min(frame.len());
        match random.u8(..8) {
            0..=2 => frame[at] ^= 1 << random.u8(..8),
            3 => frame[at] = random.u8(..),
            4 => drop(frame.splice(boundary..boundary, random.choice(words).unwrap())),
            5 => drop(frame.drain(boundary..(boundary + 4).min(frame.len()))),
            6 => frame.truncate(random.usize(14..64)),
            _ => frame.resize(random.usize(1490..1540), 0x55),
        }
        // The kernel sends nothing shorter than a header with a tag.
        frame.resize(frame.len().clamp(22, 1600), 0);
    }
}

/// Batches of frames, each for one port, so that the order in which a bridge learns is given.
fn arbitrary_batches() -> Vec<Vec<PortFrame>> {
    let (table, mut random) = (table(), Rng::with_seed(8));
    let bridged = |random: &mut Rng| {
        let mut frame = customer(
            &[[tag(1, 10)], [tag(0, 20)], [[0x88, 0xa8, 0, 10]]][random.usize(..3)][..random.usize(..2)],
        );
        // So few MAC addresses that most are known, and keep moving.
        frame[..12].copy_from_slice(&[2, 0, 0, 0, 0, random.u8(..5), 2, 0, 0, 0, 0, random.u8(..4)]);
        frame
    };
    let batch = |port: &&'static str| {
        let own: Vec<_> = table.iter().map(|(_, frame, _)| frame).filter(|(own, _)| own == port).collect();
        let frame = |_| {
            let mut frame = match random.choice(&own) {
                _ if random.u8(..10) == 0 => random.choice(&table).unwrap().1.1.clone(),
                Some((_, frame)) => frame.clone(),
                None => bridged(&mut random),
            };
            frame.resize(frame.len().clamp(22, 1600), 0);
            mutate(&mut frame, &mut random);
            (*port, frame)
        };
        (0..BATCH).map(frame).collect()
    };
    PORTS.iter().cycle().take(12 * PORTS.len()).map(batch).collect()
}

impl TappedNode {
    /// Sends frames on one port, and then a marker frame. Once that is counted, the node has handled them all.
    fn deliver(&mut self, batch: &[PortFrame]) {
        let port = batch[0].0;
        // Flow control from no address, which no port forwards or learns from.
        let pause = [&[1, 0x80, 0xc2, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0x88, 8][..], &[0; 46]].concat();
        let last =
            if port.starts_with('n') { from(port, &[(0xfffff, 0, 9)], &[&pause]) } else { (port, pause) };
        let before = self.received(port);
        self.send(&batch.iter().chain([&last]).collect::<Vec<_>>());
        eventually("the node has taken the batch", || self.received(port) > before + batch.len() as u64);
    }

    /// By port. A network port's count would include the node's own messages.
    fn sent_to_customers(&mut self) -> Vec<Count> {
        let ports = self.client.show(Query { topics: vec![Topic::Ports], name: None }).unwrap().ports;
        ports.into_iter().filter(|port| port.role != PortRole::Network).map(|port| port.sent).collect()
    }
}

#[test]
fn the_engines_agree_on_arbitrary_frames() {
    let _shared = share_machine();
    let mut nodes =
        Engine::ALL.map(|engine| TappedNode::start(engine, "native", &PORTS, &format!("{NODE}{BRIDGE}")));
    let (mut forwarded, mut sent) = (0, 0);
    for batch in arbitrary_batches() {
        for node in &mut nodes {
            node.deliver(&batch);
        }
        let (mut seen, deadline) = ([Vec::new(), Vec::new()], Instant::now() + TIMEOUT);
        loop {
            for (node, seen) in nodes.iter_mut().zip(&mut seen) {
                // The tap must pad a runt, and loses it if its buffer has no room. So those are only counted.
                seen.extend(node.frames().into_iter().filter(|(_, frame)| frame.len() > 60));
                seen.sort();
            }
            let counts = nodes.each_mut().map(|node| (node.drops(), node.sent_to_customers()));
            if seen[0] == seen[1] && counts[0] == counts[1] {
                break;
            }
            let only =
                |own: usize| seen[own].iter().filter(|it| !seen[1 - own].contains(it)).collect::<Vec<_>>();
            assert!(
                Instant::now() < deadline,
                "only XDP: {:02x?}\nonly AF_XDP: {:02x?}\n{counts:?}",
                only(0),
                only(1)
            );
            thread::sleep(Duration::from_millis(2));
        }
        (forwarded, sent) = (forwarded + seen[0].len(), sent + batch.len());
    }
    let reasons = nodes[0].drops().into_values().filter(|frames| *frames > 0).count();
    assert!(forwarded > sent / 5 && reasons >= 15, "only {forwarded} of {sent} frames and {reasons} reasons");
}

/// All that a neighbour might send, and a forced switch for each group.
fn network_frames() -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(9);
    let of_table = table().into_iter().map(|(_, frame, _)| frame).filter(|(port, _)| port.starts_with('n'));
    let forced = [("n3", 111), ("n1-77", 113), ("n3", 115)]
        .map(|(port, label)| from(port, &[(label, 0, 9), (13, 0, 1)], &[FORCE]));
    let frames: Vec<_> = of_table.chain(forced).map(|(_, frame)| frame).collect();
    let mutants = frames.iter().cloned().map(|mut frame| {
        mutate(&mut frame, &mut random);
        frame
    });
    mutants.chain(frames.clone()).filter(|frame| (60..1400).contains(&frame.len())).collect()
}

fn a_customer_injects_no_label_and_no_message(engine: Engine) {
    let _shared = share_machine();
    let mut node = TappedNode::start(engine, "native", &PORTS[..6], NODE);
    let mut frames = network_frames();
    frames.push(from("n3", &[(115, 0, 9), (13, 0, 1)], &[FORCE, &[0; 40]]).1);
    let with_tag = |frame: &[u8], vlan| [&frame[..12], &tag(0, vlan), &frame[12..]].concat();
    for batch in frames.chunks(BATCH / 3) {
        let cases = batch.iter().flat_map(|frame| {
            [
                (("c1", frame.clone()), by("n1", &[(1100, 0, 255), (1300, 0, 255)], &[WORD, frame])),
                // Without a control word, the customer's bytes follow the last label directly.
                (("c3", with_tag(frame, 30)), by("n1", &[(1100, 0, 255), (1304, 0, 255)], &[frame])),
                (("c3", with_tag(frame, 70)), by("n2", &[(1114, 0, 255), (1308, 0, 255)], &[WORD, frame])),
            ]
        });
        let (sent, expected): (Vec<_>, Vec<_>) = cases.unzip();
        node.send(&sent.iter().collect::<Vec<_>>());
        node.expect("each is payload of its own service", expected);
    }
    let heard = |node: &mut TappedNode| {
        node.client.snapshot().unwrap().groups.iter().any(|it| it.status.received.is_some())
    };
    assert!(node.drops().values().all(|frames| *frames == 0) && !heard(&mut node));

    // Nor does the far end take such a payload for a message. The same bytes from a neighbour are one.
    let channel_like = [FORCE, &[0; 60]].concat();
    node.send(&[&from("n1", &[(100, 0, 9), (304, 0, 9)], &[&channel_like])]);
    node.expect("it stays payload", vec![("c3", with_tag(&channel_like, 30))]);
    node.send(&[&from("n3", &[(115, 0, 9), (13, 0, 1)], &[FORCE])]);
    eventually("the neighbour is heard", || heard(&mut node));
}

/// The labels that lead into a carrier, and the port that they arrive on: once for each of a group's paths.
fn ways_in(model: &Model, carrier: ServerLayer) -> Vec<(&str, Vec<u32>)> {
    match carrier {
        ServerLayer::Port(port) => vec![(model[port].name.as_str(), Vec::new())],
        ServerLayer::Lsp(lsp) => (ways_in(model, model[lsp].over).into_iter())
            .map(|(port, labels)| (port, [labels, vec![model[lsp].in_label.value()]].concat()))
            .collect(),
        ServerLayer::Group(group) => ways_in(model, ServerLayer::Lsp(model[group].working)),
        ServerLayer::Ring(_) => unreachable!("the node has no ring"),
    }
}

fn a_label_is_accepted_only_where_it_belongs(engine: Engine) {
    let _shared = share_machine();
    let mut node = TappedNode::start(engine, "native", &PORTS[..6], NODE);
    let model = Model::read(&Source::new("x.toml", format!("version = 1\nname = 'x'\n{NODE}"))).unwrap();
    let sides =
        model.transits.iter().flat_map(|transit| transit.sides).map(|side| (side.in_label, side.over));
    let homes: HashMap<_, _> = (model.lsps.iter().map(|lsp| (lsp.in_label, lsp.over)))
        .chain(model.services.iter().map(|service| (service.in_label, service.over)))
        .chain(sides)
        .map(|(label, over)| (label.value(), ways_in(&model, over)))
        .collect();
    // Every port, and the inside of every LSP and group that carries anything.
    let mut places: Vec<_> = homes.values().flatten().cloned().collect();
    places.sort();
    places.dedup();
    assert!(NETWORK_PORTS.iter().all(|port| places.contains(&(*port, Vec::new()))) && places.len() > 10);

    // An LSP without OAM that is directly on a port may have given way to explicit null. So what it carries is
    // accepted on that port too.
    let is_bare = |label| model.lsps.iter().any(|lsp| lsp.in_label.value() == label && lsp.oam.is_none());
    let frames = |(port, outer): &(&str, Vec<u32>), at_home: bool| -> Vec<_> {
        let is_home = |(home, labels): &(&str, Vec<u32>)| {
            home == port
                && (labels == outer || outer.is_empty() && matches!(labels[..], [lsp] if is_bare(lsp)))
        };
        let port = NETWORK_PORTS.into_iter().find(|own| own == port).unwrap();
        let frame = |(label, _): (&u32, _)| {
            let labels: Vec<_> = outer.iter().chain([label]).map(|label| (*label, 0, 9)).collect();
            from(port, &labels, &[WORD, &customer(&[tag(0, 5)])])
        };
        homes.iter().filter(|(_, homes)| homes.iter().any(is_home) == at_home).map(frame).collect()
    };

    let mut misplaced = 0;
    for at_home in [false, true] {
        for place in &places {
            let frames = frames(place, at_home);
            node.deliver(&frames);
            misplaced += if at_home { 0 } else { frames.len() as u64 };
            assert_eq!(node.drops()["misplaced_label"], misplaced, "{place:?}, at home: {at_home}");
        }
        match at_home {
            false => assert_eq!(node.frames(), []),
            true => eventually("labels that are at home lead somewhere", || !node.frames().is_empty()),
        }
    }
}

in_both_engines!(a_customer_injects_no_label_and_no_message, a_label_is_accepted_only_where_it_belongs);
