//! Lays an LSP along a route: its labels, its two ends and the transit nodes between.

use std::net::Ipv4Addr;
use std::time::Duration;

use switchback_machines::oam::{BfdConfig, Continuity};
use switchback_model::reader::Table;
use switchback_model::sections::oam::read_behaviour;
use switchback_model::timers::Timers;

use crate::Keys;
use crate::group::ends;
use crate::lock::{Part, Pool, Series, entry};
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

    /// Fills a node's `oam` table for one member of the paths that `key` and `numbers` identify.
    pub fn write(
        &self,
        table: &mut Keys,
        key: &str,
        (numbers, member): (&Series, u32),
        peer: Ipv4Addr,
        is_first_end: bool,
    ) {
        table.set_all(&self.keys).set("peer_node_id", peer).set(key, numbers.at(member));
        if let Continuity::Ccm(_) = self.continuity {
            // The members of a count share a MEG ID, and their MEP IDs count up.
            let [own, other] = if is_first_end { [1, 2] } else { [2, 1] };
            table.set("meg_id", meg_id(numbers.at(0)).as_str());
            table.set("mep_id", own + member).set("peer_mep_id", other + member);
        }
    }
}

pub(crate) const MEG_PREFIX: &str = "icc:SWBLAB";

/// The MEG ID of the CCMs on the path that has this number.
pub(crate) fn meg_id(number: u32) -> String {
    format!("{MEG_PREFIX}{number:07}")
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
        let (path, count) = (entry::lsp(self.name), self.count.unwrap_or(1));
        let (mut route, mut over) = (self.route.to_vec(), self.over.to_vec());
        if network.is_reversed(&path, ends(&route)) {
            route.reverse();
            over.reverse();
        }
        let stops: Vec<_> = route.iter().map(|&node| vec![node]).collect();
        let labels = network.take_labels(&path, &stops, count);
        let tunnels = network.numbers.take(&[Pool::Paths], &path, count);
        let [first_id, last_id] = ends(&route).map(|node| network.nodes[node].id);

        for Part { name, count, member } in
            Part::all(self.name, self.count, labels.iter().flatten().chain([&tunnels]))
        {
            // The west side and the east side of each node on the route.
            let mut sides = vec![[Keys::default(), Keys::default()]; route.len()];
            for (hop, &[west, east]) in route.array_windows().enumerate() {
                let [to_west, to_east] = labels[hop].each_ref().map(|labels| labels.at(member));
                let mut side = |node, neighbour, in_label, out_label| {
                    let mut side = Keys::default();
                    match over.get(hop).copied().flatten() {
                        Some(group) => side.set("over", group),
                        None => side.set("port", network.port(node, neighbour).as_str()),
                    };
                    side.set("in_label", in_label).set("out_label", out_label);
                    side
                };
                sides[hop][1] = side(west, east, to_west, to_east);
                sides[hop + 1][0] = side(east, west, to_east, to_west);
            }

            for (position, (&node, [west, east])) in route.iter().zip(&sides).enumerate() {
                let file = &mut network.nodes[node].file;
                if position == 0 || position == route.len() - 1 {
                    file.add_named("[[lsp]]", &name, count).set_all(west).set_all(east);
                    let peer = if position == 0 { last_id } else { first_id };
                    self.oam.write(
                        file.add("[lsp.oam]"),
                        "tunnel_num",
                        (&tunnels, member),
                        peer,
                        position == 0,
                    );
                } else {
                    let mut id = Keys::default();
                    id.set("west_node_id", first_id)
                        .set("east_node_id", last_id)
                        .set("tunnel_num", tunnels.at(member));
                    file.add_named("[[transit]]", &name, count)
                        .set("west", west)
                        .set("east", east)
                        .set("id", &id);
                }
            }
        }
    }
}
