//! The networks that are upgraded. Each is a triangle whose traffic takes the link a-b, and else goes by c.

const TRIANGLE: &str = r#"
version = 1
lab_timers = true
nodes = ["a", "b", "c"]
links = ["a-b-c-a"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "b" }]
"#;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protection {
    /// With more keys for the group, and for the service.
    Linear(&'static str, &'static str),
    EthernetRing,
    SharedRing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Files {
    /// By the release, from the lab file.
    Exported,
    /// The shortest, with no `oam`. The release notices only the loss of carrier.
    WithoutOam,
    /// The shortest, with `oam = {}`.
    WithoutIdentifiers,
}

pub struct Network {
    pub name: &'static str,
    pub protection: Protection,
    pub files: Files,
}

const PSC: Protection = Protection::Linear("", "");

pub const NETWORKS: [Network; 9] = [
    Network { name: "psc", protection: PSC, files: Files::Exported },
    Network { name: "aps", protection: Protection::Linear(", mode = 'aps'", ""), files: Files::Exported },
    Network {
        name: "hitless",
        protection: Protection::Linear(", type = '1+1'", ", hitless = true"),
        files: Files::Exported,
    },
    Network { name: "ethernet-ring", protection: Protection::EthernetRing, files: Files::Exported },
    Network { name: "shared-ring", protection: Protection::SharedRing, files: Files::Exported },
    Network { name: "psc-without-oam", protection: PSC, files: Files::WithoutOam },
    Network { name: "psc-without-ids", protection: PSC, files: Files::WithoutIdentifiers },
    Network {
        name: "ethernet-ring-without-oam",
        protection: Protection::EthernetRing,
        files: Files::WithoutOam,
    },
    Network {
        name: "shared-ring-without-ids",
        protection: Protection::SharedRing,
        files: Files::WithoutIdentifiers,
    },
];

/// What every network's group or ring is called.
pub const NAME: &str = "metro";

impl Network {
    /// The keys of the group or the ring that lab and node files share. A G.8032 ring waits for longer than its guard time.
    fn common_keys(&self) -> String {
        let wait = if self.protection == Protection::EthernetRing { "1s" } else { "200ms" };
        format!("name = '{NAME}', wait_to_restore = '{wait}'")
    }

    pub fn lab_file(&self) -> String {
        let keys = self.common_keys();
        let entries = match self.protection {
            Protection::Linear(group, service) => format!(
                "oam = {{ interval = '10ms' }}
                 group = [{{ {keys}, working = 'a-b', protection = 'a-c-b'{group} }}]
                 service = [{{ name = 'office', hosts = ['h1', 'h2'], over = '{NAME}'{service} }}]"
            ),
            Protection::EthernetRing => format!(
                "ethernet_ring = [{{ {keys}, path = 'a-b-c-a', rpl = 'a-c', oam = {{ interval = '10ms' }} }}]
                 vlan = [{{ id = 100, hosts = ['h1', 'h2'] }}]"
            ),
            Protection::SharedRing => format!(
                "oam = {{ interval = '10ms' }}
                 shared_ring = [{{ {keys}, nodes = ['a', 'b', 'c'] }}]
                 service = [{{ name = 'office', hosts = ['h1', 'h2'], ring = '{NAME}' }}]"
            ),
        };
        format!("{TRIANGLE}{entries}\n")
    }

    /// A node's file as someone would write it who leaves out all that has a default, but for the wait to restore.
    pub fn shortest_file(&self, node: &str) -> String {
        let (next, previous, end) = match node {
            "a" => ("b", "c", Some(("b", "h1"))),
            "b" => ("c", "a", Some(("a", "h2"))),
            _ => ("a", "b", None),
        };
        let (keys, oam) =
            (self.common_keys(), if self.files == Files::WithoutOam { "" } else { ", oam = {}" });
        let ports = |oam| {
            let port = |to| format!("{{ name = 'to-{to}', point_to_point = true{oam} }}");
            format!("port = [{}, {}]", port(next), port(previous))
        };
        let service = |host, over| {
            format!(
                "service = [{{ name = 'office', interface = 'to-{host}', over = '{over}', in_label = 30, out_label = 30 }}]"
            )
        };
        let mut lines = vec![format!("version = 1\nname = '{node}'\nlab_timers = true")];
        match (self.protection, end) {
            (Protection::Linear(..), Some((far, host))) => {
                let (own, other) = if node == "a" { (21, 22) } else { (22, 21) };
                lines.extend([
                    ports(""),
                    format!(
                        "lsp = [{{ name = 'w', port = 'to-{far}', in_label = 20, out_label = 20{oam} }},"
                    ),
                    format!("{{ name = 'p', port = 'to-c', in_label = {own}, out_label = {other}{oam} }}]"),
                    format!("group = [{{ {keys}, working = 'w', protection = 'p' }}]"),
                    service(host, NAME),
                ]);
            }
            (Protection::Linear(..), None) => lines.extend([
                ports(""),
                "[[transit]]\nname = 'p'".into(),
                "west = { port = 'to-a', in_label = 22, out_label = 21 }".into(),
                "east = { port = 'to-b', in_label = 21, out_label = 22 }".into(),
            ]),
            (Protection::EthernetRing, _) => {
                let role = if node == "a" { ", role = 'owner', rpl = 'to-c'" } else { "" };
                let ring =
                    format!("ports = ['to-{next}', 'to-{previous}'], vlans = 100, raps_vlan = 4001{role}");
                lines.push(format!("ethernet_ring = [{{ {keys}, {ring} }}]"));
                lines.extend(end.map(|(_, host)| {
                    format!("bridge_port = [{{ interface = 'to-{host}', untagged = 100 }}]")
                }));
            }
            (Protection::SharedRing, _) => {
                let spans = format!("clockwise_port = 'to-{next}', anticlockwise_port = 'to-{previous}'");
                lines.extend([
                    ports(oam),
                    format!("shared_ring = [{{ {keys}, nodes = ['a', 'b', 'c'], {spans} }}]"),
                ]);
                if let Some((far, host)) = end {
                    let lsp = format!(
                        "name = 'w', ring = '{NAME}', egress = '{far}', in_label = 20, out_label = 20"
                    );
                    lines.extend([format!("lsp = [{{ {lsp} }}]"), service(host, "w")]);
                }
            }
        }
        lines.join("\n") + "\n"
    }
}
