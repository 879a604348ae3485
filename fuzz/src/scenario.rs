//! What each sample's interfaces receive in a scenario of traffic, commands, probes and cuts. Seeds are taken from it.

use std::collections::HashSet;
use std::time::Duration;

use switchback_api::ProbeRequest;
use switchback_sim::{End, Network};

use crate::samples::{Lab, SETTLING, Sample};

const STEP: Duration = Duration::from_millis(50);

/// Frames that a host might send: plain, tagged, and a broadcast.
fn customer_frames() -> [Vec<u8>; 4] {
    let (to, from) = ([2, 0, 0, 0, 0xf, 1], [2, 0, 0, 0, 0xf, 2]);
    [(to, &[][..]), (to, &[0x81, 0, 0, 10]), (to, &[0x81, 0, 0, 100]), ([0xff; 6], &[])]
        .map(|(to, tag)| [&to[..], &from, tag, &[8, 0], &[0x45; 46]].concat())
}

fn run_scenario(sample: &Sample, nodes: &[switchback_sim::NodeId], ends: &[End], network: &mut Network) {
    network.run(SETTLING);
    for (end, frame) in ends.iter().flat_map(|end| customer_frames().map(|frame| (*end, frame))) {
        network.inject(end, frame);
    }
    for (model, &node) in sample.models.iter().zip(nodes) {
        let lsps = model.lsps.iter().map(|lsp| format!("lsp:{}", lsp.name));
        let paths = lsps.chain(model.services.iter().map(|service| format!("service:{}", service.name)));
        for path in paths {
            for ttl in [1, 255] {
                let (path, trace) = (path.clone(), ttl == 1);
                let probe =
                    ProbeRequest { path, sequence: 1, ttl, length: 0, trace, expected: None, wait: STEP };
                _ = network.probe(node, probe);
            }
            for verb in ["lock", "unlock"] {
                _ = network.command(node, &path, verb, None);
            }
        }
        let groups = model.groups.iter().map(|group| (&group.name, None));
        let shared = model.shared_rings.iter().map(|ring| (&ring.name, Some("clockwise")));
        let port = model.interfaces.first().map(|interface| interface.name.as_str());
        let rings = model.bridge.rings.iter().map(|ring| (&ring.name, port));
        for (name, argument) in groups.chain(shared).chain(rings).filter(|_| node == nodes[0]) {
            for (verb, argument) in
                [("exercise", argument), ("manual", argument), ("force", argument), ("clear", None)]
            {
                _ = network.command(node, name, verb, argument);
                network.run(STEP);
            }
        }
    }
    for end in ends.iter().take(4) {
        for up in [false, true] {
            network.set_carrier(*end, up);
            network.run(2 * STEP);
        }
    }
}

/// Each frame that arrives, once, in order, with its interface's position in [`Sample::all_ends`].
pub fn arrivals(sample: &Sample) -> Vec<(usize, Vec<u8>)> {
    let lab = sample.build();
    let ends = sample.all_ends(&lab);
    let Lab { mut network, nodes } = lab;
    let passages = network.trace(|network| run_scenario(sample, &nodes, &ends, network));
    let mut arrivals: Vec<_> = (passages.into_iter())
        .filter_map(|passage| Some((network.fibre(passage.from)?.to, passage.frame)))
        .collect();
    let hosts = ends.iter().filter(|end| network.fibre(**end).is_none());
    arrivals.extend(hosts.flat_map(|end| customer_frames().map(|frame| (*end, frame))));
    // Frames that differ only further on do so by a counter or a time stamp.
    let mut seen = HashSet::new();
    arrivals.retain(|(end, frame)| seen.insert((*end, frame[..34].to_vec(), frame.len())));
    arrivals.into_iter().map(|(to, frame)| (ends.iter().position(|end| *end == to).unwrap(), frame)).collect()
}
