//! Containers, virtual machines and drivers without XDP.

use switchback_lab_xdp::Receiver;
use switchback_linux::{InterfaceExt, Transmitter};
use switchback_tables::Interface;

use super::*;
use crate::commands::assert_fails;

in_both_engines!(
    untouched_machines_carry_tcp_and_are_restored,
    a_containers_tags_reach_their_own_service,
    a_virtual_machines_tap_carries_tcp,
    a_veth_is_native_for_just_as_long_as_its_far_end_is_prepared,
    a_vxlan_port_leaves_the_others_native,
);

fn untouched_machines_carry_tcp_and_are_restored(engine: Engine) {
    let _shared = share_machine();
    let mut machines = unprepared(engine);
    let found = settings(&machines, "a");
    machines.start();
    eventually("full frames pass", || machines.pings(1472));
    assert_carries_tcp_and_udp(&machines);
    let customer = port(&machines, "a", "eth0");
    assert_eq!(
        (customer.xdp, customer.mtu, port(&machines, "a", "eth1").mtu),
        (Some(PortXdp::Relayed), 1500, 1600)
    );
    assert_eq!(machines.client("a").snapshot().unwrap().warnings, [""; 0]);
    assert!(machines.run("a", "switchback show ports").contains("relayed"));

    assert_loses_nothing(&mut machines, |machines| machines.upgrade("a"));
    machines.run("a", "ip link set eth1 down");
    eventually("the protection path carries full frames", || machines.pings(1472));
    assert_carries_tcp_and_udp(&machines);
    machines.stop();
    assert_eq!(settings(&machines, "a"), found);
}

/// A Linux bridge takes the tag out of a frame, and leaves it to its veth to put back.
fn a_containers_tags_reach_their_own_service(engine: Engine) {
    let _shared = share_machine();
    let mut machines = unprepared(engine);
    let service = |interface, labels: [u32; 2]| {
        let [received, sent] = labels;
        format!(
            "[[service]]\nname = 'ten'\ninterface = '{interface}'\nvlan = 10\nover = 'office'\nin_label = {received}\nout_label = {sent}\n"
        )
    };
    machines.edit("a", |text| text + &service("eth0", [501, 502]));
    machines.edit("z", |text| text + &service("eth3", [502, 501]));
    machines.run("z", &format!("ip link add eth3 type veth peer ten netns {}-h2", machines.name));
    machines.run("h2", "ip link set ten up");
    for step in [
        "add name lan up type bridge",
        "add in up type veth peer feed",
        "set feed up",
        "set in master lan",
        "set eth0 master lan",
    ] {
        machines.run("h1", &format!("ip link {step}"));
    }
    machines.start();
    let listen =
        |name| machines.namespace("h2").enter(|| Ok(Receiver::open(Interface::find(name)?.index)?)).unwrap();
    let receivers = ["eth0", "ten"].map(listen);
    let open = || Ok((Interface::find("feed")?.index, Transmitter::open()?));
    let (feed, transmitter) = machines.namespace("h1").enter(open).unwrap();
    // A receiver doesn't get the outer tag.
    for (mark, tags, arrives_on) in [(1, &[10][..], 1), (2, &[11], 0), (3, &[11, 10], 0), (4, &[], 0)] {
        let tags: Vec<_> = tags.iter().flat_map(|vlan| [0x81, 0, 0, *vlan]).collect();
        let (addresses, body) = ([[0xff; 6], [2; 6]].concat(), [&[0x88, 0xb5][..], &[mark; 30]].concat());
        let expected = [&addresses, tags.get(4..).unwrap_or_default(), &body].concat();
        eventually("the frame arrives", || {
            transmitter.send(&[(feed, &[&addresses[..], &tags, &body].concat())], |_, went| assert!(went));
            let mut arrived = Vec::new();
            for (number, receiver) in receivers.iter().enumerate() {
                receiver
                    .drain(100, |frame, _| {
                        arrived.extend(frame.ends_with(&body).then(|| (number, frame.to_vec())))
                    })
                    .unwrap();
            }
            assert!(
                arrived.iter().all(|found| *found == (arrives_on, expected.clone())),
                "{tags:?}: {arrived:?}"
            );
            !arrived.is_empty()
        });
    }
}

