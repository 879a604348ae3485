//! `[[transit]]`: an LSP that passes through this node.

use std::iter::repeat;

use super::lsp::read_sides;
use super::nesting::User;
use super::{Draft, Series, identifiers};
use crate::Transit;
use crate::reader::Table;

pub(super) fn read(table: &Table, draft: &mut Draft) {
    let series = Series::read(table, draft.claims.label_room() / 2);
    series.declare(table, &mut draft.paths, repeat(None));
    let [west, east] = [("west", User::West), ("east", User::East)].map(|(key, user)| {
        let key = table.required(key, "{ port = \"eth1\", in_label = 1001, out_label = 1002 }");
        table.table(key, |side| read_sides(side, draft, &series, user)).unwrap_or_default()
    });
    super::shared_ring::check_stitch(table, [west.first(), east.first()]);
    let ais = table.get("ais").unwrap_or(true);
    let ends = table.table("id", |id| identifiers::read_transit(id, &series, draft.model.settings.global_id));
    let mut ends = ends.into_iter().flatten().map(Box::new);

    for (name, sides) in series.names().zip(west.into_iter().zip(east)) {
        draft.model.transits.push(Transit { name, sides: sides.into(), ais, ends: ends.next() });
    }
}
