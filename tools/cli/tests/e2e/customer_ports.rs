//! What passes between a customer's port and the node's own stack, and customers' spanning trees.

use std::fs;
use std::net::{Ipv6Addr, SocketAddrV6};
use std::os::fd::AsRawFd;
use std::thread::sleep;
use std::time::Duration;

use nix::net::if_::if_nametoindex;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrIn6, sendto, setsockopt, socket,
    sockopt,
};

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

    stop(&lab);
    assert_eq!(contacts(&lab), only(&CUSTOMERS));
    assert!(!lab.run("a", "tc qdisc show").contains("clsact"));
}

fn stop(lab: &TestLab) {
    signal("-TERM", lab.pid("a").unwrap());
    eventually("the daemon ends", || lab.pid("a").is_err());
}

/// Has a customer offer itself as the default router, with two prefixes to make addresses in (RFC 4861 section 4.2).
fn advertise(lab: &TestLab, customer: &str) {
    let mut advert = vec![134, 0, 0, 0, 64, 0, 7, 8, 0, 0, 0, 0, 0, 0, 0, 0];
    for subnet in [1, 2] {
        advert.extend([3, 4, 64, 0xc0, 0, 0, 14, 16, 0, 0, 14, 16, 0, 0, 0, 0]);
        advert.extend(Ipv6Addr::new(0x2001, 0xdb8, subnet, 0, 0, 0, 0, 0).octets());
    }
    let send = || {
        let socket =
            socket(AddressFamily::Inet6, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::IcmpV6)?;
        setsockopt(&socket, sockopt::Ipv6MulticastHops, &255)?;
        let all_nodes =
            SocketAddrV6::new(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1), 0, 0, if_nametoindex("to-a")?);
        sendto(socket.as_raw_fd(), &advert, &SockaddrIn6::from(all_nodes), MsgFlags::empty())
    };
    lab.namespace(customer).unwrap().enter(|| Ok(send())).unwrap().unwrap();
}

#[test]
fn what_a_customer_advertised_before_the_start_is_deleted() {
    let lab = TestLab::up(relaxed(plan(PORTS, Engine::Xdp)));
    let configured = |customer: &str| {
        lab.run("a", &format!("ip -6 route show dev to-{customer}"))
            + &lab.run("a", &format!("ip -6 -o address show dev to-{customer}"))
    };
    stop(&lab);
    for customer in ["trunk", "asked"] {
        let port = format!("to-{customer}");
        for (member, port) in [("a", &*port), (customer, "to-a")] {
            let write = |(key, value)| fs::write(format!("/proc/sys/net/ipv6/conf/{port}/{key}"), value);
            let settings = [("accept_ra", "2"), ("use_tempaddr", "2"), ("disable_ipv6", "0")];
            lab.namespace(member).unwrap().enter(|| Ok(settings.into_iter().try_for_each(write)?)).unwrap();
        }
        lab.run(customer, "ip address add fe80::1/64 dev to-a nodad");
        eventually("the stack takes the advertisement", || {
            advertise(&lab, customer);
            ["default via", "inet6 2001:db8:1:", "temporary"]
                .iter()
                .all(|it| configured(customer).contains(it))
        });
    }
    lab.run("a", "ip address add 2001:db8:2::5/64 dev to-trunk nodad");
    lab.run("a", "ip route add 2001:db8:3::/64 via fe80::1 dev to-trunk");
    lab.start_daemon("a").unwrap();
    lab.await_node("a", TIMEOUT).unwrap();

    let (closed, open) = (configured("trunk"), configured("asked"));
    for learned in ["default via", "2001:db8:1::/64", "inet6 2001:db8:1:", "dynamic"] {
        assert!(!closed.contains(learned) && open.contains(learned), "{learned}:\n{closed}\n{open}");
    }
    for kept in ["inet6 2001:db8:2::5/64", "2001:db8:2::/64", "2001:db8:3::/64"] {
        assert!(closed.contains(kept), "{kept}:\n{closed}");
    }
}

#[test]
fn a_stop_leaves_the_filters_of_others() {
    let lab = TestLab::up(relaxed(plan(PORTS, Engine::Xdp)));
    let filters = [("to-trunk", "ingress"), ("to-access", "egress")];
    for (port, direction) in filters {
        let words = format!("filter add dev {port} {direction} pref 7 bpf bytecode");
        succeed(lab.command("a", "tc").unwrap().args(words.split(' ')).arg("1,6 0 0 0"));
    }
    // The manual's way to remove the node's own.
    lab.kill_daemon("a").unwrap();
    lab.run("a", "tc filter del dev to-wire egress pref 1 handle 0x5b5b bpf");
    assert_eq!(lab.run("a", "tc filter show dev to-wire egress"), "");
    lab.start_daemon("a").unwrap();
    lab.await_node("a", TIMEOUT).unwrap();

    stop(&lab);
    for (port, direction) in filters {
        let left = lab.run("a", &format!("tc filter show dev {port} {direction}"));
        assert!(left.contains("pref 7") && !left.contains("0x5b5b"), "{left}");
    }
    assert!(!lab.run("a", "tc qdisc show dev to-wire").contains("clsact"));
}

#[test]
fn the_warning_of_a_refused_filter_comes_and_goes_with_its_cause() {
    let lab = TestLab::up(relaxed(plan(PORTS, Engine::Xdp)));
    let warning = "interface to-trunk: the node's own stack can send";
    let is_shown = || lab.run("a", "switchback show").contains(warning);
    let logged = || fs::read_to_string(lab.log_file("a")).unwrap().matches(warning).count();
    assert!(!is_shown());
    // The node may put its own qdisc back between the two commands.
    eventually("another qdisc takes the place", || {
        lab.run("a", "tc qdisc del dev to-trunk clsact");
        lab.inside("a", "tc qdisc add dev to-trunk ingress").output().unwrap().status.success()
    });
    eventually("the node warns", || is_shown() && logged() > 0);
    let before = logged();
    lab.run("a", "tc qdisc del dev to-trunk ingress");
    eventually("the warning is cleared", || !is_shown() && logged() > before);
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
