//! The tables that turn a management surface on. Each goes into the files of the `nodes` that it names, or of all.

use switchback_model::reader::Table;
use switchback_model::sections::{metrics, restconf, snmp};

use crate::network::Network;

pub(crate) fn read(top: &Table, network: &mut Network) {
    copy(top, network, "[snmp]", snmp::read_behaviour);
    copy(top, network, "[restconf]", restconf::read);
    copy(top, network, "[metrics]", metrics::read);
}

fn copy<T>(top: &Table, network: &mut Network, header: &'static str, read_keys: fn(&Table) -> T) {
    top.table(header.trim_matches(['[', ']']), |table| {
        let nodes = table.get_with("nodes", |names: Vec<String>| {
            names.iter().map(|name| network.node_names.find(name)).collect::<Result<Vec<_>, _>>()
        });
        let settings = table.capture(|| read_keys(table)).1.into();
        for (index, node) in network.nodes.iter_mut().enumerate() {
            if nodes.as_ref().is_none_or(|nodes| nodes.contains(&index)) {
                node.file.add(header).set_all(&settings);
            }
        }
        Some(())
    });
}
