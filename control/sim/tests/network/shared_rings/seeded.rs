//! Seeded rings under seeded failures. No frame reaches a wrong egress or circles for ever, and every pair of
//! nodes that is still connected is served.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::time::Duration;

use fastrand::Rng;
use switchback_machines::rps::Mode;
use switchback_plan::{Cut, Failure, Plan};
use switchback_sim::End;

use super::cut;
use crate::harness::{Lab, ms};

/// Up to this size every pair of nodes has a service. Larger rings have this size's number, chosen at random.
const FULL_MESH: usize = 10;
const MARK: [u8; 4] = *b"seed";

/// A ring whose node `n` has the host `h<n>`, and whose service `s` has the VLAN `s + 1`.
struct Ring {
    lab: Lab,
    size: usize,
    services: Vec<[usize; 2]>,
    hosts: Vec<Option<End>>,
    failures: Vec<Failure>,
    /// The mode, size and seed, to repeat a run by.
    title: String,
}

fn name(node: usize) -> String {
    format!("n{node}")
}

impl Ring {
    fn up(mode: Mode, size: usize, seed: u64, random: &mut Rng) -> Self {
        let mut services: Vec<_> = (0..size).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
        random.shuffle(&mut services);
        services.truncate(FULL_MESH * (FULL_MESH - 1) / 2);
        let mut ids: Vec<u8> = (1..=127).collect();
        random.shuffle(&mut ids);
        let (nodes, ids): (Vec<_>, _) = ((0..size).map(name).collect(), &ids[..size]);

        let mut file = format!(
            "version = 1\nlab_timers = true\nstall_discount = 'off'\nnodes = {nodes:?}\nlinks = ['{}-n0']\noam.interval = '100ms'\n[[shared_ring]]\n\
             name = 'ring'\nnodes = {nodes:?}\nids = {ids:?}\nmode = '{mode}'\nwait_to_restore = '2s'\nfirst_label = 1000\n",
            nodes.join("-")
        );
        for node in 0..size {
            writeln!(
                file,
                "[[node]]\nname = 'n{node}'\nfirst_label = 16\n[[hosts]]\nname = 'h{node}'\nat = 'n{node}'"
            )
            .unwrap();
        }
        for ([a, b], vlan) in services.iter().zip(1..) {
            let direction = ["clockwise", "anticlockwise"][random.usize(..2)];
            writeln!(file, "[[service]]\nname = 's{vlan}'\nhosts = ['h{a}', 'h{b}']\nvlan = {vlan}").unwrap();
            writeln!(file, "ring = 'ring'\ndirection = '{direction}'").unwrap();
        }
        let mut lab = Lab::up(Plan::parse("seeded", &file).unwrap(), seed);
        for node in 0..size {
            for [from, to] in [[node, (node + 1) % size], [(node + 1) % size, node]] {
                lab.network.fibre(lab.end(&name(from), &name(to))).unwrap().delay =
                    Duration::from_micros(random.u64(10..150));
            }
        }
        let hosts =
            (0..size).map(|node| lab.network.end(lab.node(&name(node)), &format!("to-h{node}"))).collect();
        Self {
            lab,
            size,
            services,
            hosts,
            failures: Vec::new(),
            title: format!("{mode}, {size} nodes, seed {seed}"),
        }
    }

    /// Starts a failure of a span or a node that has none, or ends one.
    fn disturb(&mut self, random: &mut Rng) {
        if random.usize(..4) < self.failures.len() {
            let failure = self.failures.swap_remove(random.usize(..self.failures.len()));
            return self.lab.set(&failure, false);
        }
        let at = random.usize(..self.size);
        let [a, b] = [at, (at + 1) % self.size].map(name);
        let failure = match random.u8(..6) {
            0 => cut(&a, &b, Cut::Carrier),
            1 => cut(&a, &b, Cut::Silent),
            2 => cut(&a, &b, Cut::OneWay),
            3 => cut(&b, &a, Cut::OneWay),
            _ => Failure::Node(a),
        };
        if self.is_sound(at) {
            self.lab.set(&failure, true);
            self.failures.push(failure);
        }
    }

    /// Whether the span clockwise of `node` works, and the nodes at both its ends.
    fn is_sound(&self, node: usize) -> bool {
        let ends = [node, (node + 1) % self.size].map(name);
        !self.failures.iter().any(|failure| match failure {
            Failure::Node(name) | Failure::SilentNode(name) => ends.contains(name),
            Failure::Link { a, b, .. } => ends.contains(a) && ends.contains(b),
        })
    }

