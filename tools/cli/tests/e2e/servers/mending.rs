//! A node puts back what others change on its ports, and takes away what its file no longer asks for.

use switchback_linux::InterfaceExt;
use switchback_tables::Interface;

use super::*;
use crate::commands::assert_fails;

in_both_engines!(each_change_to_a_port_is_mended, an_interface_that_returns_at_once_is_taken_again);

fn index(machines: &Machines, name: &str) -> u32 {
    machines.namespace("a").enter(|| Ok(Interface::find(name)?.index)).unwrap()
}

fn each_change_to_a_port_is_mended(engine: Engine) {
    let _shared = share_machine();
    let machines = running(engine);
    let customer = index(&machines, "eth0");
    let (outer, inner) = (format!("sbr{customer}"), format!("sbx{customer}"));
    for (change, look, mended) in [
        ("ip link set eth1 promisc off", "ip link show eth1", "PROMISC"),
        ("ip link set eth1 mtu 1500", "ip link show eth1", "mtu 1600"),
        ("ethtool -K eth0 rxvlan on", "ethtool -k eth0", "rx-vlan-offload: off"),
        ("tc qdisc del dev eth0 clsact", "tc filter show dev eth0 ingress", "relay_from_port"),
        (
            &format!("tc qdisc del dev {outer} clsact"),
            &format!("tc filter show dev {outer} ingress"),
            "relay_to_port",
        ),
        (&format!("ethtool -K {outer} tx on"), &format!("ethtool -k {outer}"), "tx-checksumming: off"),
        (&format!("ip link set {inner} down"), &format!("ip link show {inner}"), "LOWER_UP"),
        (&format!("ip link del {inner}"), "ip link show", &inner),
    ] {
        machines.run("a", change);
        eventually(&format!("`{change}` is mended"), || {
            machines.run("a", look).contains(mended) && machines.pings(1472)
        });
    }
    assert_carries_tcp_and_udp(&machines);

    // That is how an operator takes a link out of service.
    machines.run("a", "ip link set eth1 down");
    machines.run("a", "ip link set eth1 promisc off");
    eventually("the node has looked at the port", || {
        machines.run("a", "ip link show eth1").contains("PROMISC")
    });
    assert!(machines.run("a", "ip link show eth1").contains("state DOWN"));
}

fn an_interface_that_returns_at_once_is_taken_again(engine: Engine) {
    let _shared = share_machine();
    let mut machines = running(engine);
    machines.add("away");
    let name = machines.name.clone();
    // One shell makes all the changes while the daemon stands still, so that it can't see the interface gone.
    let at_once = |machines: &Machines, script: &str| {
        let daemon = machines.daemon_pid(0);
        signal("-STOP", daemon);
        succeed(machines.command("a", "sh -ec").arg(script));
        signal("-CONT", daemon);
    };
    let lend = |port| {
        format!("ip link set {port} netns {name}-away; ip -n {name}-away link set {port} netns {name}-a")
    };
    let is_whole = |machines: &Machines| {
        let snapshot = machines.client("a").snapshot().unwrap();
        snapshot.oam.iter().all(|mep| mep.status.ready)
            && snapshot.ports.iter().all(|port| port.carrier)
            && machines.pings(1472)
    };
    for is_prepared in [false, true] {
        if is_prepared {
            machines.run("h1", &format!("ethtool -K eth0 {PREPARED}"));
            await_mode(&machines, "a", "eth0", PortXdp::Native);
        }
        for port in ["eth0", "eth1", "eth2"] {
            at_once(&machines, &lend(port));
            eventually(&format!("{port} is up"), || {
                machines.run("a", &format!("ip link show {port}")).contains("LOWER_UP")
            });
            eventually(&format!("{port} works again"), || is_whole(&machines));
        }
    }
    let same = index(&machines, "eth0");
    at_once(
        &machines,
        &format!(
            "ip link del eth0; ip link add eth0 index {same} type veth peer eth0 index 999 netns {name}-h1"
        ),
    );
    machines.run("h1", "ip link set eth0 up");
    machines.run("h1", "ip address add 192.0.2.1/24 dev eth0");
    eventually("the new veth works", || is_whole(&machines));
    for verb in ["force", "lockout"] {
        machines.run("a", &format!("switchback command office {verb}"));
        assert_carries_tcp_and_udp(&machines);
    }
}

#[test]
fn a_small_mtu_blocks_only_the_changes_that_make_things_worse() {
    let _shared = share_machine();
    let mut machines = unprepared(Engine::Xdp);
    machines.set_mtu("eth1");
    machines.start();
    machines.run("a", "ip link set eth1 mtu 1500");
    eventually("the node warns", || machines.run("a", "switchback show").contains("MTU 1500 is too small"));

    machines.edit("a", |text| {
        text + "[[lsp]]\nname = 'spare'\nport = 'east-duct'\nin_label = 500\nout_label = 500\n"
    });
    machines.run("a", "switchback reload");
    machines.upgrade("a");
    let service = "[[service]]\nname = 'more'\ninterface = 'eth0'\nvlan = 5\nover = 'spare'\nin_label = 501\nout_label = 501\n";
    machines.edit("a", |text| text + service);
    for command in ["reload --dry-run", "reload", "upgrade"] {
        let output = machines.command("a", &format!("switchback {command}")).output().unwrap();
        assert!(
            !output.status.success() && stderr(&output).contains("too small for service \"more\""),
            "{output:?}"
        );
    }
    machines.edit("a", |text| text + "mtu = 1400\n");
    machines.run("a", "switchback reload");
}

