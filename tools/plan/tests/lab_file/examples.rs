//! The examples are what the README and the docs say they are.

use std::collections::HashSet;
use std::path::Path;

use switchback_machines::linear::Mode;
use switchback_model::{Model, ServerLayer, Side};
use switchback_plan::{Cut, Failure, Plan};
use switchback_wire::linear::ProtectionType;

use crate::{LINEAR, SEGMENT, model, plan};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples");

#[test]
fn every_example_has_the_two_hosts_and_failures_to_drill() {
    let files = std::fs::read_dir(EXAMPLES).unwrap().map(|entry| entry.unwrap().path());
    let labs = files.filter(|path| path.extension().is_some_and(|extension| extension == "toml"));
    let plans: Vec<_> = labs.map(|path| Plan::load(&path).unwrap()).collect();
    assert!(plans.len() >= 5);
    for plan in plans {
        let hosts: Vec<_> =
            plan.hosts.iter().map(|h| format!("{} {}/{}", h.name, h.address, h.prefix_length)).collect();
        assert_eq!(hosts[..2], ["h1 192.0.2.1/24", "h2 192.0.2.2/24"], "{}", plan.name);
        assert!(!plan.failures.is_empty() && !plan.services.is_empty(), "{}", plan.name);
        let macs: HashSet<_> = plan.links.iter().flat_map(|link| &link.ends).map(|end| end.mac).collect();
        assert_eq!(macs.len(), 2 * plan.links.len(), "{}", plan.name);
    }
}

#[test]
fn the_linear_examples_differ_in_type_and_mode_alone() {
    for (name, kind, mode) in [
        ("linear", ProtectionType::OneToOne, Mode::Psc),
        ("linear-1plus1", ProtectionType::OnePlusOne, Mode::Psc),
        ("linear-1plus1-uni", ProtectionType::OnePlusOneUnidirectional, Mode::Psc),
        ("linear-aps", ProtectionType::OneToOne, Mode::Aps),
    ] {
        let plan = Plan::load(&Path::new(EXAMPLES).join(format!("{name}.toml"))).unwrap();
        assert_eq!(plan.name, name);
        assert_eq!(
            [plan.services[0].working.join("-"), plan.services[0].protection.join("-")],
            ["a-w-z", "a-p-z"]
        );
        for node in ["a", "z"] {
            let group = &model(&plan, node).groups[0];
            assert_eq!(
                (&*group.name, group.config.protection_type, group.config.mode),
                ("office", kind, mode)
            );
        }
    }
}

/// Follows the LSP that `from` has on `port` through each node's own file, and returns the nodes met.
fn follow(plan: &Plan, from: &str, port: &str) -> String {
    let on =
        |model: &Model, over, port: &str| matches!(over, ServerLayer::Port(id) if model[id].name == port);
    let start = model(plan, from);
    let lsp = start.lsps.iter().find(|lsp| on(&start, lsp.over, port)).unwrap();
    let (mut trail, mut label) = (vec![from.to_owned(), port[3..].to_owned()], lsp.out_label);
    loop {
        let [.., previous, here] = &trail[..] else { unreachable!() };
        let (node, back) = (model(plan, here), format!("to-{previous}"));
        if let Some(end) = node.lsps.iter().find(|end| end.in_label == label && on(&node, end.over, &back)) {
            let [near, far] = [lsp, end].map(|lsp| lsp.oam.as_ref().unwrap().meg.unwrap());
            assert_eq!((near.local, near.peer), (far.peer, far.local));
            return trail.join("-");
        }
        let mut crossings = node.transits.iter().flat_map(|t| [t.sides, [t.sides[1], t.sides[0]]]);
        let crossing = crossings.find(|[side, _]| side.in_label == label && on(&node, side.over, &back));
        let Some([_, Side { out_label, over: ServerLayer::Port(next), .. }]) = crossing else {
            panic!("{here} doesn't switch label {label} from {previous}");
        };
        label = out_label;
        trail.push(node[next].name[3..].to_owned());
    }
}

#[test]
fn labels_and_identifiers_agree_from_node_to_node() {
    let linear = plan(LINEAR);
    for (from, port, trail) in
        [("a", "to-w", "a-w-z"), ("a", "to-p", "a-p-z"), ("z", "to-w", "z-w-a"), ("z", "to-p", "z-p-a")]
    {
        assert_eq!(follow(&linear, from, port), trail);
    }
    let [a, z] = ["a", "z"].map(|node| model(&linear, node).services.remove(0));
    assert_eq!((a.in_label, a.out_label), (z.out_label, z.in_label));
}

#[test]
fn the_segment_is_protected_between_transit_nodes() {
    let plan = plan(SEGMENT);
    let service = &plan.services[0];
    assert_eq!([service.working.join("-"), service.protection.join("-")], ["a-b-w-y-z", "a-b-p-y-z"]);
    assert_eq!(follow(&plan, "b", "to-p"), "b-p-y");
    assert!(model(&plan, "a").groups.is_empty());
    let (b, y) = (model(&plan, "b").transits[0].sides[1], model(&plan, "y").transits[0].sides[0]);
    assert!(matches!((b.over, y.over), (ServerLayer::Group(_), ServerLayer::Group(_))));
    assert_eq!((b.in_label, b.out_label), (y.out_label, y.in_label));
    let nodes: Vec<_> = plan.failures.iter().filter(|failure| matches!(failure, Failure::Node(_))).collect();
    assert_eq!((nodes, plan.failures.len()), (vec![&Failure::Node("w".into())], 8));
}

#[test]
fn the_drill_breaks_the_working_path_in_every_way() {
    let link = |a: &str, b: &str, cut| Failure::Link { a: a.into(), b: b.into(), cut };
    let expected = [
        link("a", "w", Cut::Carrier),
        link("a", "w", Cut::Silent),
        link("a", "w", Cut::OneWay),
        link("w", "z", Cut::Carrier),
        link("w", "z", Cut::Silent),
        link("z", "w", Cut::OneWay),
        Failure::Node("w".into()),
        link("a", "p", Cut::Carrier),
    ];
    assert_eq!(plan(LINEAR).failures, expected);
}

#[test]
fn the_two_machines_mirror_each_other() {
    let [a, z] = ["a", "z"]
        .map(|name| Model::load(&Path::new(EXAMPLES).join(format!("two-machines/{name}.toml"))).unwrap());
    for (near, far) in a.lsps.iter().zip(&z.lsps) {
        assert_eq!((near.in_label, near.out_label, near.over), (far.out_label, far.in_label, far.over));
        let [near, far] = [near, far].map(|lsp| lsp.oam.as_ref().unwrap().meg.unwrap());
        assert_eq!((near.local, near.peer), (far.peer, far.local));
    }
    assert_eq!(
        (a.services[0].in_label, a.services[0].out_label),
        (z.services[0].out_label, z.services[0].in_label)
    );
    let protection = |model: &Model| -> Vec<_> {
        model.groups.iter().map(|g| (g.working, g.protection, g.config)).collect()
    };
    assert_eq!(protection(&a), protection(&z));
}
