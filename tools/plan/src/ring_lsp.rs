//! Lays an LSP across one shared ring, or across several that are interconnected.

use switchback_machines::rps::Direction;
use switchback_model::limits::MAX_LABELS;
use switchback_model::reader::{Name, Names, OneOrMore, Table};
use switchback_model::sections::shared_ring::read_direction;

use crate::Keys;
use crate::group::{ends, oriented};
use crate::lock::{Part, Series, entry};
use crate::lsp::Oam;
use crate::network::Network;
use crate::service::Way;
use crate::shared_ring::{Ring, SharedRings};

/// The entries of `[[shared_ring.lsp]]`.
pub(crate) struct RingLsps {
    names: Names<usize>,
    /// Each with its `count`, and `None` if it has errors.
    list: Vec<Option<(Way, Option<u32>)>>,
}

impl Default for RingLsps {
    fn default() -> Self {
        Self { names: Names::new("ring LSP"), list: Vec::new() }
    }
}

impl RingLsps {
    pub fn read(&mut self, table: &Table, network: &mut Network, ring: Option<&Ring>) {
        let name = table.get(table.required("name", "\"lsp1\"")).map(|Name(name)| name);
        let name = name.filter(|name| self.names.declare(table, "name", name, self.list.len()).is_some());
        let count = table.number("count", 1..=MAX_LABELS as u32);
        let ends =
            table.get_with(table.required("ends", "[\"a\", \"d\"]"), |names: Vec<String>| match &names[..] {
                [a, b] if a != b => Ok([network.node_names.find(a)?, network.node_names.find(b)?]),
                _ => Err("an LSP has two ends; name two nodes of the ring".into()),
            });
        let (direction, oam) = (read_direction(table), Oam::read(table, network.timers));

        let lsp = name.zip(ends).zip(ring).and_then(|((name, ends), ring)| {
            let course =
                Course::new(network, vec![ring], ends, direction).map_err(|why| table.error("ends", why));
            Some((course.ok()?.write(network, &name, count, oam.as_ref()), count))
        });
        self.list.push(lsp);
    }
}

/// What a service says of rings: `ring` and `direction`, or `lsp`.
pub(crate) enum RingChoice<'a> {
    OwnLsp(Vec<&'a Ring>, Option<Direction>),
    Declared(&'a Way, Option<u32>),
}

impl<'a> RingChoice<'a> {
    pub fn is_made(table: &Table) -> bool {
        table.has("ring") || table.has("lsp")
    }

    pub fn read(table: &Table, rings: &'a SharedRings) -> Option<Self> {
        let crossed = table.get_with("ring", |OneOrMore::<String>(names)| {
            names.iter().map(|name| Ok(rings.list[rings.names.find(name)?].as_ref())).collect()
        });
        let declared =
            table.get_with("lsp", |name: String| Ok(rings.lsps.list[rings.lsps.names.find(&name)?].as_ref()));
        let direction = read_direction(table);
        match (table.has("ring"), table.has("lsp")) {
            (true, _) => table.refuse(&["over", "path", "lsp"], "contradicts `ring`; remove one of them"),
            (_, true) => {
                table.refuse(&["over", "path", "direction"], "contradicts `lsp`; remove one of them")
            }
            _ => table.refuse(&["direction"], "is for a service on a shared ring; add `ring`, or remove it"),
        }
        let own = crossed.and_then(|crossed: Option<_>| Some(Self::OwnLsp(crossed?, direction)));
        own.or(declared.flatten().map(|(way, count)| Self::Declared(way, *count)))
    }

    /// The way between `nodes` for a service, or for `count` of them.
    pub fn way(
        self,
        table: &Table,
        network: &mut Network,
        service: &str,
        count: Option<u32>,
        nodes: [usize; 2],
    ) -> Option<Way> {
        let (key, why) = match self {
            Self::OwnLsp(rings, direction) => match Course::new(network, rings, nodes, direction) {
                Ok(course) => return Some(course.write(network, &format!("{service}-lsp"), None, None)),
                Err(why) => ("ring", why),
            },
            Self::Declared(_, Some(lsps)) if count != Some(lsps) => {
                ("lsp", format!("there are {lsps} of it; give the service `count = {lsps}`"))
            }
            Self::Declared(way, _) => {
                match oriented(&way.working, nodes).zip(oriented(&way.protection, nodes)) {
                    Some((working, protection)) => {
                        return Some(Way {
                            carrier: way.carrier.clone(),
                            is_counted: way.is_counted,
                            working,
                            protection,
                        });
                    }
                    None => {
                        let ends = network.names(&ends(&way.working)).join(" and ");
                        (
                            "lsp",
                            format!(
                                "ends at {ends}, and the hosts are elsewhere; name an LSP between their nodes"
                            ),
                        )
                    }
                }
            }
        };
        table.error(key, why);
        None
    }
}

/// The rings that an LSP crosses, in order.
#[derive(Clone)]
struct Course<'a> {
    rings: Vec<&'a Ring>,
    /// The first end, the nodes that each ring shares with the next, and the last end.
    stops: Vec<Vec<usize>>,
    /// From the first end. RFC 8227 section 4.4.2 asks for the same one on every ring.
    direction: Direction,
}

