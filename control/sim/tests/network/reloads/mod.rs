//! Reloads of random designs: they forward as a cold start would, and keep the state of what they don't change.

mod design;
mod probes;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use design::{Design, GROUPS, HOSTS, SERVICES, Transport, VLANS};
use fastrand::Rng;
use probes::{Hop, address, control_word, frame};
use switchback_api::Topic;
use switchback_sim::ReloadError;

use crate::bridge::BROADCAST;
use crate::harness::{Lab, example, ms};

const RELOADS: u8 = 4;

/// `SWITCHBACK_RELOADS` raises it.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SWITCHBACK_RELOADS").map_or(usual, |count| count.parse().unwrap())
}

fn start_with_spare_room(design: &Design, seed: u64) -> Lab {
    let mut lab = Lab::build(design.plan(), seed);
    for name in lab.plan.nodes.iter().map(|node| &node.name) {
        lab.network.leave_spare_room(lab.node(name));
        lab.network.power_on(lab.node(name)).unwrap();
    }
    lab.settle();
    lab
}

/// A warm restart of each node, which revises its tables again.
fn restart_daemons(lab: &mut Lab) {
    for name in lab.plan.nodes.iter().map(|node| &node.name) {
        lab.network.kill_daemon(lab.node(name));
        lab.network.start_daemon(lab.node(name), true);
    }
}

#[test]
fn after_any_reload_frames_fare_as_on_a_cold_start() {
    let mut delivered = 0;
    for seed in seeds(6) {
        let mut random = Rng::with_seed(seed);
        let mut design = Design::random(&mut random);
        let mut lab = start_with_spare_room(&design, seed);
        // Each labelled frame that has crossed a link so far. A label that has since been removed must drop it.
        let mut labelled = BTreeSet::<Hop>::new();
        for generation in 0..=RELOADS {
            let context = format!("seed {seed}, reload {generation}, {design:?}");
            let mut cold = Lab::up(design.plan(), seed);
            for ((probe, hops), (_, expected)) in
                lab.probe_all(generation).into_iter().zip(cold.probe_all(generation))
            {
                assert!(hops == expected, "{probe}: {}\n{context}", difference(&hops, &expected));
                delivered += hops.iter().filter(|hop| hop.to == "h2").count();
                labelled.extend(
                    hops.into_iter()
                        .filter(|hop| hop.frame[12..18].windows(2).any(|pair| pair == [0x88, 0x47])),
                );
            }
            for Hop { from, to, frame } in &labelled {
                let [hops, expected] =
                    [&mut lab, &mut cold].map(|lab| lab.hops(from, to, std::slice::from_ref(frame)));
                assert!(
                    hops == expected,
                    "{:02x?} from {from} to {to}: {}\n{context}",
                    &frame[..40],
                    difference(&hops, &expected)
                );
            }

            design = design.edited(&mut random);
            lab.reload(design.plan());
            lab.network.run(Duration::from_secs(1));
            lab.settle();
            if random.bool() {
                restart_daemons(&mut lab);
            }
        }
    }
    assert!(delivered > 100, "only {delivered} frames crossed a service");
}

fn difference(found: &[Hop], expected: &[Hop]) -> String {
    let only = |these: &[Hop], those: &[Hop]| {
        let hop = these.iter().find(|hop| !those.contains(hop))?;
        Some(format!("{} to {}: {:02x?}", hop.from, hop.to, &hop.frame[..40]))
    };
    let (extra, missing) = (only(found, expected), only(expected, found));
    format!("{} hops and not {}, with {extra:?} and without {missing:?}", found.len(), expected.len())
}

/// The entries that a reload leaves as they are.
struct Untouched {
    groups: Vec<String>,
    /// Each one's name and VLAN.
    services: Vec<(String, u16)>,
    shared_ring: bool,
    ethernet_ring: bool,
    vlans: Vec<u16>,
}

