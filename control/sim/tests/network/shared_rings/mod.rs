//! MPLS-TP shared rings, with the real machines and the real forwarding core.

mod figures;
mod seeded;

use switchback_machines::rps::{Mode, State};
use switchback_node::snapshot::SharedRing;
use switchback_plan::{Cut, Failure, Plan};

use crate::harness::{Lab, example, ms};

const EXAMPLES: [&str; 4] = ["msrp-wrapping", "msrp-short-wrapping", "msrp-steering", "msrp-interconnected"];

fn cut(a: &str, b: &str, cut: Cut) -> Failure {
    Failure::Link { a: a.into(), b: b.into(), cut }
}

fn drops(lab: &mut Lab, node: &str, reason: &str) -> u64 {
    lab.snapshot(node).drops.iter().filter(|drops| drops.name == reason).map(|drops| drops.frames).sum()
}

fn ring_of(lab: &mut Lab, node: &str) -> SharedRing {
    lab.snapshot(node).shared_rings.remove(0)
}

#[test]
fn every_example_survives_its_drill() {
    for name in EXAMPLES {
        Lab::up(example(name), 1).drill();
    }
}

#[test]
fn a_span_or_a_node_comes_back_with_hardly_a_gap() {
    for name in EXAMPLES {
        let mut lab = Lab::up(example(name), 2);
        let working = lab.plan.services[0].working.clone();
        for failure in [cut(&working[1], &working[2], Cut::Silent), Failure::Node(working[2].clone())] {
            lab.set(&failure, true);
            lab.network.run(ms(100));
            lab.set(&failure, false);
            for seen in lab.probe(ms(4000)) {
                assert!(seen.longest_gap < ms(3) && seen.duplicates == 0, "{name}: {failure:?}: {seen:?}");
            }
            assert!(lab.snapshot(&working[1]).ready, "{name}: {failure:?}");
        }
    }
}

#[test]
fn a_node_in_another_mode_is_named_by_its_neighbours() {
    let mut plan = example("msrp-steering");
    for ring in plan.node_mut("b").unwrap().file.tables_mut("shared_ring") {
        ring.set("mode", "wrapping");
    }
    let mut lab = Lab::build(plan, 1);
    for node in ["a", "b", "c", "d", "e", "f"] {
        lab.network.power_on(lab.node(node)).unwrap();
    }
    lab.network.run(ms(4000));
    assert_eq!(ring_of(&mut lab, "a").status.sides.clockwise.mode_mismatch, Some(Mode::Wrapping));
    let node = lab.snapshot("c");
    assert!(!node.ready && node.events.iter().any(|event| event.text.contains("b uses wrapping")));
    lab.assert_carries();
}

#[test]
fn a_command_names_its_span_by_port_direction_or_neighbour() {
    let mut lab = Lab::up(example("msrp-short-wrapping"), 1);
    let b = lab.node("b");
    for span in ["to-c", "clockwise", "c"] {
        lab.network.command(b, "metro", "force", Some(span)).unwrap();
        lab.network.run(ms(2));
        assert_eq!(ring_of(&mut lab, "c").status.state, State::ForcedSwitch);
        lab.assert_carries();
        lab.network.command(b, "metro", "clear", None).unwrap();
        lab.settle();
    }
    for (verb, span, words) in
        [("force", None, "to-c or to-a"), ("force", Some("d"), "not a span"), ("forse", None, "force")]
    {
        let refusal = lab.network.command(b, "metro", verb, span).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn labels_that_are_set_by_hand_and_oam_on_an_lsp_follow_a_switch() {
    let text = include_str!("../../../../../examples/msrp-steering.toml")
        .replace("mode = ", "labels = [{ tunnel = 'RaP_d', node = 'e', label = 77 }]\nmode = ")
        .replace("ends = [\"b\", \"d\"]", "ends = ['b', 'd']\noam.interval = '100ms'");
    let mut lab = Lab::up(Plan::parse("by-hand", &text).unwrap(), 1);
    lab.set(&cut("b", "c", Cut::Silent), true);
    let passages = lab.network.trace(|network| network.run(ms(1000)));
    assert!(passages.iter().any(|passage| passage.frame[14..16] == [0, 4] && passage.frame[16] >> 4 == 13));
    assert!(lab.snapshot("d").oam.iter().any(|end| end.name == "lsp3" && end.status.ready));
    lab.assert_carries();
}

#[test]
fn a_rings_words_do_not_grow_with_its_lsps() {
    let words = |count: u32| {
        let text = include_str!("../../../../../examples/msrp-steering.toml");
        let text = text.replace("ends = [\"b\", \"d\"]", &format!("ends = ['b', 'd']\ncount = {count}"));
        let model = Plan::parse("words", &text).unwrap().node("b").unwrap().file.model().unwrap();
        let found =
            model.interfaces.iter().zip(1..).map(|(interface, index)| switchback_dataplane::Interface {
                name: interface.name.clone(),
                index,
                address: [2; 6],
                mtu: 1600,
                queues: 1,
            });
        let mut draft = switchback_dataplane::Draft::default();
        switchback_node::compile(&model, &found.collect::<Vec<_>>(), &mut draft);
        draft.add::<switchback_core::control::Word>().0.index() - 1
    };
    assert_eq!([words(1), words(500)], [1 + 2 * 6; 2]);
}
