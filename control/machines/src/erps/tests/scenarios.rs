//! Whole rings: the base protocol's sequences, and the figures and appendices of Amendment 1.

use super::network::{Network, Plan};
use super::*;

impl Network {
    fn idle(plans: &[Plan]) -> Self {
        let mut network = Self::new(plans, 1);
        network.run(secs(12));
        network.flushed();
        network
    }

    /// The link between two nodes, and the first one's end of it.
    fn end(&self, pair: &str) -> (usize, usize) {
        let names =
            |link: usize, end: usize| [end, 1 - end].map(|e| self.instances[self.links[link].ends[e].0].node);
        let mut ends = (0..self.links.len()).flat_map(|link| [(link, 0), (link, 1)]);
        ends.rfind(|&(link, end)| pair.chars().eq(names(link, end))).unwrap()
    }

    fn set(&mut self, pair: &str, up: bool) {
        self.set_link(self.end(pair).0, [up; 2]);
        self.run(ms(50));
    }

    fn switch(&mut self, pair: &str, command: fn(RingPort) -> Command) -> usize {
        let (link, end) = self.end(pair);
        let (index, port) = self.links[link].ends[end];
        self.command(index, command(port)).unwrap();
        index
    }

    /// Each blocked port as its node and the node that it faces.
    fn blocked(&self) -> String {
        let mut ports = Vec::new();
        for link in &self.links {
            for [(near, port), (far, _)] in [link.ends, [link.ends[1], link.ends[0]]] {
                if self.instances[near].gates[port] != PortForwarding::Forwarding {
                    ports.push(format!("{}{}", self.instances[near].node, self.instances[far].node));
                }
            }
        }
        ports.sort();
        ports.join(" ")
    }

    /// The state of each instance by the table's letter, in the order of the plans.
    fn states(&self) -> String {
        self.instances.iter().flat_map(|i| &i.machine).map(|ring| (b'A' + ring.state as u8) as char).collect()
    }

    /// The node of each instance that has flushed since the last call.
    fn flushed(&mut self) -> String {
        self.instances
            .iter_mut()
            .filter_map(|i| (std::mem::take(&mut i.flushes) > 0).then_some(i.node))
            .collect()
    }

    fn alarmed(&self, alarm: Alarm) -> String {
        let has = |ring: &Ring| ring.status(self.now).alarms.contains(&alarm);
        self.instances.iter().filter(|i| i.machine.as_ref().is_some_and(has)).map(|i| i.node).collect()
    }

    #[track_caller]
    fn expect(&self, states: &str, blocked: &str) {
        assert_eq!((self.states().as_str(), self.blocked().as_str()), (states, blocked));
    }
}

fn six() -> Plan {
    Plan { neighbour: true, ..Plan::ring("abcdef", "af") }
}

fn figure_9_5(virtual_channel: bool) -> [Plan; 2] {
    [Plan::ring("abcd", "ad"), Plan::sub_ring("cfed", "ef", virtual_channel)]
}

#[test]
fn in_an_idle_ring_only_the_owner_sends_and_nobody_flushes() {
    let mut net = Network::idle(&[six()]);
    net.run(secs(60));
    net.expect("AAAAAA", "af fa");
    let sending: Vec<_> =
        net.instances.iter().flat_map(|i| i.machine.as_ref()?.status(net.now).sending).collect();
    assert_eq!(sending.iter().map(Raps::to_string).collect::<Vec<_>>(), ["NR,RB"]);
    assert_eq!(net.flushed() + &net.alarmed(Alarm::Timeout), "");
}

#[test]
fn a_failure_opens_the_rpl_and_a_repair_reverts_after_wait_to_restore() {
    let mut net = Network::idle(&[six()]);
    net.set("cd", false);
    net.expect("BBBBBB", "cd dc");
    assert_eq!(net.flushed(), "abcdef");
    net.set("cd", true);
    net.expect("EEEEEE", "cd dc");
    net.run(secs(59));
    let higher = net.instances[2].config.node_id > net.instances[3].config.node_id;
    net.expect("EEEEEE", if higher { "cd" } else { "dc" });
    assert_eq!(net.flushed(), "");
    net.run(secs(1));
    net.expect("AAAAAA", "af fa");
    assert_eq!(net.flushed(), "abcdef");
}