#[test]
fn what_the_file_no_longer_asks_for_is_taken_away() {
    let _shared = share_machine();
    let mut machines = unprepared(Engine::Xdp);
    machines.run("a", "ip link add eth3 type veth peer far");
    machines.edit("a", |text| text + "[[bridge_port]]\ninterface = 'eth3'\nuntagged = 7\n");
    start(&mut machines);
    machines.run("a", "ip link add eth4 type veth peer farther");
    let (found, plain) =
        (settings(&machines, "a"), std::fs::read_to_string(machines.files.path().join("a.toml")).unwrap());
    let reload = |machines: &Machines, management: &str| {
        let ports = "[[port]]\nname = 'eth4'\npoint_to_point = true\n";
        machines.edit("a", |_| format!("{plain}{ports}[management]\nvlan = 7\n{management}\n"));
        machines.run("a", "switchback reload");
        machines.run("a", "ip -brief -4 address")
    };
    let too_large = "[[service]]\nname = 'large'\ninterface = 'eth0'\nvlan = 5\nover = 'office'\nin_label = 501\nout_label = 501\nmtu = 9000";
    machines.edit("a", |text| format!("{text}{too_large}\n[management]\nvlan = 7\n"));
    assert_fails(&mut machines.command("a", "switchback reload"), 1, "too small");
    assert_eq!(settings(&machines, "a"), found);

    assert!(reload(&machines, "address = '10.0.0.1/24'").contains("10.0.0.1/24"));
    assert!(machines.run("a", "ip link show eth4").contains("UP,M-DOWN> mtu 1600"));
    machines.run("a", "ip address flush dev mgmt");
    eventually("the address is back", || machines.run("a", "ip address").contains("10.0.0.1/24"));
    machines.run("a", "ip address add 10.9.0.1/24 dev mgmt");
    let addresses = reload(&machines, "address = '10.0.1.1/24'");
    assert!(
        addresses.contains("10.0.1.1") && addresses.contains("10.9.0.1") && !addresses.contains("10.0.0.1"),
        "{addresses}"
    );
    let addresses = reload(&machines, "address = '10.0.1.1/24'\ninterface = 'oob'");
    assert!(addresses.contains("oob") && !addresses.contains("mgmt"), "{addresses}");

    machines.edit("a", |_| plain.clone());
    assert_loses_nothing(&mut machines, |machines| drop(machines.run("a", "switchback reload")));
    assert_eq!(settings(&machines, "a"), found);
}

#[test]
fn a_port_that_cannot_be_taken_counts_as_down_and_holds_up_no_other() {
    let _shared = share_machine();
    let mut machines = unprepared(Engine::Xdp);
    machines.edit("a", |text| text + "[[bridge_port]]\ninterface = 'vm'\nuntagged = 7\n");
    start(&mut machines);
    // A tap needs a relay, whose filter this qdisc keeps out.
    for step in ["ip tuntap add new mode tap", "tc qdisc add dev new ingress", "ip link set new name vm"] {
        machines.run("a", step);
    }
    let warns = |machines: &Machines| {
        machines.run("a", "switchback show").contains("interface vm counts as down: port vm needs a relay")
    };
    eventually("the node warns", || warns(&machines));
    machines.run("a", &format!("ip link del sbx{}", index(&machines, "eth0")));
    eventually("another port is still mended", || machines.pings(1472));
    machines.edit("a", |text| text.replace("5min", "6min"));
    machines.run("a", "switchback reload");
    machines.upgrade("a");
    assert!(warns(&machines) && machines.pings(1472));

    machines.run("a", "tc qdisc del dev vm ingress");
    await_mode(&machines, "a", "vm", PortXdp::Relayed);
    assert!(!warns(&machines));
}

#[test]
fn a_start_that_is_refused_leaves_the_ports_as_they_were() {
    let _shared = share_machine();
    let machines = unprepared(Engine::Xdp);
    let found = settings(&machines, "a");
    machines.edit("a", |text| text.replace("[[service]]", "[[service]]\nmtu = 9000"));
    assert_fails(&mut machines.command("a", "switchback run a.toml"), 1, "port eth0: MTU 1500 is too small");
    assert_eq!(settings(&machines, "a"), found);
}

#[test]
fn both_processes_lock_their_memory() {
    let _shared = share_machine();
    let machines = running(Engine::Xdp);
    let standby = std::fs::read_to_string(machines.files.path().join("a.continuity")).unwrap();
    for pid in [machines.daemon_pid(0), standby.trim().parse().unwrap()] {
        let maps = std::fs::read_to_string(format!("/proc/{pid}/smaps")).unwrap();
        let code = maps.split_once(" r-xp ").unwrap().1;
        let field = |name| code.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
        assert_eq!(field("Rss:"), field("Size:"));
        assert!(field("VmFlags:").contains(" lo"));
    }
}
