//! Two customers whose fibres are swapped, where their labels are equal and no file has identifiers.

use std::collections::HashSet;

use switchback_api::Topic;
use switchback_api::snapshot::MepStatus;
use switchback_machines::oam::{Defect, Verification};
use switchback_sim::{Network, NodeId, Port};
use switchback_wire::Mac;

use crate::harness::{model, ms};

/// Node `a` is cabled to `b`, and `c` to `d`.
struct Pairs {
    network: Network,
    nodes: [NodeId; 4],
}

impl Pairs {
    /// `oam` goes into each LSP.
    fn up(oam: &str, service_keys: &str) -> Self {
        let mut network = Network::new(1);
        let nodes = ["a", "b", "c", "d"].map(|name| {
            let text = format!(
                r#"version = 1
                name = "{name}"
                port = [{{ name = "w", point_to_point = true }}, {{ name = "p", point_to_point = true }}]
                lsp = [
                    {{ name = "working", port = "w", in_label = 100, out_label = 100 {oam} }},
                    {{ name = "protection", port = "p", in_label = 101, out_label = 101 {oam} }},
                ]
                group = [{{ name = "g", working = "working", protection = "protection", type = "1+1" }}]
                service = [{{ name = "s", interface = "c", over = "g", in_label = 50, out_label = 50 {service_keys} }}]"#
            );
            let port = |name: &str| Port { address: Mac([2, 0, 0, 0, 0, 1]), mtu: if name == "c" { 1500 } else { 1600 } };
            network.add(model(name, &text), port)
        });
        let mut pairs = Self { network, nodes };
        for port in ["w", "p"] {
            pairs.cable(port, [(0, 1), (2, 3)]);
        }
        nodes.into_iter().for_each(|node| pairs.network.power_on(node).unwrap());
        pairs.network.run(ms(2000));
        assert_eq!(pairs.deliveries(), STRAIGHT);
        pairs
    }

    fn cable(&mut self, port: &str, pairs: [(usize, usize); 2]) {
        for (near, far) in pairs {
            let [near, far] = [near, far].map(|node| self.network.end(self.nodes[node], port).unwrap());
            self.network.connect(near, far);
        }
    }

    /// Who gets the frames of each customer, as (sender, receiver).
    fn deliveries(&mut self) -> Vec<(u8, usize)> {
        self.network.delivered();
        for (number, node) in (0..).zip(self.nodes) {
            let frame = [&[2, 0, 0, 0, 0, 9, 2, 0, 0, 0, 0, number, 0x88, 0xb6][..], &[0; 46]].concat();
            self.network.inject(self.network.end(node, "c").unwrap(), frame);
        }
        self.network.run(ms(1));
        let delivered = self.network.delivered();
        let mut pairs: Vec<_> = delivered.iter().map(|it| (it.frame[11], it.from.node.index())).collect();
        pairs.sort_unstable();
        pairs
    }

    #[track_caller]
    fn assert_keeps_to(&mut self, expected: &[(u8, usize)]) {
        for round in 0..200 {
            assert_eq!(self.deliveries(), expected, "round {round}");
            self.network.run(ms(97));
        }
    }

    fn ends(&mut self, node: usize) -> Vec<MepStatus> {
        let snapshot = self.network.snapshot(self.nodes[node], &[Topic::Oam]).unwrap();
        snapshot.oam.into_iter().map(|end| end.status).collect()
    }
}

const STRAIGHT: [(u8, usize); 4] = [(0, 1), (1, 0), (2, 3), (3, 2)];
const CROSSED: [(u8, usize); 4] = [(0, 3), (1, 2), (2, 1), (3, 0)];

#[test]
fn every_session_has_a_discriminator_of_its_own_and_a_learned_peer() {
    let mut pairs = Pairs::up(", oam = {}", "");
    let ends: Vec<_> = (0..4).flat_map(|node| pairs.ends(node)).collect();
    assert_eq!(ends.iter().map(|end| end.bfd.unwrap().discriminator).collect::<HashSet<_>>().len(), 8);
    assert!(ends.iter().all(|end| end.verification == Some(Verification::Learned)));
}

#[test]
fn a_swap_is_blocked_for_good_and_through_a_reboot_of_every_node() {
    for (oam, service_keys) in
        [("", ""), (", oam = {}", ""), (", oam.bfd_mode = \"independent\"", ""), ("", ", hitless = true")]
    {
        let mut pairs = Pairs::up(oam, service_keys);
        pairs.cable("w", [(0, 3), (2, 1)]);
        pairs.network.run(ms(12));
        pairs.assert_keeps_to(&STRAIGHT);
        assert_eq!(pairs.ends(0)[0].defects[0], Defect::Misconnectivity);

        pairs.cable("p", [(0, 3), (2, 1)]);
        pairs.network.run(ms(12));
        pairs.assert_keeps_to(&[]);
        for node in pairs.nodes {
            pairs.network.kill_daemon(node);
            pairs.network.start_daemon(node, false);
        }
        pairs.assert_keeps_to(&[]);
        pairs.nodes.into_iter().for_each(|node| pairs.network.power_off(node));
        pairs.nodes.into_iter().for_each(|node| pairs.network.power_on(node).unwrap());
        pairs.network.run(ms(1));
        pairs.assert_keeps_to(&[]);

        for port in ["w", "p"] {
            pairs.cable(port, [(0, 1), (2, 3)]);
        }
        pairs.network.run(ms(6000));
        pairs.assert_keeps_to(&STRAIGHT);
    }
}

#[test]
fn an_operator_accepts_new_peers_by_group_by_port_or_one_by_one() {
    let mut pairs = Pairs::up("", "");
    let refusal = pairs.network.command(pairs.nodes[0], "g", "accept-peer", None).unwrap_err();
    assert!(refusal.contains("none to accept"), "{refusal}");
    for port in ["w", "p"] {
        pairs.cable(port, [(0, 3), (2, 1)]);
    }
    pairs.network.run(ms(2000));
    for (node, names) in
        pairs.nodes.into_iter().zip([&["g"][..], &["w", "p"], &["working", "protection"], &["g"]])
    {
        for name in names {
            pairs.network.command(node, name, "accept-peer", None).unwrap();
        }
        pairs.network.run(ms(2000));
    }
    pairs.network.run(ms(5000));
    pairs.assert_keeps_to(&CROSSED);
    assert!((0..4).flat_map(|node| pairs.ends(node)).all(|end| end.ready));
}
