//! The commands that `lab up` suggests, for each management surface that the lab turns on.

use std::path::Path;

use switchback_model::Model;
use switchback_plan::Plan;

/// What each surface has to try at a node, if that runs it.
const SURFACES: [fn(&Model) -> Vec<String>; 3] = [snmp, restconf, metrics];

/// Lines to add to the report of `lab up`, for the first node with each surface.
pub fn for_lab(plan: &Plan, file: &Path) -> String {
    let models: Vec<_> = plan.nodes.iter().filter_map(|node| node.model().ok()).collect();
    let mut lines = String::new();
    for surface in SURFACES {
        let mut offers = models.iter().map(|model| (&model.settings.name, surface(model)));
        if let Some((node, commands)) = offers.find(|(_, commands)| !commands.is_empty()) {
            let file = quoted(&file.to_string_lossy());
            lines.extend(
                commands.iter().map(|command| format!("\n  switchback lab exec {file} {node} -- {command}")),
            );
        }
    }
    if lines.is_empty() { lines } else { format!("\nTo try:{lines}") }
}

/// One word for a shell.
fn quoted(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:=".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// In numbers, because Debian has no IETF MIB modules.
fn snmp(model: &Model) -> Vec<String> {
    const LPS_OBJECTS: &str = "1.3.6.1.2.1.10.166.22.1";
    let Some(snmp) = &model.snmp else { return Vec::new() };
    let mut commands = vec![format!("snmpwalk localhost {LPS_OBJECTS}")];
    if !(model.bridge.rings.is_empty() && model.shared_rings.is_empty()) {
        let root: Vec<_> = snmp.ring_mib_root.iter().map(u32::to_string).collect();
        commands.push(format!("snmpwalk localhost {}", root.join(".")));
    }
    // This enables every notification, and gives a forced switch.
    if let Some(group) = model.groups.first().filter(|_| !snmp.read_only) {
        let index = group.domain.index;
        commands.push(format!("snmpset localhost {LPS_OBJECTS}.6.0 x FE {LPS_OBJECTS}.2.1.13.{index} i 4"));
    }
    commands.push("snmptrapd -f -Lo".into());
    commands
}

fn metrics(model: &Model) -> Vec<String> {
    model
        .metrics
        .iter()
        .map(|address| format!("curl -sS {}", quoted(&format!("http://{address}/metrics"))))
        .collect()
}

fn restconf(model: &Model) -> Vec<String> {
    let Some(server) = &model.restconf else { return Vec::new() };
    let mut curl = String::from("curl -sS");
    if let Some(tls) = &server.tls {
        curl += &format!(" --cacert {}", quoted(&tls.certificate.to_string_lossy()));
    }
    if let Some(user) = server.users.iter().max_by_key(|user| user.may_write) {
        curl += &format!(" -u {}", user.name);
    }
    let host = match server.listen {
        address if address.ip().is_unspecified() => format!("localhost:{}", address.port()),
        address => address.to_string(),
    };
    let url = |path: &str| quoted(&format!("{}://{host}/restconf/{path}", server.scheme()));
    let mut commands = vec![format!("{curl} {}", url("data"))];
    if let Some(group) = model.groups.first() {
        let list = "itut-mpls-tp-linear-protection:mpls-tp-linear-protections/mpls-tp-linear-protection";
        let action = url(&format!("data/{list}={}/external-command", group.name));
        let input = r#"{"itut-mpls-tp-linear-protection:input": {"command-type": "forced-switch"}}"#;
        commands.push(format!("{curl} {action} -H 'Content-Type: application/yang-data+json' -d '{input}'"));
    }
    commands.push(format!("{curl} -N {}", url("streams/NETCONF/json")));
    commands
}
