//! Shared rings, and the LSPs that cross them.

use switchback_config::file::Problem;
use switchback_machines::rps::Direction::{Anticlockwise, Clockwise};
use switchback_machines::rps::{Mode, Tunnel};
use switchback_model::ServerLayer;

use crate::read;

const NODE_A: &str = r#"
version = 1
name = "a"
node_id = "10.0.0.1"

[[port]]
name = "east"
point_to_point = true
oam = { peer_node_id = "10.0.0.2", if_num = 1 }

[[port]]
name = "west"
point_to_point = true
oam = { peer_node_id = "10.0.0.6", if_num = 2 }

[[lsp]]
name = "lsp1"
ring = "metro"
egress = "d"
in_label = 1001
out_label = 4001

[[shared_ring]]
name = "metro"
nodes = ["a", "b", "c", "d", "e", "f"]
clockwise_port = "east"
anticlockwise_port = "west"
"#;

#[test]
fn labels_follow_from_the_node_list() {
    let model = read(NODE_A).unwrap();
    let ring = &model.shared_rings[0];
    assert_eq!((ring.config.mode, ring.ttl()), (Mode::Wrapping, 12));
    let to_d = &ring.egresses[3];
    assert_eq!(to_d.in_labels.map(|label| label.value()), [801_004, 801_204, 801_404, 801_604]);
    assert_eq!(to_d.out_labels.map(|label| label.value()), [802_004, 806_204, 806_404, 802_604]);
}

#[test]
fn a_label_that_is_set_replaces_only_its_own() {
    let labels = r#"labels = [{ tunnel = "RcW_d", node = "b", label = 77 }, { tunnel = "rap_d", node = "a", label = 88 }]"#;
    let model = read(&format!("{NODE_A}{labels}")).unwrap();
    let to_d = &model.shared_rings[0].egresses[3];
    assert_eq!(to_d.out_label(Tunnel::Working(Clockwise)).value(), 77);
    assert_eq!(to_d.in_labels.map(|label| label.value()), [801_004, 88, 801_404, 801_604]);
}

#[test]
fn an_lsp_takes_the_shorter_way_and_in_a_tie_both_ends_take_the_same_side() {
    for (this, egress, expected) in
        [("a", "c", Clockwise), ("a", "e", Anticlockwise), ("a", "d", Clockwise), ("d", "a", Anticlockwise)]
    {
        let text = NODE_A.replace("egress = \"d\"", &format!("egress = {egress:?}"));
        let model = read(&format!("{text}node = {this:?}")).unwrap();
        let ServerLayer::Ring(crossing) = model.lsps[0].over else { panic!("not on the ring") };
        assert_eq!(crossing.direction, expected, "{this} to {egress}");
    }
}

#[test]
fn each_mistake_names_its_key_and_remedy() {
    let add = |text: &str| format!("{NODE_A}{text}");
    let second_ring = add(&NODE_A[NODE_A.find("[[shared_ring]]").unwrap()..].replace("metro", "other"));
    for (text, key, words) in [
        (NODE_A.replace(r#", "c", "d", "e", "f""#, ""), "shared_ring.nodes", "list 3 to 127"),
        (NODE_A.replace(r#""f"]"#, r#""f", "a"]"#), "shared_ring.nodes", "lists a twice"),
        (NODE_A.replace("name = \"a\"", "name = \"x\""), "shared_ring.nodes", "not among"),
        (
            NODE_A.replace("port = \"west\"", "port = \"east\""),
            "shared_ring.anticlockwise_port",
            "other neighbour",
        ),
        (NODE_A.replace("egress = \"d\"", "egress = \"a\""), "lsp.egress", "is this node"),
        (NODE_A.replace("egress = \"d\"", "egress = \"q\""), "lsp.egress", "use one of a, b"),
        (NODE_A.replace("ring = \"metro\"", "ring = \"metr\""), "lsp.ring", "did you mean \"metro\""),
        (NODE_A.replace("1001", "801004"), "lsp.in_label", "duplicate label 801004"),
        (add("ids = [1, 2, 3]"), "shared_ring.ids", "3 IDs for 6 nodes"),
        (add("ids = [1, 2, 3, 4, 5, 128]"), "shared_ring.ids", "use 1 to 127"),
        (add("ids = [1, 2, 3, 4, 5, 5]"), "shared_ring.ids", "lists 5 twice"),
        (add("mode = \"steer\""), "shared_ring.mode", "\"steering\""),
        (add("wait_to_restore = \"13min\""), "shared_ring.wait_to_restore", "lab_timers"),
        (add("first_label = 1000000"), "shared_ring.first_label", "out of range"),
        (
            add(r#"labels = [{ tunnel = "cW_d", node = "b", label = 77 }]"#),
            "shared_ring.labels.tunnel",
            "RcW",
        ),
        (
            add(r#"interconnection = [{ name = "x", nodes = ["a"] }]"#),
            "shared_ring.interconnection.nodes",
            "two",
        ),
        (NODE_A.replace("lsp1", "metro"), "shared_ring.name", "rename one"),
        (second_ring, "shared_ring.ids", "shares a port"),
    ] {
        let problems = read(&text).expect_err(words).problems;
        let is_expected = |problem: &Problem| problem.key == key && problem.message.contains(words);
        assert!(problems.iter().any(is_expected), "{key}: {words}: {problems:?}");
    }
}

#[test]
fn the_manuals_node_file_is_valid() {
    let page = include_str!("../../../../docs/shared-rings.md");
    let file = page.split("```toml").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    assert_eq!(read(file).unwrap().shared_rings[0].config.mode, Mode::ShortWrapping);
}
