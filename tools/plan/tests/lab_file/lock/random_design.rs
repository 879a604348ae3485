//! A lab file with every kind of entry, which can be edited at random.

use std::collections::BTreeSet;

use fastrand::Rng;

/// Each part of the design follows from a seed of its own, so a new seed is an edit of that part alone.
#[derive(Clone)]
pub struct Design([u64; 40]);

/// The text under construction.
struct Draft<'a> {
    seeds: std::slice::Iter<'a, u64>,
    links: BTreeSet<[String; 2]>,
    /// Each with its key.
    entries: Vec<(&'static str, String)>,
}

const CCM: &str = "oam = { continuity = 'ccm', interval = '10ms' }";

impl Design {
    pub fn new(random: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| random.u64(..)))
    }

    pub fn edited(&self, random: &mut Rng) -> Self {
        let mut edited = self.clone();
        for _ in 0..random.usize(1..8) {
            edited.0[random.usize(..self.0.len())] = random.u64(..);
        }
        edited
    }

    /// `order` shuffles every list, and turns paths round.
    pub fn text(&self, order: &mut Rng) -> String {
        let mut draft = Draft { seeds: self.0.iter(), links: BTreeSet::new(), entries: Vec::new() };
        (0..3).for_each(|number| draft.add_group(number, order));
        (0..2).for_each(|number| draft.add_path(number, order));
        draft.add_shared_rings(order);
        draft.add_link_settings(order);
        draft.add_ethernet_rings(order);

        let mut nodes = Vec::from_iter(draft.links.iter().flatten().collect::<BTreeSet<_>>());
        let mut links: Vec<_> = draft.links.iter().map(|link| either_way(link, order).join("-")).collect();
        order.shuffle(&mut nodes);
        order.shuffle(&mut links);
        order.shuffle(&mut draft.entries);
        let mut text = format!("version = 1\nnodes = {nodes:?}\nlinks = {links:?}\n");
        for key in ["hosts", "link", "group", "service", "shared_ring", "ethernet_ring", "vlan"] {
            let entries = draft.entries.iter().filter(|entry| entry.0 == key);
            text += &format!(
                "{key} = [\n{}]\n",
                entries.map(|(_, keys)| format!("  {{ {keys} }},\n")).collect::<String>()
            );
        }
        text
    }
}

fn either_way(route: &[String], order: &mut Rng) -> Vec<String> {
    if order.bool() { route.to_vec() } else { route.iter().rev().cloned().collect() }
}

fn some_of(random: &mut Rng, nodes: &str) -> Vec<String> {
    nodes.split(' ').filter(|_| random.u8(..3) > 0).map(String::from).collect()
}

