//! Warm restarts at seeded moments, of real nodes from their own saved records.

use std::time::Duration;

use switchback_config::file::Source;
use switchback_model::Model;
use switchback_plan::{Cut, Failure};
use switchback_sim::{Network, Port};
use switchback_wire::Mac;

use crate::bridge::{BROADCAST, mac};
use crate::ethernet_rings::{ladder, up};
use crate::harness::{Lab, example, ms};

/// `SWITCHBACK_RESTARTS` raises it.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SWITCHBACK_RESTARTS").map_or(usual, |count| count.parse().unwrap())
}

fn names(lab: &Lab) -> Vec<String> {
    lab.plan.nodes.iter().map(|node| node.name.clone()).collect()
}

/// What an operator sees of every node's protection and sessions, less its clocks.
fn states(lab: &mut Lab) -> Vec<String> {
    let names = names(lab);
    let state = |name: &String| {
        let node = lab.snapshot(name);
        let groups =
            node.groups.iter().map(|group| format!("{:?}", (group.status.state, group.status.command)));
        let rings =
            node.ethernet_rings.iter().map(|ring| format!("{:?}", (ring.status.state, ring.status.ports)));
        let shared =
            node.shared_rings.iter().map(|ring| format!("{:?}", (ring.status.state, &ring.status.spans)));
        let sessions = node.oam.iter().map(|end| format!("{:?}", (end.status.condition, end.status.bfd)));
        format!(
            "{name}, {} switches: {:?}",
            node.switches,
            groups.chain(rings).chain(shared).chain(sessions).collect::<Vec<_>>()
        )
    };
    names.iter().map(state).collect()
}

#[test]
fn a_restart_of_any_node_loses_nothing_and_changes_nothing() {
    let forced = |node, name, port| Some((node, name, "force", port));
    for (name, command) in [
        ("linear", forced("a", "office", None)),
        ("linear-aps", Some(("z", "office", "freeze", None))),
        ("linear-1plus1", None),
        ("segment", None),
        ("erps", forced("b", "metro", Some("to-c"))),
        ("erps-ladder", None),
        ("msrp-wrapping", forced("b", "metro", Some("to-c"))),
        ("msrp-steering", None),
    ] {
        for seed in seeds(2) {
            let (mut plan, mut random) = (example(name), fastrand::Rng::with_seed(seed));
            plan.set_oam_interval(ms(100));
            let mut lab = Lab::up(plan, seed);
            // Every other run is in the middle of protecting.
            match command {
                _ if seed % 2 == 0 => {}
                Some((node, name, verb, port)) => {
                    lab.network.command(lab.node(node), name, verb, port).unwrap()
                }
                None => lab.set(&lab.plan.failures[0].clone(), true),
            }
            lab.network.run(Duration::from_secs(8));
            let before = states(&mut lab);
            for node in names(&lab) {
                let id = lab.node(&node);
                lab.network.kill_daemon(id);
                lab.network.run(ms(random.u64(..1000)));
                lab.assert_carries();
                lab.network.start_daemon(id, random.bool());
                lab.assert_carries();
                lab.network.run(ms(400));
                assert_eq!(states(&mut lab), before, "{name}, seed {seed}, node {node}");
            }
        }
    }
}

/// Faults, commands and deaths in any order, with several nodes unattended at once.
fn storm(
    lab: &mut Lab,
    random: &mut fastrand::Rng,
    commands: &[(String, String, Option<String>)],
    mut check: impl FnMut(&mut Lab),
) {
    let (nodes, mut standing) = (names(lab), Vec::<Failure>::new());
    let links = lab.plan.links.iter().map(|link| link.ends.each_ref().map(|end| end.name.clone()));
    let links: Vec<_> = links.filter(|ends| ends.iter().all(|end| nodes.contains(end))).collect();
    for _ in 0..40 {
        let node = lab.node(random.choice(&nodes).unwrap());
        let action = random.u8(..12);
        // Shown only if the test fails.
        println!("{:?}: action {action} at {node:?}, with {standing:?}", lab.network.now());
        match action {
            0..=2 => lab.network.kill_daemon(node),
            3 => lab.network.end_grace(node),
            4..=6 => nodes
                .iter()
                .filter(|_| random.bool())
                .for_each(|name| lab.network.start_daemon(lab.node(name), true)),
            7 => lab.network.start_daemon(node, false),
            8 => {
                let (node, name, port) = random.choice(commands).unwrap();
                let verb = random.choice(["force", "manual", "clear"]).unwrap();
                let outcome = lab.network.command(lab.node(node), name, verb, port.as_deref());
                println!("{verb} {name} {port:?} at {node}: {outcome:?}");
            }
            9 | 10 if !standing.is_empty() => {
                lab.set(&standing.swap_remove(random.usize(..standing.len())), false)
            }
            _ => {
                let [a, b] = random.choice(&links).unwrap().clone();
                let cut = random.choice([Cut::Carrier, Cut::Carrier, Cut::Silent, Cut::OneWay]).unwrap();
                lab.set(standing.push_mut(Failure::Link { a, b, cut }), true);
            }
        }
        check(lab);
        let longest: u64 = random.choice([5, 600, 7000]).unwrap();
        lab.network.run(ms(random.u64(..longest)));
        check(lab);
    }
    standing.iter().for_each(|failure| lab.set(failure, false));
    nodes.iter().for_each(|name| lab.network.start_daemon(lab.node(name), true));
    for (node, name, port) in commands {
        let _ = lab.network.command(lab.node(node), name, "clear", port.as_deref());
        check(lab);
    }
    lab.network.run(Duration::from_secs(10));
    lab.settle();
}

