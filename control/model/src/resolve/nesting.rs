//! Checks how LSPs and groups carry one another, which takes the whole file.

use switchback_config::file::{Place, Table};
use switchback_config::limits::MAX_LSP_DEPTH;

use crate::{LspId, Model, ServerLayer};

#[derive(Default)]
pub(super) struct Nesting {
    uses: Vec<Use>,
    /// Where each group names its working and its protection LSP.
    groups: Vec<[Place; 2]>,
}

/// An `over` key that names an LSP.
#[derive(PartialEq)]
struct Use {
    place: Place,
    lsp: LspId,
    /// Whether its entry is an LSP that ends here.
    is_of_lsp: bool,
}

impl Nesting {
    pub fn note_over(&mut self, table: Table, over: ServerLayer, is_of_lsp: bool) {
        let ServerLayer::Lsp(lsp) = over else { return };
        let new = Use { place: table.place("over"), lsp, is_of_lsp };
        if self.uses.last() != Some(&new) {
            self.uses.push(new);
        }
    }

    pub fn note_group(&mut self, table: Table) {
        self.groups.push(["working", "protection"].map(|key| table.place(key)));
    }

    pub fn check(&self, top: Table, model: &Model) {
        let mut groups = vec![None; model.lsps.len()];
        for (group, places) in model.groups.iter().zip(&self.groups) {
            for (lsp, place) in [group.working, group.protection].into_iter().zip(places) {
                if let Some(other) = groups[lsp.index()].replace(&group.name) {
                    let name = &model[lsp].name;
                    top.error_at(
                        *place,
                        format!("LSP {name:?} is already in group {other:?}; use another LSP"),
                    );
                }
            }
        }
        for &Use { place, lsp, is_of_lsp } in &self.uses {
            let name = &model[lsp].name;
            if let Some(group) = groups[lsp.index()] {
                let remedy = if is_of_lsp {
                    "use an LSP that is in no group".into()
                } else {
                    format!("write `over = {group:?}`")
                };
                top.error_at(place, format!("LSP {name:?} carries only group {group:?}; {remedy}"));
            } else if is_of_lsp && !reaches_port(model, lsp, MAX_LSP_DEPTH - 1) {
                let message = format!(
                    "{name:?} leads round in a circle, or more than {MAX_LSP_DEPTH} LSPs deep; put one of them on a `port`"
                );
                top.error_at(place, message);
            }
        }
    }
}

/// Whether at most `depth` labels take a frame from inside `lsp` to a port.
fn reaches_port(model: &Model, lsp: LspId, depth: usize) -> bool {
    match model[lsp].over {
        _ if depth == 0 => false,
        ServerLayer::Lsp(outer) => reaches_port(model, outer, depth - 1),
        // The ring tunnel's label is one of them.
        ServerLayer::Ring(_) => depth > 1,
        _ => true,
    }
}
