//! The shortest node files that a user could write for each kind of protection: no `oam`, no identifiers and no timers.
//!
//! Each is for the cabling of one of the example labs, whose interfaces are named after what they lead to.

/// Each node's name, and its file.
pub type Files = Vec<(&'static str, String)>;

const RING: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

fn heading(node: &str) -> String {
    format!("version = 1\nname = \"{node}\"\n")
}

fn port(towards: &str) -> String {
    format!("[[port]]\nname = \"to-{towards}\"\npoint_to_point = true\n")
}

fn service(host: &str, over: &str, keys: &str) -> String {
    format!(
        "[[service]]\nname = \"office\"\ninterface = \"to-{host}\"\nover = \"{over}\"\n\
         in_label = 50\nout_label = 50\n{keys}\n"
    )
}

/// For `linear`. `keys` go into the group and into the service.
pub fn linear(group_keys: &str, service_keys: &str) -> Files {
    let lsp = |name, port, label| {
        format!("[[lsp]]\nname = \"{name}\"\nport = \"to-{port}\"\nin_label = {label}\nout_label = {label}\n")
    };
    let end = |node, host| {
        let group = format!(
            "[[group]]\nname = \"g\"\nworking = \"working\"\nprotection = \"protection\"\n{group_keys}\n"
        );
        let label = if node == "a" { 100_000 } else { 300_000 };
        let lsps = lsp("working", "w", label) + &lsp("protection", "p", label + 100_000);
        (node, [heading(node), port("w"), port("p"), lsps, group, service(host, "g", service_keys)].concat())
    };
    let transit = |node, label: u32| {
        let side =
            |port, label| format!("{{ port = \"to-{port}\", in_label = {label}, out_label = {label} }}");
        let (west, east) = (side("a", label), side("z", label + 200_000));
        let transit = format!("[[transit]]\nname = \"through\"\nwest = {west}\neast = {east}\n");
        (node, [heading(node), port("a"), port("z"), transit].concat())
    };
    vec![end("a", "h1"), transit("w", 100_000), transit("p", 200_000), end("z", "h2")]
}

fn ethernet_ring_entry(
    name: &str,
    towards: &[&str],
    raps_vlan: u16,
    rpl: Option<&str>,
    keys: &str,
) -> String {
    let ports: Vec<_> = towards.iter().map(|node| format!("to-{node}")).collect();
    let role = rpl.map_or(String::new(), |node| format!("role = \"owner\"\nrpl = \"to-{node}\"\n"));
    format!(
        "[[ethernet_ring]]\nname = \"{name}\"\nports = {ports:?}\nraps_vlan = {raps_vlan}\n{role}{keys}\n"
    )
}

fn customer(host: Option<&str>) -> String {
    host.map_or(String::new(), |host| format!("[[bridge_port]]\ninterface = \"to-{host}\"\nuntagged = 100\n"))
}

/// The next node clockwise, and the one before.
fn neighbours<'a>(ring: &[&'a str], index: usize) -> [&'a str; 2] {
    [1, ring.len() - 1].map(|step| ring[(index + step) % ring.len()])
}

fn host_on_ring(node: &str) -> Option<&'static str> {
    [("a", "h1"), ("d", "h2")].into_iter().find(|(at, _)| *at == node).map(|(_, host)| host)
}

/// For `erps`. The owner has a host, and its RPL leads to `rpl`.
pub fn ethernet_ring(rpl: &str, keys: &str) -> Files {
    let file = |(index, node): (usize, &'static str)| {
        let (rpl, keys) = ((node == "a").then_some(rpl), format!("vlans = 100\n{keys}"));
        let ring = ethernet_ring_entry("metro", &neighbours(&RING, index), 4001, rpl, &keys);
        (node, [heading(node), ring, customer(host_on_ring(node))].concat())
    };
    RING.into_iter().enumerate().map(file).collect()
}

/// For `erps-ladder`.
pub fn ladder(virtual_channel: bool) -> Files {
    let major = ["a", "b", "c", "d"];
    let sub_keys = format!("vlans = 100\nsub_ring = true\nvirtual_channel = {virtual_channel}");
    let major_keys = if virtual_channel { "vlans = [100, 4002]" } else { "vlans = 100" };
    let file = |node: &'static str| {
        let towards: &[&str] = match node {
            "c" => &["f"],
            "f" => &["c", "e"],
            "e" => &["f", "d"],
            "d" => &["e"],
            _ => &[],
        };
        // The sub-ring stands first, before the ring that it turns out to be attached to.
        let mut text = heading(node);
        if !towards.is_empty() {
            text += &ethernet_ring_entry("sub", towards, 4002, (node == "e").then_some("f"), &sub_keys);
        }
        if let Some(index) = major.iter().position(|own| *own == node) {
            let rpl = (node == "a").then_some("d");
            text += &ethernet_ring_entry("major", &neighbours(&major, index), 4001, rpl, major_keys);
        }
        let host = [("b", "h1"), ("e", "h2")].into_iter().find(|(at, _)| *at == node).map(|(_, host)| host);
        (node, text + &customer(host))
    };
    RING.map(file).into()
}

/// For `msrp-wrapping`.
pub fn shared_ring(keys: &str) -> Files {
    let file = |(index, node): (usize, &'static str)| {
        let [next, previous] = neighbours(&RING, index);
        let ring = format!(
            "[[shared_ring]]\nname = \"metro\"\nnodes = {RING:?}\n\
             clockwise_port = \"to-{next}\"\nanticlockwise_port = \"to-{previous}\"\n{keys}\n"
        );
        let mut text = [heading(node), port(next), port(previous), ring].concat();
        if let Some(host) = host_on_ring(node) {
            let egress = if node == "a" { "d" } else { "a" };
            text += &format!(
                "[[lsp]]\nname = \"across\"\nring = \"metro\"\negress = \"{egress}\"\nin_label = 100\nout_label = 100\n"
            );
            text += &service(host, "across", "");
        }
        (node, text)
    };
    RING.into_iter().enumerate().map(file).collect()
}
