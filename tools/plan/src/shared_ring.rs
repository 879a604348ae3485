//! `[[shared_ring]]`: MPLS-TP shared rings, and the groups that join them.

use switchback_machines::rps::{Direction, NodeId, Sides, Tunnel};
use switchback_model::reader::{Name, Names, Table};
use switchback_model::sections::shared_ring::{read_behaviour, read_ids, read_nodes};

use crate::lock::{Pool, Series, entry};
use crate::lsp::Oam;
use crate::network::Network;
use crate::ring_labels::{Egress, RingLabels};
use crate::ring_lsp::RingLsps;
use crate::{Cut, Failure, Keys, Lock, Toml};

pub(crate) struct SharedRings {
    pub names: Names<usize>,
    /// `None` for a ring that has errors.
    pub list: Vec<Option<Ring>>,
    pub lsps: RingLsps,
}

pub(crate) struct Ring {
    pub name: String,
    /// Clockwise.
    pub nodes: Vec<usize>,
    ids: Vec<NodeId>,
    labels: RingLabels,
    /// What the lab file says for every node's file.
    settings: Keys,
}

impl SharedRings {
    pub fn read(top: &Table, network: &mut Network) -> Self {
        let mut rings =
            Self { names: Names::new("shared ring"), list: Vec::new(), lsps: RingLsps::default() };
        top.each("shared_ring", |table| {
            let ring = rings.read_ring(table, network);
            table.each("lsp", |table| rings.lsps.read(table, network, ring.as_ref()));
            rings.list.push(ring);
        });
        for ring in rings.list.iter().flatten() {
            ring.write(network, &rings);
        }
        rings
    }

    fn read_ring(&mut self, table: &Table, network: &mut Network) -> Option<Ring> {
        let name = table.get(table.required("name", "\"metro\"")).map(|Name(name)| name);
        let name = name.filter(|name| self.names.declare(table, "name", name, self.list.len()).is_some());
        let names = read_nodes(table);
        let ids = read_ids(table, names.as_ref().map(Vec::len));
        let ((_, labels), settings) =
            table.capture(|| (read_behaviour(table, network.timers), RingLabels::read(table)));
        let oam = Oam::read(table, network.timers).unwrap_or_else(|| network.oam.clone());

        let nodes: Result<Vec<usize>, _> = names?.iter().map(|name| network.node_names.find(name)).collect();
        let nodes = nodes.and_then(|nodes| {
            spans(&nodes).try_for_each(|span| network.check_route(&span))?;
            Ok(nodes)
        });
        let nodes = nodes.map_err(|why| table.error("nodes", why)).ok()?;
        let name = name?;
        let (pool, members) = (Pool::RingIds(name.clone()), network.names(&nodes));
        let members: Vec<_> = members.iter().map(|node| entry::node(node)).collect();
        let Some(ids) = ids.or_else(|| self.derived_ids(&network.numbers.old, &pool, &nodes, &members))
        else {
            table.error(
                "nodes",
                "with the rings that it touches and the IDs that were freed, this has more than 127 nodes; \
                 give each ring `ids`, or export with `--reuse-freed`",
            );
            return None;
        };
        for (member, id) in members.iter().zip(&ids) {
            network.numbers.hold(&pool, member, Series::new(id.value().into(), 1));
        }
        for span in spans(&nodes) {
            network.watch_link(span, &oam);
        }
        Some(Ring { name, nodes, ids, labels, settings: settings.into() })
    }