impl Untouched {
    fn between(old: &Design, new: &Design) -> Self {
        let keeps_group = |slot| old.group(slot).is_some() && old.group(slot) == new.group(slot);
        let (shared_ring, ethernet_ring) = (old.shared_ring_mode == new.shared_ring_mode, old.rpl == new.rpl);
        let keeps_service = |slot| {
            let service = old.service(slot).filter(|service| Some(*service) == new.service(slot))?;
            let keeps_transport = match service.transport {
                Transport::Group(group) => keeps_group(group),
                Transport::Lsp(_) => true,
                Transport::SharedRing(_) => shared_ring,
            };
            let keeps_session = !service.oam || old.position(slot) == new.position(slot);
            (keeps_transport && keeps_session).then(|| (format!("s{slot}"), service.vlan))
        };
        let vlans = (0..VLANS).filter(|&slot| ethernet_ring && old.vlan_hosts(slot) == new.vlan_hosts(slot));
        Self {
            groups: (0..GROUPS).filter(|&slot| keeps_group(slot)).map(|slot| format!("g{slot}")).collect(),
            services: (0..SERVICES).filter_map(keeps_service).collect(),
            shared_ring,
            ethernet_ring,
            vlans: vlans.map(|slot| 100 + slot as u16).collect(),
        }
    }

    /// Their selectors, commands, counters and FDB entries' ports, as the two end nodes show them.
    fn state(&self, lab: &mut Lab) -> BTreeMap<String, String> {
        let mut state = BTreeMap::new();
        for name in ["a", "z"] {
            let topics = [&Topic::ALL[..], &[Topic::Addresses]].concat();
            let node = lab.network.snapshot(lab.node(name), &topics).unwrap();
            let mut add = |entry: &str, value: &dyn std::fmt::Debug| {
                state.insert(format!("{entry} at {name}"), format!("{value:?}"));
            };
            for group in node.groups.iter().filter(|group| self.groups.contains(&group.name)) {
                let status = &group.status;
                add(
                    &group.name,
                    &(status.state, status.selector, status.bridge, status.command, status.switches()),
                );
                for lsp in node.lsps.iter().filter(|lsp| lsp.name.starts_with(&group.name)) {
                    add(&lsp.name, &lsp.received);
                }
            }
            for service in node
                .services
                .iter()
                .filter(|service| self.services.iter().any(|(name, _)| *name == service.name))
            {
                add(&service.name, &(service.sent, service.received, service.policer, &service.hitless));
            }
            for ring in node.shared_rings.iter().filter(|_| self.shared_ring) {
                add(
                    &ring.name,
                    &(
                        ring.status.state,
                        &ring.status.spans,
                        ring.received_on_working,
                        ring.received_on_protection,
                    ),
                );
            }
            for ring in node.ethernet_rings.iter().filter(|_| self.ethernet_ring) {
                add(&ring.name, &(ring.status.state, ring.status.ports));
            }
            for entry in node.addresses.iter().filter(|entry| self.vlans.contains(&entry.vlan)) {
                add(&format!("{} in VLAN {}", entry.address, entry.vlan), &entry.port);
            }
        }
        state
    }

    fn fdb_ages(&self, lab: &mut Lab) -> Vec<u32> {
        let entries = lab.network.snapshot(lab.node("a"), &[Topic::Addresses]).unwrap().addresses;
        entries.iter().filter(|entry| self.vlans.contains(&entry.vlan)).map(|entry| entry.age).collect()
    }
}

/// Moves some traffic to its protection path, and has the bridge learn addresses of several ages.
fn give_commands_and_learn(lab: &mut Lab, design: &Design, random: &mut Rng, generation: u8) {
    let groups = (0..design.group_count).map(|slot| (format!("g{slot}"), None));
    for (name, port) in groups.chain([("mpls".into(), Some("to-r")), ("metro".into(), Some("to-e"))]) {
        let verb = if random.bool() { "force" } else { "clear" };
        // It is refused if it would change nothing.
        let _ = lab.network.command(lab.node("a"), &name, verb, port);
    }
    lab.network.run(Duration::from_secs(7));
    lab.probe_all(generation);
    for (index, (host, node)) in HOSTS.into_iter().enumerate().skip(2) {
        lab.network.run(ms(random.u64(200..1200)));
        lab.offer(host, node, &[frame(BROADCAST, address(index, generation), 100, 100)]);
    }
}

