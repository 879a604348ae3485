//! Shared rings, as the wires and an operator show them.

use std::collections::HashMap;
use std::time::Duration;
use std::{fs, thread};

use switchback_capture::pcapng::Frame;
use switchback_lab::meter::is_metered;
use switchback_plan::Cut;
use switchback_wire::gach::Channel;
use switchback_wire::rps::{self, Message, Mode, Request};

use crate::harness::*;

in_both_engines!(
    wrapping_turns_round_on_both_sides_of_a_cut,
    short_wrapping_turns_round_before_a_cut,
    steering_sends_the_other_way_from_the_ingress,
    either_interconnection_node_stitches_the_lsp,
);

/// A frame's labels, outermost first, each with its TTL; and what follows them.
fn labels(frame: &Frame) -> (Vec<(u32, u8)>, &[u8]) {
    let mut labels = Vec::new();
    for entry in frame.bytes[14..].as_chunks().0.iter().map(|bytes| u32::from_be_bytes(*bytes)) {
        labels.push((entry >> 12, entry as u8));
        if entry & 0x100 != 0 {
            break;
        }
    }
    let rest = &frame.bytes[14 + 4 * labels.len()..];
    (labels, rest)
}

/// Each ring label of the lab, by the node that assigns it, in the notation of RFC 8227: `RcW_d(b)`.
fn tunnel_names(lab: &TestLab) -> HashMap<(String, u32), String> {
    let mut names = HashMap::new();
    for node in &lab.plan.nodes {
        for egress in node.model().unwrap().shared_rings.iter().flat_map(|ring| &ring.egresses) {
            for (tunnel, label) in ["RcW", "RaP", "RaW", "RcP"].iter().zip(egress.in_labels) {
                names.insert(
                    (node.name.clone(), label.value()),
                    format!("{tunnel}_{}({})", egress.name, node.name),
                );
            }
        }
    }
    names
}

/// Every wire between nodes that one frame from h1 crosses, in order.
fn trace_frame(lab: &TestLab) -> Vec<Frame> {
    lab.metered(LIGHT, || ());
    let (frames, _) = lab.frames_during(|| lab.metered(LIGHT, || thread::sleep(Duration::from_millis(20))));
    let delivered = frames.iter().rfind(|frame| frame.to == "h2" && is_metered(&frame.bytes)).unwrap();
    let carries_it =
        |frame: &&Frame| frame.bytes.len() > delivered.bytes.len() && frame.bytes.ends_with(&delivered.bytes);
    frames.iter().filter(carries_it).cloned().collect()
}

/// Waits until frames from h1 cross `path`, and checks the ring label on each hop.
#[track_caller]
fn assert_path(lab: &TestLab, path: &str, tunnels: &str) -> Vec<Vec<(u32, u8)>> {
    let mut frames = Vec::new();
    eventually(&format!("frames take {path}"), || {
        frames = trace_frame(lab);
        let nodes =
            frames.iter().take(1).map(|frame| &frame.from).chain(frames.iter().map(|frame| &frame.to));
        nodes.cloned().collect::<Vec<_>>().join("-") == path
    });
    let names = tunnel_names(lab);
    let stacks: Vec<_> = frames.iter().map(|frame| labels(frame).0).collect();
    let outermost =
        frames.iter().zip(&stacks).map(|(frame, stack)| names[&(frame.to.clone(), stack[0].0)].as_str());
    assert_eq!(outermost.collect::<Vec<_>>().join(" "), tunnels);
    stacks
}

/// Annex A's ring before b-c is cut, while it is, and after it has healed.
fn cut_b_c(name: &str, engine: Engine, path: &str, tunnels: &str) {
    let lab = TestLab::up(example(name, engine));
    let ingress = lab.plan.node("a").unwrap().model().unwrap();
    let inner = [ingress.lsps[0].out_label.value(), ingress.services[0].out_label.value()];
    let check = |path, tunnels| {
        for (stack, ttl) in assert_path(&lab, path, tunnels).iter().zip((1..=12).rev()) {
            // Figure 2: [ring tunnel label | LSP label | service label]. Section 4.3.1.2: a TTL of 2N.
            assert_eq!((stack.len(), stack[0].1, [stack[1].0, stack[2].0]), (3, ttl, inner));
        }
    };
    check("a-b-c-d", "RcW_d(b) RcW_d(c) RcW_d(d)");
    lab.cut("b", "c", Cut::Silent).unwrap();
    check(path, tunnels);
    lab.assert_carries(LIGHT);
    lab.heal("b", "c").unwrap();
    lab.settle();
    check("a-b-c-d", "RcW_d(b) RcW_d(c) RcW_d(d)");
}