#[test]
fn ladders_never_loop_whichever_nodes_are_unattended() {
    for seed in seeds(15) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (text, rings) = ladder(&mut random);
        let mut lab = up(&text, seed);
        let commands = rings.iter().flat_map(|(path, ring)| {
            path.windows(2).map(move |link| (link[0].clone(), ring.clone(), Some(format!("to-{}", link[1]))))
        });
        let hosts: Vec<_> = lab.plan.hosts.iter().map(|host| host.name.clone()).collect();
        let mut senders = hosts.iter().cycle();
        storm(&mut lab, &mut random, &commands.collect::<Vec<_>>(), |lab| {
            let from = senders.next().unwrap();
            let reached = lab.send(from, mac(1), BROADCAST, None);
            let reached: Vec<_> = reached.split(' ').chain([&**from]).collect();
            let lab_now = lab.network.now().since(Default::default());
            let distinct: std::collections::BTreeSet<_> = reached.iter().collect();
            if distinct.len() != reached.len() {
                let events = names(lab).into_iter().map(|name| (lab.snapshot(&name), name));
                for (node, name) in events {
                    let started = lab_now - node.uptime;
                    node.events.iter().for_each(|event| {
                        println!("{:?} {name} {}: {}", started + event.uptime, event.name, event.text)
                    });
                }
                panic!("seed {seed}: {from} reached {reached:?} in\n{text}");
            }
        });
        assert_eq!(lab.send(&hosts[0], mac(1), BROADCAST, None), hosts[1..].join(" "), "seed {seed}");
    }
}

/// The owner's overdue R-APS(NR, RB) would open the last block, just as the waiting R-APS(SF) opens the RPL.
#[test]
fn an_owner_that_slept_through_a_failure_and_its_repair_closes_no_loop() {
    let mut lab = up(include_str!("../../../../examples/erps.toml"), 1);
    let (owner, cut) = (lab.node("a"), Failure::Link { a: "c".into(), b: "d".into(), cut: Cut::Carrier });
    lab.network.kill_daemon(owner);
    for failed in [true, false] {
        lab.set(&cut, failed);
        lab.network.run(Duration::from_secs(3));
    }
    lab.network.start_daemon(owner, true);
    for _ in 0..3 {
        assert_eq!(lab.send("h1", mac(1), BROADCAST, None), "h2");
    }
}

/// A node that starts from cold blocks a port until it hears a better request, and its own R-APS(NR) is lost with the
/// old tables.
#[test]
fn an_ethernet_ring_node_repeats_its_request_as_soon_as_it_restarts() {
    let mut lab = up(include_str!("../../../../examples/erps.toml"), 1);
    let (forced, rebooted) = (lab.node("b"), lab.node("e"));
    lab.network.command(forced, "metro", "force", Some("to-c")).unwrap();
    lab.network.run(ms(100));
    lab.network.kill_daemon(forced);
    lab.network.power_off(rebooted);
    lab.network.power_on(rebooted).unwrap();
    lab.network.run(Duration::from_secs(2));
    assert_eq!(lab.send("h1", mac(1), BROADCAST, None), "");
    lab.network.start_daemon(forced, false);
    lab.network.run(ms(10));
    assert_eq!(lab.send("h1", mac(1), BROADCAST, None), "h2");
}

#[test]
fn groups_and_shared_rings_come_to_rest_after_any_storm_of_restarts() {
    let at = |nodes: [&str; 2], name: &str, port: Option<&str>| {
        nodes.map(|node| (node.to_owned(), name.to_owned(), port.map(str::to_owned)))
    };
    for (name, commands) in [
        ("linear", at(["a", "z"], "office", None)),
        ("linear-aps", at(["a", "z"], "office", None)),
        ("msrp-wrapping", at(["b", "e"], "metro", Some("clockwise"))),
        ("msrp-steering", at(["b", "e"], "metro", Some("clockwise"))),
    ] {
        for seed in seeds(2) {
            println!("{name}, seed {seed}");
            let mut plan = example(name);
            plan.set_oam_interval(Duration::from_secs(1));
            let mut lab = Lab::up(plan, seed);
            storm(&mut lab, &mut fastrand::Rng::with_seed(seed), &commands, |_| {});
            lab.assert_carries();
        }
    }
}

#[test]
fn every_loopback_that_is_accepted_survives_a_restart() {
    for (name_length, accepted) in [(8, 64), (64, 62)] {
        let name = |number: u32| format!("{number:0name_length$}");
        let side =
            |port, label| format!("{port} = {{ port = '{port}', in_label = {label}, out_label = {label} }}");
        let transit =
            |n| format!("{{ name = '{}', {}, {} }},", name(n), side("west", 100 + n), side("east", 200 + n));
        let text = format!(
            "version = 1\nname = 't'\ntransit = [{}]\n\
             port = [{{ name = 'west', point_to_point = true }}, {{ name = 'east', point_to_point = true }}]",
            (0..70).map(transit).collect::<String>()
        );
        let mut network = Network::new(1);
        let model = Model::read(&Source::new("t.toml", &text)).unwrap();
        let node = network.add(model.clone(), |_| Port { address: Mac([2, 0, 0, 0, 0, 1]), mtu: 1500 });
        network.power_on(node).unwrap();
        let looped = (0..70).filter(|&n| network.command(node, &name(n), "loopback", Some("west")).is_ok());
        assert_eq!(looped.count(), accepted);
        // Neither takes any of `spare`, of which these tables have none.
        network.kill_daemon(node);
        network.start_daemon(node, true);
        network.reload(node, &model, |name| unreachable!("{name} is in use")).unwrap();
        let warnings = network.snapshot(node, &[]).unwrap().warnings;
        assert_eq!(warnings.iter().filter(|warning| warning.contains("looped back")).count(), accepted);
    }
}