impl<'a> Course<'a> {
    fn new(
        network: &Network,
        rings: Vec<&'a Ring>,
        ends: [usize; 2],
        direction: Option<Direction>,
    ) -> Result<Self, String> {
        let mut stops = vec![vec![ends[0]]];
        for [ring, next] in rings.array_windows() {
            let shared = ring.shared_with(network, next);
            if !(1..=2).contains(&shared.len()) {
                let (ring, next, count) = (&ring.name, &next.name, shared.len());
                return Err(format!(
                    "{ring} and {next} have {count} nodes in common; rings are joined by one or two"
                ));
            }
            stops.push(shared);
        }
        stops.push(vec![ends[1]]);
        for (ring, [from, to]) in rings.iter().zip(stops.array_windows()) {
            let name = |node: &usize| &network.nodes[*node].name;
            if let Some(node) = from.iter().chain(to).find(|node| !ring.nodes.contains(node)) {
                return Err(format!(
                    "{} is not on {}; name each ring from one end to the other",
                    name(node),
                    ring.name
                ));
            }
            if let Some(node) = from.iter().find(|node| to.contains(node)) {
                return Err(format!(
                    "would enter and leave {} at {}; leave that ring out",
                    ring.name,
                    name(node)
                ));
            }
        }
        let mut course = Self { rings, stops, direction: Direction::Clockwise };
        let shorter = Direction::BOTH.into_iter().min_by_key(|direction| course.route(*direction).len());
        course.direction = direction.or(shorter).unwrap_or(course.direction);
        Ok(course)
    }

    fn route(&self, direction: Direction) -> Vec<usize> {
        let mut route = self.stops[0].clone();
        for (ring, stop) in self.rings.iter().zip(&self.stops[1..]) {
            let onward = ring.round_from(route[route.len() - 1], direction);
            route.extend(onward.split_inclusive(|node| stop.contains(node)).next().unwrap_or_default());
        }
        route
    }

    fn write(&self, network: &mut Network, name: &str, count: Option<u32>, oam: Option<&Oam>) -> Way {
        let path = entry::lsp(name);
        let mut course = self.clone();
        if network.is_reversed(&path, [0, self.stops.len() - 1].map(|end| self.stops[end][0])) {
            course.rings.reverse();
            course.stops.reverse();
            course.direction = self.direction.opposite();
        }
        let labels = network.take_labels(&path, &course.stops, count.unwrap_or(1));
        let tunnels = network.take_path_numbers(&path, count.unwrap_or(1), oam.is_some());
        for part in Part::all(name, count, labels.iter().flatten().chain([&tunnels])) {
            course.write_part(network, &part, &labels, oam.map(|oam| (oam, &tunnels)));
        }
        Way {
            carrier: name.into(),
            is_counted: count.is_some(),
            working: self.route(self.direction),
            protection: self.route(self.direction.opposite()),
        }
    }

    fn write_part(
        &self,
        network: &mut Network,
        part: &Part,
        labels: &[[Series; 2]],
        oam: Option<(&Oam, &Series)>,
    ) {
        let &Part { ref name, count, member } = part;
        // The west side and the east side of each stop.
        let mut sides = vec![[Keys::default(), Keys::default()]; self.stops.len()];
        for (hop, (ring, [west, east])) in self.rings.iter().zip(self.stops.array_windows()).enumerate() {
            let [to_west, to_east] = labels[hop].each_ref().map(|labels| labels.at(member));
            let side = |own: &[usize], far: &[usize], direction: Direction, labels: [u32; 2]| {
                let mut side = Keys::default();
                side.set("ring", ring.name.as_str()).set("egress", network.spell(far).as_str());
                side.set("direction", direction.to_string().as_str());
                side.set("in_label", labels[0]).set("out_label", labels[1]);
                if own.len() > 1 {
                    side.set("interconnection", network.spell(own).as_str());
                }
                side
            };
            sides[hop][1] = side(west, east, self.direction, [to_west, to_east]);
            sides[hop + 1][0] = side(east, west, self.direction.opposite(), [to_east, to_west]);
        }

        let last = self.stops.len() - 1;
        for (position, (stop, [west, east])) in self.stops.iter().zip(&sides).enumerate() {
            let peer = network.nodes[self.stops[last - position][0]].id;
            for &node in stop {
                let file = &mut network.nodes[node].file;
                if position != 0 && position != last {
                    file.add_named("[[transit]]", name, count).set("west", west).set("east", east);
                    continue;
                }
                let entry = file.add_named("[[lsp]]", name, count).set_all(west).set_all(east);
                if last > 1 {
                    // Enough for a hand-over in each group. A frame that neither node can deliver goes no further.
                    entry.set("ttl", 2 * last as u32);
                }
                if let Some((oam, tunnels)) = oam {
                    oam.write(file.add("[lsp.oam]"), "tunnel_num", (tunnels, member), peer, position == 0);
                }
            }
        }
    }
}