#[test]
fn a_one_way_failure_blocks_the_deaf_end_alone() {
    let mut net = Network::idle(&[six()]);
    net.set_link(net.end("cd").0, [false, true]);
    net.run(ms(50));
    net.expect("BBBBBB", "dc");
}

#[test]
fn a_non_revertive_ring_waits_for_clear_at_the_owner() {
    let mut net = Network::idle(&[Plan { revertive: false, ..six() }]);
    net.set("cd", false);
    net.set("cd", true);
    net.run(secs(1000));
    assert_eq!(net.states() + &net.alarmed(Alarm::NoOwner) + &net.alarmed(Alarm::Timeout), "EEEEEE");
    let owner = net.instances.iter().position(|instance| matches!(instance.config.role, Role::Owner(_)));
    net.command(owner.unwrap(), Command::Clear).unwrap();
    net.run(ms(50));
    net.expect("AAAAAA", "af fa");
}

#[test]
fn a_failed_rpl_does_not_flush_the_ring() {
    let mut net = Network::idle(&[six()]);
    // With this seed the neighbour is the first to see the failure.
    net.rng = fastrand::Rng::with_seed(1);
    net.set("af", false);
    net.expect("BBBBBB", "af fa");
    // The owner sees the failure after it has opened the RPL for its neighbour, and blocks it again.
    assert_eq!(net.flushed(), "a");
}

#[test]
fn when_one_of_two_failures_heals_its_link_opens_and_the_rpl_stays_open() {
    let mut net = Network::idle(&[six()]);
    net.set("bc", false);
    net.set("de", false);
    net.set("bc", true);
    net.run(secs(100));
    net.expect("BBBBBB", "de ed");
}

#[test]
fn a_cleared_switch_reverts_after_wait_to_block() {
    for (command, states) in [(Command::Force as fn(_) -> _, "DDDDDD"), (Command::Manual, "CCCCCC")] {
        let mut net = Network::idle(&[six()]);
        let node = net.switch("cd", command);
        net.run(secs(30));
        net.expect(states, "cd");
        net.command(node, Command::Clear).unwrap();
        net.run(ms(5499));
        net.expect("EEEEEE", "cd");
        net.run(ms(50));
        net.expect("AAAAAA", "af fa");
    }
}

#[test]
fn manual_switches_that_cross_cancel_each_other() {
    let mut net = Network::idle(&[six()]);
    net.switch("bc", Command::Manual);
    net.switch("ed", Command::Manual);
    net.run(secs(15));
    net.expect("AAAAAA", "af fa");
}

#[test]
fn two_owners_name_the_mistake() {
    let mut net = Network::idle(&[six()]);
    net.instances[3].config.role = Role::Owner(P0);
    net.start(3);
    net.run(secs(70));
    assert_eq!(net.alarmed(Alarm::ProvisioningMismatch), "ad");
}

#[test]
fn a_ring_without_an_owner_keeps_one_block_and_names_the_mistake() {
    let mut net = Network::new(&[Plan::ring("abcd", "")], 1);
    net.run(secs(80));
    assert_eq!((net.alarmed(Alarm::NoOwner).as_str(), net.blocked().len()), ("abcd", 2));
}

#[test]
fn a_node_that_hears_no_raps_shows_a_timeout_and_opens_no_loop() {
    for (deaf, name) in [(2, "c"), (5, "f")] {
        let mut net = Network::idle(&[Plan::ring("abcdef", "af")]);
        net.instances[deaf].raps_lost = true;
        net.run(secs(20));
        assert_eq!(net.alarmed(Alarm::Timeout), name);
        net.set("de", false);
        net.set("de", true);
        net.run(secs(100));
        net.instances[deaf].raps_lost = false;
        net.run(secs(100));
        net.expect("AAAAAA", "af");
        assert_eq!(net.alarmed(Alarm::Timeout), "");
    }
}

#[test]
fn figure_9_5_each_ring_blocks_its_own_rpl() {
    for virtual_channel in [true, false] {
        let mut net = Network::idle(&figure_9_5(virtual_channel));
        net.run(secs(60));
        net.expect("AAAAAAAA", "ad ef");
        assert_eq!(net.flushed() + &net.alarmed(Alarm::Timeout), "");
    }
}

