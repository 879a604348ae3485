//! RFC 6370's identifiers, which name the two ends of a section, an LSP or a pseudowire.

use std::net::Ipv4Addr;

use switchback_machines::oam::Meg;
use switchback_wire::oam::{MepId, NodeId};

use super::{Draft, Series};
use crate::Settings;
use crate::reader::Table;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layer {
    Section,
    Lsp,
    Pseudowire,
}

/// Reads the identifiers in an `oam` table. Without `peer_node_id` there are none.
pub(super) fn read_megs(
    table: &Table,
    draft: &mut Draft,
    series: &Series,
    layer: Layer,
) -> Option<Vec<Option<Meg>>> {
    let (keys, shared): (_, &[_]) = match layer {
        Layer::Section => (["if_num", "peer_if_num"], &[]),
        Layer::Lsp => (["tunnel_num", "peer_tunnel_num"], &["lsp_num"]),
        Layer::Pseudowire => (["ac_id", "peer_ac_id"], &["agi"]),
    };
    if !table.has("peer_node_id") {
        let keys = [&keys, shared, &["peer_global_id"]].concat();
        table.refuse(&keys, "identifies nothing on its own; add `peer_node_id`, or remove it");
        return Some(vec![None; series.len()]);
    }
    let Settings { global_id, node_id, .. } = draft.model.settings;
    if node_id.is_unspecified() {
        let remedy = "put `node_id = \"10.0.0.1\"` or the like at the top of the file";
        table.error("peer_node_id", format!("this node has no identifier of its own; {remedy}"));
    }
    let peer = read_node(table, ["peer_global_id", "peer_node_id"], global_id);
    let nodes = [Some(NodeId { global: global_id, node: node_id }), peer];
    let ends = read_ends(table, series, layer, keys, nodes)?;
    draft.claims.mep_ids(table, keys[0], ends.iter().map(|[local, _]| *local))?;
    Some(ends.into_iter().map(|[local, peer]| Some(Meg { local, peer })).collect())
}

/// Reads a transit LSP's `id` table: the ends beyond its west and its east side.
pub(super) fn read_transit(table: &Table, series: &Series, global_id: u32) -> Option<Vec<[MepId; 2]>> {
    let nodes = [["west_global_id", "west_node_id"], ["east_global_id", "east_node_id"]];
    let nodes = nodes.map(|keys| read_node(table, keys, global_id));
    read_ends(table, series, Layer::Lsp, ["tunnel_num", "east_tunnel_num"], nodes)
}

fn read_node(table: &Table, [global_key, node_key]: [&'static str; 2], global_id: u32) -> Option<NodeId> {
    let global = table.get(global_key).unwrap_or(global_id);
    let node = table.get_with(table.required(node_key, "\"10.0.0.2\""), |node: Ipv4Addr| match node {
        Ipv4Addr::UNSPECIFIED => Err("0.0.0.0 is reserved; use that node's `node_id`".into()),
        node => Ok(node),
    })?;
    Some(NodeId { global, node })
}

/// Reads the number that each end gives the path. The second end's is the first's by default.
fn read_ends(
    table: &Table,
    series: &Series,
    layer: Layer,
    keys: [&'static str; 2],
    nodes: [Option<NodeId>; 2],
) -> Option<Vec<[MepId; 2]>> {
    let range = match layer {
        Layer::Lsp => 0..=u16::MAX.into(),
        _ => 1..=u32::MAX,
    };
    let first = series.numbers(table, table.required(keys[0], "1"), range.clone());
    let second = series.numbers(table, keys[1], range).or_else(|| first.clone());
    let lsp = (layer == Layer::Lsp).then(|| table.get("lsp_num")).flatten().unwrap_or(1);
    let group =
        (layer == Layer::Pseudowire).then(|| table.number("agi", 0..=u64::MAX >> 1)).flatten().unwrap_or(0);
    let id = |node, number: u32| match layer {
        Layer::Section => MepId::Section { node, interface: number },
        Layer::Lsp => MepId::Lsp { node, tunnel: number as u16, lsp },
        Layer::Pseudowire => MepId::Pseudowire { node, circuit: number, group },
    };
    let [near, far] = [nodes[0]?, nodes[1]?];
    Some(first?.into_iter().zip(second?).map(|(first, second)| [id(near, first), id(far, second)]).collect())
}
