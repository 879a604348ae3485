//! The keys by which an LSP crosses a ring.

use switchback_config::file::Table;
use switchback_config::node;
use switchback_config::value::Name;

use super::layout::find;
use crate::{Crossing, ServerLayer, SharedRing, SharedRingId, Side};

/// How an LSP, or one side of a transit LSP, crosses the ring that it names.
pub(in crate::resolve) fn crossing(
    table: Table,
    keys: &node::Side,
    interconnection: Option<&Name>,
    id: SharedRingId,
    ring: &SharedRing,
) -> Option<Crossing> {
    let names = || ring.egresses.iter().map(|egress| egress.name.as_str());
    let has_this_node = |at: usize| ring.egresses[at].nodes.contains(&ring.config.ring.this());
    let egress =
        table.check("egress", find(names(), table.require("egress", keys.egress.as_ref(), "\"d\"")?))?;
    if has_this_node(egress) {
        table.error("egress", "is this node; name the node where the LSP's frames leave the ring");
        return None;
    }
    let interconnection = interconnection.and_then(|name| {
        let at = find(names(), name).ok().filter(|at| *at >= ring.node_count() && has_this_node(*at));
        if at.is_none() {
            let remedy = "add it as a `[[shared_ring.interconnection]]` that lists this node";
            table.error(
                "interconnection",
                format!("{name:?} is not a group of this node on the ring; {remedy}"),
            );
        }
        Some(at? as u8)
    });
    let direction = keys.direction.map_or_else(|| ring.shorter_way(&ring.egresses[egress]), Into::into);
    Some(Crossing { ring: id, egress: egress as u8, direction, interconnection })
}

/// Checks that a transit LSP names its interconnection group on both rings, or on neither.
pub(in crate::resolve) fn check_stitch(table: Table, [west, east]: &[Side; 2]) {
    let in_group =
        |side: &Side| matches!(side.over, ServerLayer::Ring(Crossing { interconnection: Some(_), .. }));
    if in_group(west) != in_group(east) {
        let key = if in_group(west) { "east" } else { "west" };
        table.unwanted(
            key,
            "names no `interconnection`, but the other side does; name the group of each ring",
        );
    }
}