/// Also objectives 2 and 3 of Appendix V, and Appendix VI.
#[test]
fn figure_9_6_the_shared_link_switches_the_major_ring_alone() {
    for virtual_channel in [true, false] {
        let mut net = Network::idle(&figure_9_5(virtual_channel));
        net.set("cd", false);
        net.run(secs(60));
        net.expect("BBBBAAAA", "cd dc ef");
        assert_eq!(net.flushed() + &net.alarmed(Alarm::Timeout), "abcd");
    }
}

#[test]
fn the_rpl_may_be_the_link_between_the_interconnection_nodes() {
    let mut net = Network::idle(&[Plan::ring("abcd", "cd"), Plan::sub_ring("cfed", "cf", true)]);
    net.expect("AAAAAAAA", "cd cf");
    net.set("ed", false);
    net.expect("AAAABBBB", "cd de ed");
}

/// Figures 9-7 and 9-8: the failure's two ends hear each other only through the major ring.
#[test]
fn figure_9_8_the_virtual_channel_follows_the_major_rings_traffic() {
    for virtual_channel in [true, false] {
        let mut net = Network::idle(&figure_9_5(virtual_channel));
        net.set("cd", false);
        net.set("ed", false);
        net.run(secs(30));
        net.expect("BBBBBBBB", "cd dc de ed");
        let heard_at_d = net.instances[7].machine.as_ref().unwrap().heard.unwrap();
        assert_eq!(heard_at_d.request == Request::SignalFail, virtual_channel);
        assert_eq!(net.alarmed(Alarm::Timeout), "");
    }
}

#[test]
fn a_sub_rings_switch_flushes_the_whole_major_ring_only_if_propagated() {
    for virtual_channel in [true, false] {
        for (propagate, flushed) in [(true, "abcdcfed"), (false, "cdcfed")] {
            let [major, sub] = figure_9_5(virtual_channel);
            let mut net = Network::idle(&[major, Plan { propagate, ..sub }]);
            net.set("ed", false);
            net.expect("AAAABBBB", "ad de ed");
            assert_eq!(net.flushed(), flushed);
        }
    }
}

#[test]
fn a_sub_ring_flushes_on_reversion_though_its_virtual_channel_was_broken() {
    let mut net = Network::idle(&figure_9_5(true));
    net.set("cd", false);
    net.set("ad", false);
    net.set("ed", false);
    net.set("ed", true);
    net.flushed();
    net.run(secs(61));
    assert!(net.flushed().ends_with("cfed"));
}

#[test]
fn a_topology_change_climbs_a_ladder_of_sub_rings() {
    let [major, sub] = figure_9_5(true);
    let mut net = Network::idle(&[major, sub, Plan::sub_ring("fghe", "gh", true)]);
    net.set("he", false);
    net.expect("AAAAAAAABBBB", "ad ef eh he");
    assert_eq!(net.flushed(), "abcdcfedfghe");
}

/// Objective 4 of Appendix V. Ring c-f-e-d is in service, and its link c-d passes to a new ring.
#[test]
fn appendix_v_a_ring_in_service_becomes_a_sub_ring() {
    let served = |net: &Network| {
        let (islands, _) = net.islands(|link| net.is_open(link) && net.is_sound(link));
        islands[2..6].iter().all(|&island| island == islands[2])
    };
    let mut net = Network::idle(&[Plan::ring("cfed", "ef")]);
    let shared = net.end("cd").0;
    net.switch("cd", Command::Force);
    net.run(ms(50));
    assert!(served(&net));

    // The nodes take their new settings one at a time. The ends leave the shared link closed.
    net.links[shared].carries = [false; 2];
    for (index, interconnection) in [(3, true), (0, true), (1, false), (2, false)] {
        net.make_sub_ring_node(index, Topology::SubRing { virtual_channel: false, interconnection });
        net.run(secs(70));
        assert!(interconnection || net.blocked().contains("ef"), "{}", net.blocked());
    }
    net.add(&Plan::ring("abcd", "ad"));
    net.run(secs(70));
    assert!(served(&net));
    assert_eq!(net.states(), "AAAAAAAA");
    net.set("cf", false);
    assert!(served(&net));
    assert_eq!(net.states(), "BBBBAAAA");
}
