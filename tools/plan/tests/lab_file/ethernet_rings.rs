//! G.8032 rings in a lab file.

use switchback_machines::erps::Role;
use switchback_plan::{Cut, Failure, Plan};

use crate::{model, plan};

const RING: &str = include_str!("../../../../examples/erps.toml");
const LADDER: &str = include_str!("../../../../examples/erps-ladder.toml");

/// Each owner's ring, node and RPL interface.
fn owners(plan: &Plan) -> Vec<String> {
    let mut found = Vec::new();
    for node in &plan.nodes {
        let model = model(plan, &node.name);
        for ring in &model.bridge.rings {
            if let Role::Owner(rpl) = ring.config.role {
                let interface = model.bridge.ports[ring.ports[rpl as usize]].interface;
                found.push(format!("{} {} {}", ring.name, node.name, model[interface].name));
            }
        }
    }
    found
}

#[test]
fn the_ring_is_drilled_on_every_link_and_transit_node() {
    let plan = plan(RING);
    assert_eq!(owners(&plan), ["metro a to-f"]);
    for cut in [Cut::Carrier, Cut::Silent] {
        let cuts = plan.failures.iter().filter(|f| matches!(f, Failure::Link { cut: c, .. } if *c == cut));
        assert_eq!(cuts.count(), 6);
    }
    for node in ["b", "c", "e", "f"] {
        assert!(plan.failures.contains(&Failure::Node(node.into())));
    }
}

#[test]
fn the_ladder_is_figure_9_5_and_the_major_ring_carries_the_virtual_channel() {
    for (virtual_channel, carried) in [("true", "100, 4002"), ("false", "100")] {
        let plan =
            plan(&LADDER.replace("virtual_channel = true", &format!("virtual_channel = {virtual_channel}")));
        assert_eq!(owners(&plan), ["major a to-d", "sub e to-f"]);
        assert_eq!(model(&plan, "b").bridge.rings[0].vlans.to_string(), carried);
        for end in ["c", "d"] {
            let sub = &model(&plan, end).bridge.rings[1];
            assert_eq!((sub.ports.len(), sub.attached_to.clone(), sub.propagate_tc), (1, vec![0], true));
        }
    }
}

#[test]
fn a_wrong_ring_is_refused_with_the_remedy() {
    let managed = format!("{RING}management = true\n");
    let more_nodes: String = (7..=155).map(|number| format!("\"n{number}\", ")).collect();
    for (text, says) in [
        (RING.replace("rpl = \"a-f\"", "rpl = \"a-c\""), "not a link of the ring"),
        (RING.replace("rpl = \"a-f\"", ""), "rpl: missing"),
        (RING.replace("path = \"a-b-c-d-e-f-a\"", "path = \"f-a-b-c-d-e\""), "close the ring"),
        (RING.replace("path = \"a-b-c-d-e-f-a\"", "path = \"a-f-a\""), "three nodes"),
        (LADDER.replace("path = \"c-f-e-d\"", "path = \"c-f-e\""), "e is not in ring \"major\""),
        (format!("{RING}[[vlan]]\nid = 7\nhosts = [\"h1\"]"), "already untagged in VLAN 100"),
        (format!("{managed}[[vlan]]\nid = 7\nhosts = []\nmanagement = true"), "already in VLAN 100"),
        (managed.replace("nodes = [", &format!("nodes = [{more_nodes}")), "addresses for 154 nodes"),
        (
            managed.replace("name = \"h2\"", "name = \"h2\", address = \"192.0.2.103/24\""),
            "which host h2 has",
        ),
    ] {
        let bad = Plan::parse("lab", &text).unwrap_err().to_string();
        assert!(bad.contains(says), "{bad}");
    }
}
