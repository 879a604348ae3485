//! Lays an LSP along a route: its labels, its two ends and the transit nodes between.

use std::net::Ipv4Addr;
use std::time::Duration;

use switchback_machines::oam::{BfdConfig, Continuity};
use switchback_model::reader::Table;
use switchback_model::sections::oam::read_behaviour;
use switchback_model::timers::Timers;

use crate::Keys;
use crate::network::Network;

/// An `oam` table of a lab file: everything but the identifiers, which the lab derives.
#[derive(Clone)]
pub(crate) struct Oam {
    keys: Keys,
    continuity: Continuity,
}

impl Default for Oam {
    fn default() -> Self {
        Self { keys: Keys::default(), continuity: Continuity::Bfd(BfdConfig::default()) }
    }
}

impl Oam {
    pub fn read(parent: &Table, timers: Timers) -> Option<Self> {
        parent.table("oam", |table| {
            let derived = ["meg_id", "mep_id", "peer_mep_id", "discriminator"];
            table.refuse(&derived, "is derived by the lab; remove it");
            let (config, keys) = table.capture(|| read_behaviour(table, timers));
            Some(Self { keys: keys.into(), continuity: config.continuity })
        })
    }

    /// The same, but checking no more often than every `interval`.
    pub fn no_faster_than(&self, interval: Duration) -> Self {
        let mut slower = self.clone();
        match self.continuity {
            Continuity::Bfd(bfd) => _ = slower.keys.set("interval", bfd.interval.max(interval)),
            Continuity::Ccm(ccm) => _ = slower.keys.set("interval", ccm.period.duration().max(interval)),
            Continuity::Off => {}
        }
        slower
    }

    /// Fills a node's `oam` table for the path that `key = number` identifies.
    pub fn write(&self, table: &mut Keys, key: &str, number: u32, peer: Ipv4Addr, is_first_end: bool) {
        table.set_all(&self.keys).set("peer_node_id", peer).set(key, number);
        if let Continuity::Ccm(_) = self.continuity {
            let [own, other] = if is_first_end { [1, 2] } else { [2, 1] };
            table.set("meg_id", meg_id(number).as_str());
            table.set("mep_id", own).set("peer_mep_id", other);
        }
    }
}

/// The MEG ID of the CCMs on the path that has this number.
pub(crate) fn meg_id(number: u32) -> String {
    format!("icc:SWBLAB{number:07}")
}

/// One LSP, or with `count` that many side by side.
pub(crate) struct Lsp<'a> {
    pub name: &'a str,
    pub count: Option<u32>,
    pub route: &'a [usize],
    /// The group that carries each hop of the route, or `None` for the link.
    pub over: &'a [Option<&'a str>],
    pub oam: &'a Oam,
}

impl Lsp<'_> {
    pub fn write(&self, network: &mut Network) {
        let count = self.count.unwrap_or(1);
        // The west side and the east side of each node on the route.
        let mut sides = vec![[Keys::default(), Keys::default()]; self.route.len()];
        for (hop, &[west, east]) in self.route.array_windows().enumerate() {
            let [to_west, to_east] = [west, east].map(|node| network.take_labels(node, count));
            let mut side = |node, neighbour, in_label, out_label| {
                let mut side = Keys::default();
                match self.over.get(hop).copied().flatten() {
                    Some(group) => side.set("over", group),
                    None => side.set("port", network.port(node, neighbour).as_str()),
                };
                side.set("in_label", in_label).set("out_label", out_label);
                side
            };
            sides[hop][1] = side(west, east, to_west, to_east);
            sides[hop + 1][0] = side(east, west, to_east, to_west);
        }

        let tunnel = network.take_numbers(count);
        let last = self.route.len() - 1;
        let [first_id, last_id] = [0, last].map(|position| network.nodes[self.route[position]].id);
        for (position, (&node, [west, east])) in self.route.iter().zip(&sides).enumerate() {
            let file = &mut network.nodes[node].file;
            if position == 0 || position == last {
                file.add_named("[[lsp]]", self.name, self.count).set_all(west).set_all(east);
                let peer = if position == 0 { last_id } else { first_id };
                self.oam.write(file.add("[lsp.oam]"), "tunnel_num", tunnel, peer, position == 0);
            } else {
                let mut id = Keys::default();
                id.set("west_node_id", first_id).set("east_node_id", last_id).set("tunnel_num", tunnel);
                file.add_named("[[transit]]", self.name, self.count)
                    .set("west", west)
                    .set("east", east)
                    .set("id", &id);
            }
        }
    }
}
