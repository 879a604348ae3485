//! The tables that turn a management surface on. Each goes into the files of the `nodes` that it names, or of all.

use switchback_config::file::Table;
use switchback_config::lab::{LabFile, OnNodes};
use switchback_config::node::NodeFile;
use switchback_model::resolve;

use crate::network::Network;

pub(crate) fn add_all(top: Table, lab: &LabFile, network: &mut Network) {
    if let Some(restconf) = &lab.restconf {
        resolve::management::restconf(top.table("restconf"), &restconf.settings);
    }
    copy(top.table("snmp"), &lab.snmp, network, |file| &mut file.snmp);
    copy(top.table("restconf"), &lab.restconf, network, |file| &mut file.restconf);
    copy(top.table("metrics"), &lab.metrics, network, |file| &mut file.metrics);
}

fn copy<T: Clone>(
    table: Table,
    keys: &Option<OnNodes<T>>,
    network: &mut Network,
    field: fn(&mut NodeFile) -> &mut Option<T>,
) {
    let Some(OnNodes { nodes, settings }) = keys else { return };
    let nodes = nodes.as_ref().and_then(|names| table.check("nodes", network.node_names.find_all(names)));
    for node in nodes.unwrap_or_else(|| (0..network.nodes.len()).collect()) {
        *field(&mut network.nodes[node].file) = Some(settings.clone());
    }
}