    /// A node that is new to the ring gets an ID that no adjoining ring has, so that labels differ and a shared span
    /// can tell the rings apart. Nor does it get one that any ring has freed, whose labels a node may still have.
    fn derived_ids(
        &self,
        lock: &Lock,
        pool: &Pool,
        nodes: &[usize],
        members: &[String],
    ) -> Option<Vec<NodeId>> {
        let adjoining =
            self.list.iter().flatten().filter(|ring| ring.nodes.iter().any(|node| nodes.contains(node)));
        let used: Vec<NodeId> = adjoining.flat_map(|ring| ring.ids.iter().copied()).collect();
        let rings = lock.pools.iter().filter(|(other, _)| matches!(other, Pool::RingIds(_)));
        let locked: Vec<_> = rings
            .map(|(other, ledger)| {
                let is_near = other == pool || members.iter().any(|member| ledger.held.contains_key(member));
                if is_near { &ledger.used } else { &ledger.freed }
            })
            .collect();
        let is_unused =
            |id: &NodeId| !used.contains(id) && !locked.iter().any(|ids| ids.contains(&id.value().into()));
        let mut unused = (1..).map_while(NodeId::new).filter(is_unused);
        let id = |member: &String| match lock.get(pool, member) {
            Some(held) => NodeId::new(held.at(0) as u8),
            None => unused.next(),
        };
        members.iter().map(id).collect()
    }

    /// Each way to lose a span or a node.
    pub fn failures(&self, network: &Network) -> Vec<Failure> {
        let mut failures = Vec::new();
        for ring in self.list.iter().flatten() {
            for span in spans(&ring.nodes) {
                let [a, b] = span.map(|node| &network.nodes[node].name);
                let cut = |cut| Failure::Link { a: a.clone(), b: b.clone(), cut };
                failures.extend([Cut::Carrier, Cut::Silent].map(cut));
            }
            for name in network.names(&ring.nodes) {
                failures.extend([Failure::Node(name.clone()), Failure::SilentNode(name)]);
            }
        }
        failures
    }
}

fn spans(nodes: &[usize]) -> impl Iterator<Item = [usize; 2]> {
    nodes.iter().zip(nodes.iter().cycle().skip(1)).map(|(a, b)| [*a, *b])
}

impl Ring {
    /// The nodes that it has in common with another ring, in the order in which the lab got them.
    pub fn shared_with(&self, network: &Network, other: &Self) -> Vec<usize> {
        let mut shared: Vec<_> =
            self.nodes.iter().copied().filter(|node| other.nodes.contains(node)).collect();
        shared.sort_by_key(|&node| network.nodes[node].mac_number);
        shared
    }

    /// Every other node, going round from `start`.
    pub fn round_from(&self, start: usize, direction: Direction) -> Vec<usize> {
        let mut nodes = self.nodes.clone();
        if direction == Direction::Anticlockwise {
            nodes.reverse();
        }
        let at = nodes.iter().position(|node| *node == start).unwrap_or_default();
        nodes.rotate_left(at);
        nodes.split_off(1)
    }

    /// Each pair of nodes that joins it to another ring, with its egress number, in the order of those.
    fn interconnections(&self, network: &mut Network, rings: &SharedRings) -> Vec<(u32, Vec<usize>)> {
        let mut pairs: Vec<_> =
            rings.list.iter().flatten().map(|other| self.shared_with(network, other)).collect();
        pairs.retain(|shared| shared.len() == 2);
        pairs.sort_unstable();
        pairs.dedup();
        let number = |pair: Vec<usize>| {
            let entry = entry::interconnection([0, 1].map(|end| network.nodes[pair[end]].name.as_str()));
            (network.numbers.take(&[Pool::Interconnections(self.name.clone())], &entry, 1).at(0), pair)
        };
        let mut numbered: Vec<_> = pairs.into_iter().map(number).collect();
        numbered.sort_unstable();
        numbered
    }

