//! The keys by which an LSP crosses a ring.

use switchback_machines::rps::Direction;

use super::layout::find;
use crate::reader::Table;
use crate::sections::Draft;
use crate::{Carrier, Crossing, Side};

pub fn read_direction(table: &Table) -> Option<Direction> {
    let [clockwise, anticlockwise] = Direction::BOTH;
    table.choice(
        "direction",
        &[("clockwise", clockwise), ("anticlockwise", anticlockwise), ("counterclockwise", anticlockwise)],
    )
}

/// Reads the `ring` of an LSP or of one side of a transit LSP, and the keys that go with it.
pub(in crate::sections) fn read_crossing(table: &Table, draft: &Draft) -> Option<Crossing> {
    let id = table.get_with("ring", |name: String| draft.shared_rings.find(&name)).flatten();
    let egress = table.get::<String>(table.required("egress", "\"d\""));
    let (direction, group) = (read_direction(table), table.get::<String>("interconnection"));

    let ring = &draft.model[id?];
    let names: Vec<String> = ring.egresses.iter().map(|egress| egress.name.clone()).collect();
    let has_this_node = |at: usize| ring.egresses[at].nodes.contains(&ring.config.ring.this());
    let egress = find(&names, &egress?).map_err(|why| table.error("egress", why)).ok()?;
    if has_this_node(egress) {
        table.error("egress", "is this node; name the node where the LSP's frames leave the ring");
        return None;
    }
    let interconnection = group.and_then(|name| {
        let at = find(&names, &name).ok().filter(|at| *at >= ring.node_count() && has_this_node(*at));
        if at.is_none() {
            let remedy = "add it as a `[[shared_ring.interconnection]]` that lists this node";
            table.error(
                "interconnection",
                format!("{name:?} is not a group of this node on the ring; {remedy}"),
            );
        }
        Some(at? as u8)
    });
    let direction = direction.unwrap_or_else(|| ring.shorter_way(&ring.egresses[egress]));
    Some(Crossing { ring: id?, egress: egress as u8, direction, interconnection })
}

/// Checks that a transit LSP names its interconnection group on both rings, or on neither.
pub(in crate::sections) fn check_stitch(table: &Table, sides: [Option<&Side>; 2]) {
    let in_group =
        |side: &Side| matches!(side.over, Carrier::Ring(Crossing { interconnection: Some(_), .. }));
    if let [Some(west), Some(east)] = sides
        && in_group(west) != in_group(east)
    {
        let key = if in_group(west) { "east" } else { "west" };
        table.error(key, "names no `interconnection`, but the other side does; name the group of each ring");
    }
}
