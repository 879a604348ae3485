//! The learning bridge over time: ageing, storms, and a flood of addresses.

use std::time::Duration;

use switchback_api::Topic;
use switchback_config::file::parse;
use switchback_plan::Plan;

use crate::harness::{Lab, ms};

pub const BROADCAST: [u8; 6] = [0xff; 6];

pub fn mac(number: u32) -> [u8; 6] {
    let [a, b, c, d] = number.to_be_bytes();
    [6, 0, a, b, c, d]
}

impl Lab {
    /// Sends one frame from a host, and names the hosts that get it, in order, once for each copy.
    pub fn send(&mut self, host: &str, from: [u8; 6], to: [u8; 6], vlan: Option<u16>) -> String {
        let tag = vlan.iter().flat_map(|vlan| [[0x81, 0], vlan.to_be_bytes()]).flatten();
        let frame = to.into_iter().chain(from).chain(tag).chain([8, 0]).chain([0; 46]).collect();
        self.network.inject(self.attachment(host), frame);
        self.network.run(ms(3));
        let delivered = self.network.delivered();
        let copies =
            |host: &str| delivered.iter().filter(|passage| passage.from == self.attachment(host)).count();
        let hosts = self.plan.hosts.iter().flat_map(|host| vec![host.name.as_str(); copies(&host.name)]);
        hosts.collect::<Vec<_>>().join(" ")
    }

    fn learned(&mut self) -> usize {
        self.network.snapshot(self.node("a"), &[Topic::Addresses]).unwrap().addresses.len()
    }
}

fn bridge(settings: &str, port: &str) -> Lab {
    let hosts = "{ name = 'h1', at = 'a' }, { name = 'h2', at = 'a' }, { name = 'h3', at = 'a' }";
    let vlan = format!("[[vlan]]\nid = 7\nhosts = ['h1', 'h2', 'h3']\n{port}");
    let text =
        format!("version = 1\nnodes = ['a']\nlinks = []\nhosts = [{hosts}]\n[bridge]\n{settings}\n{vlan}");
    Lab::up(Plan::parse("bridge", &text).unwrap(), 1)
}

#[test]
fn a_silent_address_is_forgotten_and_a_talking_one_is_not() {
    let mut lab = bridge("ageing = '10s'", "");
    let [one, two] = [1, 2].map(mac);
    assert_eq!(lab.send("h2", two, one, None), "h1 h3");
    lab.network.run(Duration::from_secs(9));
    assert_eq!(lab.send("h1", one, two, None), "h2");
    lab.network.run(Duration::from_secs(3));
    assert_eq!(lab.learned(), 1);
    assert_eq!(lab.send("h3", mac(3), two, None), "h1 h2");
    assert_eq!(lab.send("h3", mac(3), one, None), "h1");
}

#[test]
fn a_port_that_loses_carrier_forgets_its_addresses() {
    let mut lab = bridge("", "");
    lab.send("h2", mac(2), BROADCAST, None);
    for up in [false, true] {
        lab.network.set_carrier(lab.attachment("h2"), up);
    }
    assert_eq!(lab.send("h1", mac(1), mac(2), None), "h2 h3");
}

#[test]
fn storm_control_limits_one_kind_from_one_port() {
    let mut lab = bridge("", "storm = { broadcast = 100 }");
    lab.send("h2", mac(2), BROADCAST, None);
    // One second's worth, and the burst of a tenth of that.
    let passed = (0..333).filter(|_| !lab.send("h1", mac(1), BROADCAST, None).is_empty()).count();
    assert_eq!(passed, 110);
    assert_eq!(lab.send("h1", mac(1), mac(2), None), "h2");
    assert_eq!(lab.send("h1", mac(1), mac(9), None), "h2 h3");
    assert_eq!(lab.send("h3", mac(3), BROADCAST, None), "h1 h2");
    let drops = lab.snapshot("a").drops;
    assert_eq!(drops.iter().find(|drops| drops.name == "storm_control").unwrap().frames, 333 - 110);
}

#[test]
fn a_flood_of_addresses_drives_nobody_out_and_leaves_other_ports_room() {
    let mut lab = bridge("table_size = 256", "");
    for number in 0..4 {
        lab.send(if number < 2 { "h1" } else { "h2" }, mac(number), BROADCAST, None);
    }
    for number in 1000..4000 {
        lab.send("h1", mac(number), mac(2), None);
    }
    assert_eq!(lab.learned(), 256);
    // The newcomer is learned, and those that were there first are still known, even behind the flood's port.
    assert_eq!(lab.send("h3", mac(5), mac(0), None), "h1");
    assert_eq!(lab.send("h3", mac(5), mac(3), None), "h2");
    for number in 4000..5000 {
        lab.send("h1", mac(number), mac(2), None);
    }
    assert_eq!(lab.send("h2", mac(2), mac(5), None), "h3");
    // An address that found no place is still reached.
    assert_eq!(lab.send("h2", mac(2), mac(4999), None), "h1 h3");
}

