//! What passes between a customer's port and the node's own stack, and customers' spanning trees.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use crate::ethernet_rings::ring_plan;
use crate::harness::*;

in_both_engines!(
    the_stack_and_a_customer_meet_only_where_the_file_asks,
    a_switch_cabled_to_two_ring_nodes_blocks_a_port_and_hears_no_other_customer,
);

const PORTS: &str = r#"
version = 1
nodes = ["a", "z"]
links = ["a-z"]
hosts = [
    { name = "wire", at = "a" }, { name = "far", at = "z" },
    { name = "trunk", at = "a" }, { name = "access", at = "a" }, { name = "asked", at = "a" },
]
service = [{ name = "office", hosts = ["wire", "far"], path = "a-z" }]
vlan = [
    { id = 10, hosts = ["trunk"], tagged = true },
    { id = 20, hosts = ["access"] },
    { id = 30, hosts = ["asked"], tagged = true, local_stack = true },
]
"#;
const CUSTOMERS: [&str; 4] = ["wire", "trunk", "access", "asked"];

/// Has the stacks at both ends of each customer's link start IPv6 afresh, and ping each other in both versions. Names
/// the customers that the node sent anything to, and those that its stack heard.
fn contacts(lab: &TestLab) -> (Vec<&'static str>, Vec<&'static str>) {
    let ping = |member: &str, words: &str| {
        lab.command(member, "ping")
            .unwrap()
            .args(["-q", "-c1", "-W0.05"])
            .args(words.split(' '))
            .output()
            .unwrap()
    };
    let received = |customer: &str| {
        let read = || Ok(fs::read_to_string(format!("/proc/thread-self/net/dev_snmp6/to-{customer}"))?);
        let counts = lab.namespace("a").unwrap().enter(read).unwrap();
        counts.lines().find(|line| line.starts_with("Ip6InReceives")).unwrap().to_owned()
    };
    let start_ipv6 = |member: &str, port: &str| {
        let write = |key: &str, value| fs::write(format!("/proc/sys/net/ipv6/conf/{port}/{key}"), value);
        // The node's own address stays tentative meanwhile, so that its stack loops nothing back to itself.
        let dad = if member == "a" { "100" } else { "0" };
        let settings =
            [("disable_ipv6", "1"), ("dad_transmits", dad), ("accept_dad", dad), ("disable_ipv6", "0")];
        let start = || Ok(settings.into_iter().try_for_each(|(key, value)| write(key, value))?);
        lab.namespace(member).unwrap().enter(start).unwrap();
    };
    lab.run("a", "ip neigh flush all");
    let before = CUSTOMERS.map(received);
    let (frames, ()) = lab.frames_during(|| {
        for (number, customer) in CUSTOMERS.into_iter().enumerate() {
            start_ipv6("a", &format!("to-{customer}"));
            start_ipv6(customer, "to-a");
            ping(customer, "ff02::1%to-a");
            ping(customer, &format!("198.51.100.{}", 4 * number + 1));
            ping("a", &format!("198.51.100.{}", 4 * number + 2));
        }
        sleep(Duration::from_millis(100));
    });
    let neighbours = lab.run("a", "ip neigh");
    let told = |customer: &&str| frames.iter().any(|frame| frame.from == "a" && frame.to == *customer);
    let heard = CUSTOMERS.into_iter().zip(before).filter(|(customer, before)| {
        neighbours.contains(&format!("to-{customer} lladdr")) || received(customer) != *before
    });
    (CUSTOMERS.into_iter().filter(told).collect(), heard.map(|(customer, _)| customer).collect())
}