/// What a hypervisor does between a guest's virtio NIC and its tap: it passes unfinished frames with their headers.
const HYPERVISOR: &str = "
import fcntl, os, select, struct
def tap(name):
    file = os.open('/dev/net/tun', os.O_RDWR)
    fcntl.ioctl(file, 0x400454ca, struct.pack('16sH22x', name, 0x5002))  # TUNSETIFF: TAP, NO_PI, VNET_HDR
    fcntl.ioctl(file, 0x400454d0, 7)  # TUNSETOFFLOAD: CSUM, TSO4, TSO6
    return file
taps = [tap(b'eth0'), tap(b'guest')]
while True:
    for file in select.select(taps, [], [])[0]:
        try:
            os.write(sum(taps) - file, os.read(file, 70000))
        except OSError:
            pass
";

fn a_virtual_machines_tap_carries_tcp(engine: Engine) {
    let _shared = share_machine();
    let mut machines = unprepared(engine);
    machines.run("a", "ip link del eth0");
    std::fs::write(machines.files.path().join("hypervisor.py"), HYPERVISOR).unwrap();
    machines.spawn("a", "/usr/bin/python3 hypervisor.py");
    eventually("the taps exist", || machines.run("a", "ip link show").contains("guest"));
    machines.run("a", &format!("ip link set guest up netns {}-h1", machines.name));
    machines.run("h1", "ip address add 192.0.2.1/24 dev guest");
    assert!(machines.run("h1", "ethtool -k guest").contains("tcp-segmentation-offload: on"));
    machines.start();
    eventually("full frames pass", || machines.pings(1472));
    assert_carries_tcp_and_udp(&machines);
    assert!(port(&machines, "a", "eth0").relay_reason.unwrap().contains("a tap's guest"));
}

fn a_veth_is_native_for_just_as_long_as_its_far_end_is_prepared(engine: Engine) {
    let _shared = share_machine();
    let mut machines = running(engine);
    assert_loses_nothing(&mut machines, |machines| {
        machines.run("h1", &format!("ethtool -K eth0 {PREPARED}"));
        await_mode(machines, "a", "eth0", PortXdp::Native);
    });
    eventually("the relay is gone", || !machines.run("a", "ip link show").contains("sbx"));
    assert_carries_tcp_and_udp(&machines);
    assert_loses_nothing(&mut machines, |machines| {
        machines.run("h1", "ethtool -K eth0 txvlan on");
        await_mode(machines, "a", "eth0", PortXdp::Relayed);
    });
    machines.run("h1", "ethtool -K eth0 tx on tso on gro off");
    assert_carries_tcp_and_udp(&machines);
}

fn a_vxlan_port_leaves_the_others_native(engine: Engine) {
    let _shared = share_machine();
    let mut machines = unprepared(engine);
    for (node, own, far) in [("a", 1, 2), ("z", 2, 1)] {
        machines.run(node, "ip link set eth1 name under mtu 1700 up");
        machines.run(node, &format!("ip address add 198.51.100.{own}/24 dev under"));
        machines.run(
            node,
            &format!("ip link add eth1 mtu 1500 type vxlan id 1 remote 198.51.100.{far} dstport 4789"),
        );
        machines.run(node, &format!("ip address add 203.0.113.{own}/24 dev eth1"));
    }
    machines.start();
    await_mode(&machines, "a", "eth1", PortXdp::Relayed);
    await_mode(&machines, "a", "eth2", PortXdp::Native);
    assert!(machines.client("a").snapshot().unwrap().runtime.native_xdp);
    assert_carries_tcp_and_udp(&machines);
    assert!(port(&machines, "a", "eth1").sent.frames > 1000);
    // What isn't MPLS still reaches the node's own stack, on the interface that has the address.
    machines.run("a", "ping -c 1 -W 10 203.0.113.2");
}

