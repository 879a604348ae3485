//! The learning bridge over time: ageing, storms, and a flood of addresses.

use std::time::Duration;

use switchback_node::Topic;
use switchback_plan::Plan;

use crate::harness::{Lab, ms};

pub const BROADCAST: [u8; 6] = [0xff; 6];

pub fn station(number: u32) -> [u8; 6] {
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
    let [one, two] = [1, 2].map(station);
    assert_eq!(lab.send("h2", two, one, None), "h1 h3");
    lab.network.run(Duration::from_secs(9));
    assert_eq!(lab.send("h1", one, two, None), "h2");
    lab.network.run(Duration::from_secs(3));
    assert_eq!(lab.learned(), 1);
    assert_eq!(lab.send("h3", station(3), two, None), "h1 h2");
    assert_eq!(lab.send("h3", station(3), one, None), "h1");
}

#[test]
fn a_port_that_loses_carrier_forgets_its_addresses() {
    let mut lab = bridge("", "");
    lab.send("h2", station(2), BROADCAST, None);
    for up in [false, true] {
        lab.network.set_carrier(lab.attachment("h2"), up);
    }
    assert_eq!(lab.send("h1", station(1), station(2), None), "h2 h3");
}

#[test]
fn storm_control_limits_one_kind_from_one_port() {
    let mut lab = bridge("", "storm = { broadcast = 100 }");
    lab.send("h2", station(2), BROADCAST, None);
    // One second's worth, and the burst of a tenth of that.
    let passed = (0..333).filter(|_| !lab.send("h1", station(1), BROADCAST, None).is_empty()).count();
    assert_eq!(passed, 110);
    assert_eq!(lab.send("h1", station(1), station(2), None), "h2");
    assert_eq!(lab.send("h1", station(1), station(9), None), "h2 h3");
    assert_eq!(lab.send("h3", station(3), BROADCAST, None), "h1 h2");
    let drops = lab.snapshot("a").drops;
    assert_eq!(drops.iter().find(|drops| drops.name == "storm_control").unwrap().frames, 333 - 110);
}

#[test]
fn a_flood_of_addresses_drives_nobody_out_and_leaves_other_ports_room() {
    let mut lab = bridge("table_size = 256", "");
    for number in 0..4 {
        lab.send(if number < 2 { "h1" } else { "h2" }, station(number), BROADCAST, None);
    }
    for number in 1000..4000 {
        lab.send("h1", station(number), station(2), None);
    }
    assert_eq!(lab.learned(), 256);
    // The newcomer is learned, and those that were there first are still known, even behind the flood's port.
    assert_eq!(lab.send("h3", station(5), station(0), None), "h1");
    assert_eq!(lab.send("h3", station(5), station(3), None), "h2");
    for number in 4000..5000 {
        lab.send("h1", station(number), station(2), None);
    }
    assert_eq!(lab.send("h2", station(2), station(5), None), "h3");
    // An address that found no place is still reached.
    assert_eq!(lab.send("h2", station(2), station(4999), None), "h1 h3");
}