fn the_stack_and_a_customer_meet_only_where_the_file_asks(engine: Engine) {
    let lab = TestLab::up(relaxed(plan(PORTS, engine)));
    // What the service's other host sent would leave by a customer's port too.
    let silence = || Ok(fs::write("/proc/sys/net/ipv6/conf/all/disable_ipv6", "1")?);
    lab.namespace("far").unwrap().enter(silence).unwrap();
    for (number, customer) in CUSTOMERS.into_iter().enumerate() {
        lab.run("a", &format!("ip address add 198.51.100.{}/30 dev to-{customer}", 4 * number + 1));
        lab.run(customer, &format!("ip address add 198.51.100.{}/30 dev to-a", 4 * number + 2));
    }
    let only = |customers: &[&'static str]| (customers.to_vec(), customers.to_vec());
    assert_eq!(contacts(&lab), only(&["asked"]));
    let drops = lab.snapshot("a").unwrap().drops;
    assert!(drops.iter().any(|drops| drops.name == "not_bridged" && drops.frames > 0));

    lab.run("a", "tc qdisc del dev to-trunk clsact");
    eventually("the filters are back", || lab.run("a", "tc filter show dev to-trunk egress").contains("bpf"));
    signal("-KILL", lab.pid("a").unwrap());
    eventually("the daemon ends", || lab.pid("a").is_err());
    assert_eq!(contacts(&lab), only(&["asked"]), "without a daemon");

    // One port leaves the file while no daemon runs, and another stops asking at a reload.
    let file = lab.node_file("a");
    let edit = |old: &str, new: &str| {
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.contains(old), "{text}");
        fs::write(&file, text.replace(old, new)).unwrap();
    };
    edit("[[bridge_port]]\ninterface = \"to-access\"\nuntagged = 20\n", "");
    lab.start_daemon("a").unwrap();
    lab.await_node("a", TIMEOUT).unwrap();
    edit("local_stack = true", "");
    lab.client("a").unwrap().reload(false, false).unwrap();
    assert_eq!(contacts(&lab), only(&["access"]));

    signal("-TERM", lab.pid("a").unwrap());
    eventually("the daemon ends", || lab.pid("a").is_err());
    assert_eq!(contacts(&lab), only(&CUSTOMERS));
    assert!(!lab.run("a", "tc qdisc show").contains("clsact"));
}

const DUAL_HOMED: &str = r#"
version = 1
lab_timers = true
nodes = ["a", "b", "c"]
links = ["a-b-c-a"]
hosts = [
    { name = "access1", at = "a" }, { name = "access2", at = "c" },
    { name = "trunk1", at = "a" }, { name = "trunk2", at = "c" },
]
ethernet_ring = [{ name = "metro", path = "a-b-c-a", rpl = "a-c" }]
vlan = [
    { id = 10, hosts = ["access1", "access2"] },
    { id = 20, hosts = ["trunk1", "trunk2"], tagged = true },
    { id = 21, hosts = ["trunk1", "trunk2"], tagged = true },
]
"#;

/// The kernel's bridge is the customer's switch. It would wait 30 s before it forwarded, so no frame can loop.
fn a_switch_cabled_to_two_ring_nodes_blocks_a_port_and_hears_no_other_customer(engine: Engine) {
    let lab = TestLab::up(ring_plan(DUAL_HOMED, engine));
    let switches = [("access1", "access2", 1), ("trunk1", "trunk2", 2)];
    for (switch, second, priority) in switches {
        lab.run(second, &format!("ip link set to-c netns {}", lab.namespace(switch).unwrap()));
        lab.run(
            switch,
            &format!("ip link add br0 up type bridge stp_state 1 hello_time 100 priority {priority}"),
        );
        for port in ["to-a", "to-c"] {
            lab.run(switch, &format!("ip link set {port} master br0 up"));
        }
    }
    for (switch, ..) in switches {
        eventually("a port blocks", || lab.run(switch, "bridge link").matches("state blocking").count() == 1);
    }
    // Longer than the switches' hello time.
    sleep(Duration::from_millis(1200));
    for (switch, ..) in switches {
        assert!(
            lab.run(switch, "ip -d link show br0").contains("root_port 0 "),
            "{switch} has another's root"
        );
        assert_eq!(lab.run(switch, "bridge link").matches("state blocking").count(), 1);
    }
}