    fn write(&self, network: &mut Network, rings: &SharedRings) {
        let pairs = self.interconnections(network, rings);
        let ids = self.ids.iter().map(|id| u32::from(id.value()));
        let members: Vec<Egress> = network.names(&self.nodes).into_iter().zip(ids).collect();
        let groups: Vec<Egress> = pairs.iter().map(|(number, pair)| (network.spell(pair), *number)).collect();
        let mut settings = self.settings.clone();
        if let Some(labels) = self.labels.keeping(&members, &groups) {
            settings.set("labels", labels);
        }
        let names = |nodes: &[usize]| Toml::list(network.names(nodes).iter().map(String::as_str));
        let mut layout = Keys::default();
        layout
            .set("nodes", names(&self.nodes))
            .set("ids", Toml::list(self.ids.iter().map(|id| u32::from(id.value()))));
        if !pairs.is_empty() {
            let group = |(_, pair): &(u32, Vec<usize>)| {
                Toml::from(
                    &*Keys::default().set("name", network.spell(pair).as_str()).set("nodes", names(pair)),
                )
            };
            layout.set("interconnection", Toml::list(pairs.iter().map(group)));
        }
        for (&node, member) in self.nodes.iter().zip(&members) {
            let egresses = members.iter().chain(&groups);
            let labels =
                egresses.flat_map(|egress| Tunnel::ALL.map(|tunnel| self.labels.get(member, tunnel, egress)));
            network.static_labels.note_ring_labels(node, &self.name, labels);
            let ports = Sides::from_fn(|side| network.port(node, self.round_from(node, side)[0]));
            let entry =
                network.nodes[node].file.add_named("[[shared_ring]]", &self.name, None).set_all(&layout);
            entry
                .set("clockwise_port", ports.clockwise.as_str())
                .set("anticlockwise_port", ports.anticlockwise.as_str());
            entry.set_all(&settings);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Cut, Failure, Plan};

    const RING: &str = include_str!("../../../examples/msrp-wrapping.toml");
    const TWO_RINGS: &str = include_str!("../../../examples/msrp-interconnected.toml");

    fn failed_nodes(plan: &Plan) -> String {
        let node =
            |failure: &Failure| if let Failure::Node(name) = failure { name.clone() } else { String::new() };
        plan.failures.iter().map(node).collect()
    }

    fn cuts(plan: &Plan, kind: Cut) -> usize {
        plan.failures
            .iter()
            .filter(|failure| matches!(failure, Failure::Link { cut, .. } if *cut == kind))
            .count()
    }

    #[test]
    fn a_drill_cuts_every_span_and_fails_every_node_but_the_ends() {
        for (text, spans, nodes) in [(RING, 6, "bcef"), (TWO_RINGS, 11, "abcefghj")] {
            let plan = Plan::parse("ring", text).unwrap();
            assert_eq!([Cut::Carrier, Cut::Silent].map(|kind| cuts(&plan, kind)), [spans; 2]);
            assert_eq!(failed_nodes(&plan), nodes);
        }
    }

    #[test]
    fn both_nodes_of_a_group_stitch_an_lsp_with_the_same_labels() {
        let plan = Plan::parse("rings", TWO_RINGS).unwrap();
        assert_eq!(plan.services[0].working.join("-"), "d-e-f-g-h-i");
        let [a, f] = ["a", "f"].map(|name| plan.node(name).unwrap().file.model().unwrap().transits);
        assert_eq!((a.len(), a), (1, f));
    }

    #[test]
    fn each_mistake_names_its_key() {
        for (text, key, words) in [
            (RING.replace("e-f-a\"]", "e-f\"]"), "shared_ring.nodes", "no link f-a"),
            (RING.replace("[\"e\", \"d\"]", "[\"d\", \"d\"]"), "shared_ring.lsp.ends", "two nodes"),
            (format!("{RING}over = \"metro\""), "service.over", ""),
            (
                RING.replace("ring = \"metro\"\ndirection = \"clockwise\"", "lsp = \"lsp2\""),
                "service.lsp",
                "ends at e and d",
            ),
            (TWO_RINGS.replace("[\"south\", \"north\"]", "\"south\""), "service.ring", "i is not on south"),
            (TWO_RINGS.replace("at = \"d\"", "at = \"f\""), "service.ring", "leave that ring out"),
        ] {
            let problems = Plan::parse("ring", &text).expect_err(words).problems;
            assert!(problems[0].key == key && problems[0].message.contains(words), "{problems:?}");
        }
    }
}