impl Draft<'_> {
    fn part(&mut self) -> Rng {
        Rng::with_seed(*self.seeds.next().expect("a design has a seed for each part"))
    }

    fn count(&mut self) -> String {
        let count = self.part().u32(..6);
        if count == 0 { String::new() } else { format!(", count = {count}") }
    }

    fn chain(&mut self, route: &[String], order: &mut Rng) -> String {
        self.links.extend(route.array_windows().map(|[a, b]| [a.min(b).clone(), a.max(b).clone()]));
        either_way(route, order).join("-")
    }

    fn route(&mut self, ends: &[String; 2], order: &mut Rng) -> String {
        let mut random = self.part();
        let mut between: Vec<_> =
            (0..8).map(|node| format!("m{node}")).filter(|node| !ends.contains(node)).collect();
        random.shuffle(&mut between);
        self.chain(&[&ends[..1], &between[..random.usize(..3)], &ends[1..]].concat(), order)
    }

    /// The two ends of an entry, unless the design lacks it.
    fn ends(&mut self) -> Option<[String; 2]> {
        let mut random = self.part();
        let first = random.u8(..4);
        (random.u8(..4) > 0).then(|| [first, (first + random.u8(1..4)) % 4].map(|node| format!("m{node}")))
    }

    fn add_service(&mut self, name: &str, ends: &[String; 2], keys: &str, order: &mut Rng) {
        let hosts = [0, 1].map(|end| format!("{name}h{end}"));
        for (host, node) in hosts.iter().zip(ends) {
            self.entries.push(("hosts", format!("name = '{host}', at = '{node}'")));
        }
        self.entries.push((
            "service",
            format!("name = '{name}', hosts = {:?}, vlan = 10, {keys}", either_way(&hosts, order)),
        ));
    }

    /// An entry that is left out takes the same seeds, so that the parts after it keep theirs.
    fn skip(&mut self, parts: usize) {
        self.seeds.nth(parts - 1);
    }

    fn add_group(&mut self, number: u32, order: &mut Rng) {
        let Some(ends) = self.ends() else { return self.skip(4) };
        let (working, protection, count) = (self.route(&ends, order), self.route(&ends, order), self.count());
        let mut random = self.part();
        let [own, service] = [(); 2].map(|()| if random.bool() { format!(", {CCM}") } else { String::new() });
        let keys =
            format!("name = 'g{number}', working = '{working}', protection = '{protection}'{count}{own}");
        self.entries.push(("group", keys));
        if random.u8(..4) > 0 {
            self.add_service(
                &format!("s{number}"),
                &ends,
                &format!("over = 'g{number}'{count}{service}"),
                order,
            );
        }
    }

    fn add_path(&mut self, number: u32, order: &mut Rng) {
        let Some(ends) = self.ends() else { return self.skip(2) };
        let keys = format!("path = '{}'{}", self.route(&ends, order), self.count());
        self.add_service(&format!("p{number}"), &ends, &keys, order);
    }

    /// The core, and two rings that each share one or two nodes with it.
    fn add_shared_rings(&mut self, order: &mut Rng) {
        let mut present = Vec::new();
        for (name, always, sometimes) in
            [("core", "m0 m2 m4", "m1 m3"), ("north", "m0 m5 m6", "m1 m7"), ("south", "m2 m8 m9", "m3")]
        {
            let (mut random, count) = (self.part(), self.count());
            if self.part().u8(..4) == 0 {
                continue;
            }
            let always: Vec<_> = always.split(' ').map(String::from).collect();
            let mut nodes = [always.clone(), some_of(&mut random, sometimes)].concat();
            random.shuffle(&mut nodes);
            self.chain(&[&nodes[..], &nodes[..1]].concat(), order);
            nodes.rotate_left(order.usize(..3));
            let ends = [always[1].clone(), always[2].clone()];
            let lsp = format!("name = 'on{name}', ends = {:?}, {CCM}{count}", either_way(&ends, order));
            self.entries.push((
                "shared_ring",
                format!("name = '{name}', nodes = {nodes:?}, {CCM}, lsp = [{{ {lsp} }}]"),
            ));
            self.add_service(name, &ends, &format!("lsp = 'on{name}'{count}"), order);
            present.push(name);
        }
        if self.part().u8(..4) > 0 && present.starts_with(&["core", "north"]) {
            let (hosts, rings) = if order.bool() {
                ("'x0', 'x1'", "'core', 'north'")
            } else {
                ("'x1', 'x0'", "'north', 'core'")
            };
            self.entries.extend(
                ["name = 'x0', at = 'm4'", "name = 'x1', at = 'm5'"].map(|host| ("hosts", host.into())),
            );
            self.entries.push(("service", format!("name = 'across', hosts = [{hosts}], ring = [{rings}]")));
        }
    }

    fn add_link_settings(&mut self, order: &mut Rng) {
        for (link, keys) in [(["m0", "m3"], CCM), (["m1", "m2"], "point_to_point = false")] {
            if self.part().bool() {
                let between = self.chain(&link.map(String::from), order);
                self.entries.push(("link", format!("between = '{between}', {keys}")));
            }
        }
    }

    fn add_ethernet_rings(&mut self, order: &mut Rng) {
        let management = self.part().bool();
        for number in 0..2 {
            let mut random = self.part();
            if self.part().u8(..4) == 0 {
                continue;
            }
            let mut nodes =
                [["e0", "e1", "e2"].map(String::from).to_vec(), some_of(&mut random, "e3 e4")].concat();
            random.shuffle(&mut nodes[2..]);
            nodes.rotate_left(order.usize(..3));
            let (path, vlan) = (self.chain(&[&nodes[..], &nodes[..1]].concat(), order), 100 + number);
            self.entries.push((
                "ethernet_ring",
                format!("name = 'r{number}', path = '{path}', rpl = 'e0-e1', vlans = {vlan}"),
            ));
            self.entries.push(("hosts", format!("name = 'v{number}', at = 'e2'")));
            self.entries.push((
                "vlan",
                format!("id = {vlan}, hosts = ['v{number}'], management = {}", management && number == 0),
            ));
        }
    }
}