const BPDU: [u8; 6] = [1, 0x80, 0xc2, 0, 0, 0];

type Keys<'a> = &'a [(&'a str, &'a str)];

/// A ring of three nodes, each of whose `ports` is a host's name, its node, and the keys of its bridge port.
fn ring_with(ports: &[(&str, &str, Keys)]) -> Lab {
    let hosts: Vec<_> =
        ports.iter().map(|(name, at, _)| format!("{{ name = '{name}', at = '{at}' }}")).collect();
    let text = format!(
        "version = 1\nlab_timers = true\nnodes = ['a', 'b', 'c']\nlinks = ['a-b-c-a']\nhosts = [{}]\n\
         [[ethernet_ring]]\nname = 'metro'\npath = 'a-b-c-a'\nrpl = 'a-c'\nvlans = '10-40'\nwait_to_restore = '1s'",
        hosts.join(", ")
    );
    let mut plan = Plan::parse("ring", &text).unwrap();
    for (name, at, keys) in ports {
        let keys: String = keys.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        plan.node_mut(at)
            .unwrap()
            .file
            .bridge_port
            .push(parse(&format!("interface = 'to-{name}'\n{keys}")).unwrap());
    }
    Lab::up(plan, 1)
}

impl Lab {
    /// Sends a BPDU from a host, and names the hosts that get it, each with its tag's VLAN if it has one.
    fn bpdu(&mut self, host: &str, vlan: Option<u16>) -> String {
        let (addresses, body) = ([BPDU, mac(1)].concat(), [&[0, 38, 0x42, 0x42, 3][..], &[0; 43]].concat());
        let tag: Vec<_> = vlan.iter().flat_map(|vlan| [[0x81, 0], vlan.to_be_bytes()]).flatten().collect();
        self.network.inject(self.attachment(host), [&addresses[..], &tag, &body].concat());
        self.network.run(ms(3));
        let (delivered, mut heard) = (self.network.delivered(), Vec::new());
        for host in &self.plan.hosts {
            for passage in delivered.iter().filter(|passage| passage.from == self.attachment(&host.name)) {
                let tag =
                    passage.frame.strip_prefix(&addresses[..]).unwrap().strip_suffix(&body[..]).unwrap();
                heard.push(tag.last().map_or(host.name.clone(), |vlan| format!("{}.{vlan}", host.name)));
            }
        }
        heard.join(" ")
    }
}

#[test]
fn bpdus_reach_the_same_customers_ports_as_they_were_sent_and_no_others() {
    let mut lab = ring_with(&[
        ("access1", "a", &[("untagged", "10")]),
        ("access2", "c", &[("untagged", "10")]),
        ("deaf", "c", &[("untagged", "10"), ("forward_bpdus", "false")]),
        ("trunk1", "a", &[("vlans", "[20, 21]")]),
        ("trunk2", "c", &[("vlans", "[20, 21]")]),
        ("mixed", "b", &[("untagged", "30"), ("vlans", "20"), ("bpdu_vlan", "20")]),
        ("other", "b", &[("untagged", "30")]),
        ("wider", "c", &[("vlans", "[15, 20]")]),
    ]);
    for (host, vlan, heard) in [
        ("access1", None, "access2"),
        ("access2", None, "access1"),
        ("deaf", None, ""),
        ("trunk1", None, "trunk2 mixed wider.20"),
        ("mixed", None, "trunk1 trunk2 wider.20"),
        ("other", None, ""),
        ("trunk1", Some(20), "trunk2.20 mixed.20 wider.20"),
        ("trunk2", Some(21), "trunk1.21"),
        ("trunk1", Some(10), ""),
    ] {
        assert_eq!(lab.bpdu(host, vlan), heard, "from {host} in {vlan:?}");
    }
}

#[test]
fn a_storm_does_not_crowd_out_the_bpdus_that_would_end_it() {
    let mut lab = bridge("", "storm = { multicast = 1 }");
    let group = [1, 0, 0x5e, 0, 0, 1];
    assert_eq!([(); 2].map(|()| lab.send("h1", mac(1), group, None)), ["h2 h3", ""]);
    assert_eq!([(); 2].map(|()| lab.bpdu("h1", None)), ["h2 h3", ""]);
}

#[test]
fn what_a_providers_port_lets_in_is_not_left_to_the_next_nodes_stack() {
    let provider: &[_] = &[("untagged", "10"), ("tag", "'802.1ad'")];
    let mut lab = ring_with(&[("h1", "a", provider), ("h2", "c", provider)]);
    for last in 0..16 {
        let heard = if [0, 0xb, 0xc, 0xd, 0xf].contains(&last) { "h2" } else { "" };
        assert_eq!(lab.send("h1", mac(1), [1, 0x80, 0xc2, 0, 0, last], None), heard, "{last:x}");
    }
    let drops = lab.snapshot("a").drops;
    assert_eq!(drops.iter().find(|drops| drops.name == "not_bridged").unwrap().frames, 11);
}
