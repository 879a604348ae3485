//! Checks how LSPs and groups carry one another, which takes the whole file.

use super::Draft;
use crate::limits::MAX_LSP_DEPTH;
use crate::reader::{Place, Table};
use crate::{Carrier, LspId, Model};

/// The kind of entry that names a carrier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum User {
    Lsp,
    West,
    East,
    Service,
}

/// An `over` key that names an LSP.
pub(super) struct Use {
    place: Place,
    user: User,
    lsp: LspId,
}

impl Use {
    pub fn note(uses: &mut Vec<Self>, table: &Table, user: User, carriers: &[Carrier]) {
        let place = table.place("over");
        for run in carriers.chunk_by(PartialEq::eq) {
            if let Carrier::Lsp(lsp) = run[0] {
                uses.push(Self { place, user, lsp });
            }
        }
    }
}

pub(super) fn check(top: &Table, draft: &Draft) {
    let model = &draft.model;
    let mut groups = vec![None; model.lsps.len()];
    for (group, places) in model.groups.iter().zip(&draft.group_places) {
        let members = [("group.working", group.working), ("group.protection", group.protection)];
        for ((key, lsp), place) in members.into_iter().zip(places) {
            if let Some(other) = groups[lsp.index()].replace(&group.name) {
                let name = &model[lsp].name;
                top.error_at(
                    *place,
                    key,
                    format!("LSP {name:?} is already in group {other:?}; use another LSP"),
                );
            }
        }
    }
    for &Use { place, user, lsp } in &draft.uses {
        let key = match user {
            User::Lsp => "lsp.over",
            User::West => "transit.west.over",
            User::East => "transit.east.over",
            User::Service => "service.over",
        };
        let name = &model[lsp].name;
        if let Some(group) = groups[lsp.index()] {
            let remedy = match user {
                User::Lsp => "use an LSP that is in no group".into(),
                _ => format!("write `over = {group:?}`"),
            };
            top.error_at(place, key, format!("LSP {name:?} carries only group {group:?}; {remedy}"));
        } else if user == User::Lsp && !reaches_port(model, lsp, MAX_LSP_DEPTH - 1) {
            let message = format!(
                "{name:?} leads round in a circle, or more than {MAX_LSP_DEPTH} LSPs deep; put one of them on a `port`"
            );
            top.error_at(place, key, message);
        }
    }
}

/// Whether at most `depth` labels take a frame from inside `lsp` to a port.
fn reaches_port(model: &Model, lsp: LspId, depth: usize) -> bool {
    match model[lsp].over {
        _ if depth == 0 => false,
        Carrier::Lsp(outer) => reaches_port(model, outer, depth - 1),
        // The ring tunnel's label is one of them.
        Carrier::Ring(_) => depth > 1,
        _ => true,
    }
}