#[test]
fn a_flood_is_never_sent_back_while_its_port_moves_to_a_relay_or_from_it() {
    let _shared = share_machine();
    let mut machines = unprepared(Engine::Xdp);
    let ports =
        ["eth0", "eth1", "eth2"].map(|port| format!("{{ interface = '{port}', untagged = 7 }}")).join(", ");
    machines.edit("a", |_| format!("version = 1\nname = 'a'\nbridge_port = [{ports}]"));
    machines.run("z", "ip link set eth1 up");
    machines.spawn("a", "switchback run a.toml");
    eventually("the node runs", || {
        machines.command("a", "switchback show").output().unwrap().status.success()
    });
    let open = |port| {
        move || {
            Ok((
                Interface::find(port)?.index,
                Transmitter::open()?,
                Receiver::open(Interface::find(port)?.index)?,
            ))
        }
    };
    let (index, transmitter, near) = machines.namespace("h1").enter(open("eth0")).unwrap();
    let (_, _, far) = machines.namespace("z").enter(open("eth1")).unwrap();
    let frame = [&[0xff; 6][..], &[2; 6], &[0x88, 0xb5], &[0x5b; 46]].concat();
    let count = |receiver: &Receiver| {
        let mut count = 0;
        receiver.drain(1 << 20, |received, _| count += usize::from(received == frame)).unwrap();
        count
    };
    let mut sent = 0;
    for (offloads, mode) in [(PREPARED, PortXdp::Native), ("txvlan on", PortXdp::Relayed)] {
        thread::scope(|scope| {
            let moving = scope.spawn(|| {
                machines.run("h1", &format!("ethtool -K eth0 {offloads}"));
                await_mode(&machines, "a", "eth0", mode);
            });
            while !moving.is_finished() {
                transmitter.send(&[(index, &frame)], |_, went| sent += usize::from(went));
                thread::sleep(Duration::from_millis(1));
            }
        });
    }
    let mut flooded = 0;
    eventually("every frame is flooded", || {
        flooded += count(&far);
        flooded >= sent
    });
    assert_eq!((flooded, count(&near)), (sent, 0));
}

#[test]
fn a_native_node_and_a_generic_one_share_plain_veths() {
    let _shared = share_machine();
    let mut machines = unprepared(Engine::Xdp);
    machines.edit("z", |text| format!("xdp_mode = 'generic'\n{text}"));
    machines.run("h2", &format!("ethtool -K eth0 {PREPARED}"));
    machines.start();
    eventually("full frames pass", || machines.pings(1472));
    assert_eq!(
        ["a", "z"].map(|node| port(&machines, node, "eth1").xdp.unwrap()),
        [PortXdp::Native, PortXdp::Generic]
    );
}

#[test]
fn a_second_node_is_refused_a_relayed_port_and_disturbs_nothing() {
    let _shared = share_machine();
    let mut machines = running(Engine::Xdp);
    let second = "version = 1\nname = 'second'\n[[bridge_port]]\ninterface = 'eth0'\nuntagged = 1\n";
    std::fs::write(machines.files.path().join("second.toml"), second).unwrap();
    assert_loses_nothing(&mut machines, |machines| {
        let mut start = machines.command("a", "switchback run second.toml");
        start.env("SWITCHBACK_SOCKET", machines.files.path().join("second"));
        assert_fails(&mut start, 1, "interface eth0 already has an XDP program");
    });
}

#[test]
fn the_nodes_own_stack_sends_nothing_into_a_relay() {
    let _shared = share_machine();
    let machines = running(Engine::Xdp);
    let index = machines.namespace("a").enter(|| Ok(Interface::find("eth0")?.index)).unwrap();
    let listen = |host| {
        machines.namespace(host).enter(|| Ok(Receiver::open(Interface::find("eth0")?.index)?)).unwrap()
    };
    let receivers = ["h1", "h2"].map(listen);
    for (subnet, name) in ["eth0".into(), format!("sbr{index}"), format!("sbx{index}")].iter().enumerate() {
        machines.run("a", &format!("ip address add 10.91.{subnet}.1/24 dev {name}"));
        machines.command("a", &format!("ping -b -c 1 -W 0.1 10.91.{subnet}.255")).output().unwrap();
    }
    assert!(machines.pings(56));
    for receiver in receivers {
        let mut sources = Vec::new();
        receiver.drain(1000, |frame, _| sources.push([frame[26], frame[27]])).unwrap();
        assert!(sources.contains(&[192, 0]) && !sources.contains(&[10, 91]), "{sources:?}");
    }
}