#[test]
fn a_reload_keeps_the_live_state_of_all_that_it_does_not_change() {
    // How many entries, forced switches, policers and hitless services were put to the test.
    let (mut entries, mut forced, mut policers, mut sequences) = (0, 0, 0, 0);
    for seed in seeds(8) {
        let mut random = Rng::with_seed(seed);
        let mut design = Design::random(&mut random);
        let mut lab = start_with_spare_room(&design, seed);
        for generation in 0..RELOADS {
            give_commands_and_learn(&mut lab, &design, &mut random, generation);
            let next = design.edited(&mut random);
            let context = format!("seed {seed}, reload {generation}, from {design:?} to {next:?}");
            let untouched = Untouched::between(&design, &next);
            let burst = |vlan, count| vec![frame(address(1, 0), address(0, 0), vlan, 1500); count];

            // Each burst leaves too little in a policer's buckets for one more such frame.
            let sent: Vec<_> =
                untouched.services.iter().map(|(_, vlan)| lab.offer("h1", "a", &burst(*vlan, 3))).collect();
            let (before, ages) = (untouched.state(&mut lab), untouched.fdb_ages(&mut lab));
            lab.reload(next.plan());
            let after = untouched.state(&mut lab);
            for entry in before.keys().chain(after.keys()) {
                assert_eq!(before.get(entry), after.get(entry), "{entry}: {context}");
            }
            // A reload sets the bridge's clock, which may have been up to a second behind.
            let later: Vec<_> = ages.iter().map(|age| age + 1).collect();
            assert!([ages, later].contains(&untouched.fdb_ages(&mut lab)), "{context}");
            entries += before.len();
            forced += before.values().filter(|state| state.contains("Force")).count();

            let services = lab.snapshot("a").services;
            // A new service may have the rows of one that was removed, but not its counts.
            for slot in (0..SERVICES).filter(|&slot| design.service(slot).is_none()) {
                if let Some(added) = services.iter().find(|service| service.name == format!("s{slot}")) {
                    assert_eq!((added.sent.frames, added.received.frames), (0, 0), "s{slot}: {context}");
                }
            }
            for ((name, vlan), mut earlier) in untouched.services.iter().zip(sent) {
                let service = services.iter().find(|service| service.name == *name).unwrap();
                let is_policed = service.policer.is_some();
                if is_policed {
                    // A full bucket would pass all three. Some tokens have come since the burst.
                    let passed =
                        lab.hops("h1", "a", &burst(*vlan, 3)).iter().filter(|hop| hop.to == "h2").count();
                    assert!(passed < 3, "{name} has new tokens: {context}");
                    policers += 1;
                } else {
                    let later = lab.offer("h1", "a", &burst(*vlan, 1));
                    let h2 = lab.attachment("h2");
                    assert_eq!(
                        later.iter().filter(|passage| passage.from == h2).count(),
                        1,
                        "{name}: {context}"
                    );
                    if service.hitless.is_some() {
                        let number =
                            |frame: &mut [u8]| control_word(frame).map(|word| u32::from_be_bytes(*word));
                        let first = number(&mut earlier[0].frame).unwrap();
                        assert_eq!(
                            number(&mut later[0].frame.clone()),
                            Some((first + 3) % (1 << 28)),
                            "{name}: {context}"
                        );
                        // The far end still knows what it delivered.
                        let copy = earlier.iter().find(|passage| passage.from == lab.end("p", "z")).unwrap();
                        assert!(
                            lab.offer("p", "z", std::slice::from_ref(&copy.frame)).is_empty(),
                            "{name}: {context}"
                        );
                        sequences += 1;
                    }
                }
            }
            design = next;
        }
    }
    assert!(
        entries > 300 && forced > 20 && policers > 10 && sequences > 1,
        "{entries}, {forced}, {policers} and {sequences}"
    );
}

#[test]
fn a_reload_that_needs_more_rows_than_are_spare_is_refused_and_changes_nothing() {
    let mut lab = Lab::up(example("linear"), 1);
    let model = example("hitless").nodes[0].model().unwrap();
    let refusal = lab.network.reload(lab.node("a"), &model, |name| unreachable!("{name} is in use"));
    assert!(matches!(refusal, Err(ReloadError::Full(_))), "{refusal:?}");
    lab.assert_carries();
}