    fn connects(&self, [a, b]: [usize; 2]) -> bool {
        (b..a).all(|node| self.is_sound(node)) || (a..self.size).chain(0..b).all(|node| self.is_sound(node))
    }

    /// Sends a frame each way through each service, checks what becomes of them all, and returns the services
    /// and sending ends of those that arrived.
    fn send(&mut self) -> BTreeSet<[usize; 2]> {
        let identity = |frame: &[u8]| {
            frame.ends_with(&MARK).then(|| [6, 5].map(|back| usize::from(frame[frame.len() - back])))
        };
        let passages = self.lab.network.trace(|network| {
            for (service, ends) in (0u8..).zip(&self.services) {
                for (end, node) in (0..).zip(ends) {
                    let frame = [
                        &[2; 12][..],
                        &[0x81, 0, 0, service + 1, 0x88, 0xb6],
                        &[0; 40],
                        &[service, end],
                        &MARK,
                    ];
                    network.inject(self.hosts[*node].unwrap(), frame.concat());
                }
            }
            // Longer than 2N + 1 of the longest hops.
            network.run(ms(50));
        });
        let mut hops = HashMap::<_, usize>::new();
        passages
            .iter()
            .filter_map(|passage| identity(&passage.frame))
            .for_each(|frame| *hops.entry(frame).or_default() += 1);
        assert!(hops.values().all(|hops| *hops <= 2 * self.size), "{}: a frame circles", self.title);

        let mut arrived = BTreeSet::new();
        for passage in self.lab.network.delivered() {
            let [service, end] = identity(&passage.frame).unwrap();
            let egress = (self.hosts[self.services[service][1 - end]], service + 1);
            assert_eq!(
                (Some(passage.from), passage.frame[15].into()),
                egress,
                "{}: a wrong egress",
                self.title
            );
            assert!(arrived.insert([service, end]), "{}: a frame arrived twice", self.title);
        }
        arrived
    }

    fn assert_serves_all_that_is_connected(&mut self) {
        let arrived = self.send();
        for (service, ends) in self.services.iter().enumerate().filter(|(_, ends)| self.connects(**ends)) {
            let served = arrived.contains(&[service, 0]) && arrived.contains(&[service, 1]);
            assert!(served, "{}: {ends:?} is not served under {:?}", self.title, self.failures);
        }
    }
}

fn run(mode: Mode, size: usize, seed: u64) {
    let random = &mut Rng::with_seed(seed << 16 | (size as u64) << 8 | mode as u64);
    let mut ring = Ring::up(mode, size, seed, random);
    for _ in 0..if size > FULL_MESH { 2 } else { 4 } {
        for _ in 0..random.usize(1..4) {
            ring.disturb(random);
        }
        // These frames meet the ring while it switches.
        ring.send();
        // Section OAM takes seconds to start again, and some spans are then still waiting to restore.
        ring.lab.network.run(ms(random.u64(3000..4500)));
        ring.assert_serves_all_that_is_connected();
    }
    for failure in std::mem::take(&mut ring.failures) {
        ring.lab.set(&failure, false);
    }
    ring.lab.settle();
    ring.assert_serves_all_that_is_connected();
}

/// A spread of sizes, or with `SWITCHBACK_RING_SEEDS=N` every size under each of N seeds.
fn rings(mode: Mode) {
    let runs: Vec<(usize, u64)> = match std::env::var("SWITCHBACK_RING_SEEDS") {
        Ok(seeds) => {
            (0..seeds.parse().unwrap()).flat_map(|seed| (3..=127).map(move |size| (size, seed))).collect()
        }
        Err(_) => (3..=FULL_MESH).chain([16, 127]).zip(0..).collect(),
    };
    runs.into_iter().for_each(|(size, seed)| run(mode, size, seed));
}

#[test]
fn seeded_wrapping_rings_serve_every_connected_pair() {
    rings(Mode::Wrapping);
}

#[test]
fn seeded_short_wrapping_rings_serve_every_connected_pair() {
    rings(Mode::ShortWrapping);
}

#[test]
fn seeded_steering_rings_serve_every_connected_pair() {
    rings(Mode::Steering);
}
