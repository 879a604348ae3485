//! The LSPs that end at the node, as read-only rows of mplsTunnelTable (RFC 3812).

use switchback_machines::oam::{Defect, State};
use switchback_model::LspId;

use crate::oids::{TUNNEL_ENTRY, TUNNEL_NAME};
use crate::rows::StorageType;
use crate::tree::Tree;
use crate::value::Value;
use crate::view::View;

/// The size of an SnmpAdminString.
const MAX_TEXT: usize = 255;

pub fn add<'a>(tree: &mut Tree<'a>, view: &'a View) {
    // The columns between are a history that the node doesn't keep.
    for columns in [TUNNEL_NAME..=27, 34..=37] {
        tree.add_columns(&TUNNEL_ENTRY, columns, &view.rows().tunnels, |column, _, lsp| {
            Some(cell(view, column, *lsp))
        });
    }
}

fn cell(view: &View, column: u32, id: LspId) -> Value {
    let lsp = view.lsp(id);
    match column {
        TUNNEL_NAME => Value::text(&lsp.name, MAX_TEXT),
        6 => Value::text(&format!("in label {}, out label {}", lsp.in_label, lsp.out_label), MAX_TEXT),
        // IsIf and LocalProtectInUse.
        7 | 16 => Value::truth(false),
        // IfIndex, SetupPrio and HoldingPrio.
        8 | 13 | 14 => Value::Integer(0),
        // The owner is other(2).
        9 => Value::Integer(2),
        // The role is head(1), the signalling none(1) and the row active(1).
        10 | 12 | 36 => Value::Integer(1),
        11 | 17 => Value::zero_dot_zero(),
        15 => Value::bits([]),
        // TotalUpTime, which is zero when it isn't available.
        27 => Value::Ticks(0),
        34 => Value::Integer(admin_status(view, id)),
        35 => Value::Integer(oper_status(view, id)),
        37 => Value::Integer(StorageType::ReadOnly as i32),
        // Instances, hop tables and affinities, of which a static LSP has none.
        _ => Value::Unsigned(0),
    }
}

const UP: i32 = 1;
const DOWN: i32 = 2;
const TESTING: i32 = 3;
const UNKNOWN: i32 = 4;
const LOWER_LAYER_DOWN: i32 = 7;

fn admin_status(view: &View, lsp: LspId) -> i32 {
    match view.mep(lsp).map(|end| end.condition) {
        Some(condition) if condition.loopback => TESTING,
        Some(condition) if condition.fail == Some(Defect::Locked) => DOWN,
        _ => UP,
    }
}

fn oper_status(view: &View, lsp: LspId) -> i32 {
    let Some(end) = view.mep(lsp) else { return UNKNOWN };
    match (end.state, end.condition.fail) {
        _ if end.condition.loopback => TESTING,
        (_, Some(Defect::ServerFailed | Defect::ServerLocked)) => LOWER_LAYER_DOWN,
        (_, Some(_)) => DOWN,
        (State::Up | State::Degraded, None) => UP,
        (_, None) => UNKNOWN,
    }
}