/// RFC 8227 section 4.3.1.1.
fn wrapping_turns_round_on_both_sides_of_a_cut(engine: Engine) {
    let tunnels = "RcW_d(b) RaP_d(a) RaP_d(f) RaP_d(e) RaP_d(d) RaP_d(c) RcW_d(d)";
    cut_b_c("msrp-wrapping", engine, "a-b-a-f-e-d-c-d", tunnels);
}

/// Section 4.3.2.1.
fn short_wrapping_turns_round_before_a_cut(engine: Engine) {
    cut_b_c("msrp-short-wrapping", engine, "a-b-a-f-e-d", "RcW_d(b) RaP_d(a) RaP_d(f) RaP_d(e) RaP_d(d)");
}

/// Section 4.3.3.1.
fn steering_sends_the_other_way_from_the_ingress(engine: Engine) {
    cut_b_c("msrp-steering", engine, "a-f-e-d", "RaP_d(f) RaP_d(e) RaP_d(d)");
}

/// Section 4.4.4.
fn either_interconnection_node_stitches_the_lsp(engine: Engine) {
    let lab = TestLab::up(example("msrp-interconnected", engine));
    let through_f = "RcW_a-f(e) RcW_a-f(f) RcW_i(g) RcW_i(h) RcW_i(i)";
    assert_path(&lab, "d-e-f-g-h-i", through_f);
    lab.fail("f").unwrap();
    let through_a = "RcW_a-f(e) RaP_a-f(d) RaP_a-f(c) RaP_a-f(b) RaP_a-f(a) RaP_i(j) RaP_i(i)";
    assert_path(&lab, "d-e-d-c-b-a-j-i", through_a);
    lab.restore("f").unwrap();
    lab.settle();
    assert_path(&lab, "d-e-f-g-h-i", through_f);
}

#[test]
fn an_operator_sees_the_ring_map_and_moves_traffic() {
    let lab = TestLab::up(example("msrp-steering", Engine::Xdp));
    lab.run("b", "switchback command metro manual to-c");
    assert_path(&lab, "a-f-e-d", "RaP_d(f) RaP_d(e) RaP_d(d)");
    assert!(lab.run("a", "switchback show rings").contains("[a] --- b -/- c --- d --- e --- f --- [a]"));

    let file = lab.node_file("b");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("\"200ms\"", "\"300ms\"")).unwrap();
    assert!(lab.run("b", "switchback reload").contains("metro"));
    assert!(
        lab.run("b", "switchback show rings").contains("switching (manual switch)"),
        "a new timer ended it"
    );

    let (frames, ()) = lab.frames_during(|| {
        lab.cut("e", "f", Cut::Carrier).unwrap();
        for node in ["a", "e"] {
            let hears_both_ends = || !lab.run(node, "switchback show rings").contains("manual");
            eventually("the failure has preempted the manual switch", hears_both_ends);
        }
    });
    let shown = lab.run("a", "switchback show rings metro");
    assert!(shown.contains("[a] --- b --- c --- d --- e -X- f --- [a]"), "{shown}");
    let refused = lab.inside("b", "switchback command metro manual to-c").output().unwrap();
    assert_eq!(refused.status.code(), Some(1));
    assert!(stderr(&refused).contains("signal fail is in force"), "{}", stderr(&refused));

    // Figure 16, under the GAL alone: f tells e, the long way round.
    let from_f = frames.iter().filter(|frame| frame.from == "d" && frame.to == "e").filter_map(|frame| {
        let (stack, rest) = labels(frame);
        let (channel, body) = Channel::parse(rest).ok().filter(|_| stack.len() == 1 && stack[0].0 == 13)?;
        (channel == rps::CHANNEL).then(|| Message::parse(body).unwrap())
    });
    let fields = |m: Message| (m.source.value(), m.destination.value(), m.request, m.mode);
    assert_eq!(from_f.map(fields).next_back(), Some((6, 5, Request::SignalFail, Mode::Steering)));
}
