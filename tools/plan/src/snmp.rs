//! `[snmp]`: the nodes that run the subagent, each beside an snmpd of the lab's.

use switchback_model::reader::Table;
use switchback_model::sections::snmp::read_behaviour;

use crate::network::Network;

pub(crate) fn read(top: &Table, network: &mut Network) {
    top.table("snmp", |table| {
        let nodes = table.get_with("nodes", |names: Vec<String>| {
            names.iter().map(|name| network.node_names.find(name)).collect::<Result<Vec<_>, _>>()
        });
        let settings = table.capture(|| read_behaviour(table)).1.into();
        for (index, node) in network.nodes.iter_mut().enumerate() {
            if nodes.as_ref().is_none_or(|nodes| nodes.contains(&index)) {
                node.file.add("[snmp]").set_all(&settings);
            }
        }
        Some(())
    });
}
