//! `[[lsp]]`: an LSP that ends at this node.

use super::identifiers::Layer;
use super::nesting::{Use, User};
use super::{Draft, Series, oam};
use crate::reader::Table;
use crate::{Carrier, Lsp, Side, TtlModel};

pub(super) fn read(table: &Table, draft: &mut Draft) {
    let series = Series::read(table, draft.claims.label_room());
    let sides = read_sides(table, draft, &series, User::Lsp);
    table.refuse(&["interconnection"], "is for a transit LSP that goes from ring to ring; remove it");
    let ttl = table.number("ttl", 1..=255).unwrap_or(255);
    let traffic_class = table.number("traffic_class", 0..=7);
    let models = [("pipe", TtlModel::Pipe), ("uniform", TtlModel::Uniform)];
    let ttl_model = table.choice("ttl_model", &models).unwrap_or_default();
    let oam = oam::read(table, draft, &series, Layer::Lsp);

    for ((name, side), oam) in series.names().zip(sides.unwrap_or_default()).zip(oam) {
        let Side { in_label, out_label, over } = side;
        if let Carrier::Group(_) = over {
            let remedy = "put services or transit LSPs on it, and this LSP on a port or another LSP";
            return table.error("over", format!("a group can't carry an LSP that ends here; {remedy}"));
        }
        draft.model.lsps.push(Lsp { name, in_label, out_label, over, ttl, traffic_class, ttl_model, oam });
    }
}

/// Reads the labels and the carrier of an LSP's end, or of one side of a transit LSP.
pub(super) fn read_sides(table: &Table, draft: &mut Draft, series: &Series, user: User) -> Option<Vec<Side>> {
    let over = draft.port_or_over(table, series);
    let in_labels = series.labels(table, "in_label").and_then(|labels| draft.claims.in_labels(table, labels));
    let (out_labels, over) = (series.labels_or_null(table)?, over?);
    draft.claims.out_labels(table, &over, &out_labels)?;
    Use::note(&mut draft.uses, table, user, &over);
    let sides = in_labels?.into_iter().zip(out_labels).zip(over);
    Some(sides.map(|((in_label, out_label), over)| Side { in_label, out_label, over }).collect())
}
