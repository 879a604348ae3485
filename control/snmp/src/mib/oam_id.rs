//! MPLS-OAM-ID-STD-MIB (RFC 7697).

use switchback_machines::oam::{Defect, State};

use super::{Notification, next_free, notification};
use crate::oids::{ME_ENTRY, MEG_ENTRY, OAM_ID_MODULE, OAM_ID_OBJECTS};
use crate::rows::{Meg, Row};
use crate::tree::{Tree, instance};
use crate::value::Value;
use crate::view::View;

const MEG_NAME: u32 = 2;
const OPER_STATUS: u32 = 10;
const SUB_OPER_STATUS: u32 = 11;
const ME_NAME: u32 = 3;

pub fn add<'a>(tree: &mut Tree<'a>, view: &'a View) {
    let rows = view.rows();
    tree.add_scalar(&OAM_ID_OBJECTS, 1, || next_free(rows.megs.keys().map(|index| index[0])));
    tree.add_columns(&MEG_ENTRY, 2..=13, &rows.megs, |column, [index], meg| {
        meg_cell(view, column, *index, meg)
    });
    tree.add_scalar(&OAM_ID_OBJECTS, 3, || next_free(rows.mes.keys().map(|index| index[1])));
    tree.add_scalar(&OAM_ID_OBJECTS, 4, || next_free(rows.mes.keys().map(|index| index[2])));
    tree.add_columns(&ME_ENTRY, 3..=11, &rows.mes, |column, _, me| me.read(column));
}

fn meg_cell(view: &View, column: u32, index: u32, meg: &Meg) -> Option<Value> {
    match column {
        OPER_STATUS => Some(Value::Integer(if is_up(view, index, meg) { 1 } else { 2 })),
        SUB_OPER_STATUS => Some(Value::bits(reasons_down(view, index, meg))),
        _ => meg.read(column),
    }
}

fn is_up(view: &View, index: u32, meg: &Meg) -> bool {
    !reasons_down(view, index, meg).contains(&true)
}

/// megDown, meDown, oamAppDown and pathDown.
fn reasons_down(view: &View, index: u32, meg: &Meg) -> [bool; 4] {
    let (mut me_down, mut oam_down, mut path_down) = (true, false, false);
    for (_, me) in view.rows().mes_of(index).filter(|(_, me)| me.life.active) {
        me_down = false;
        let lsp = me.tunnel.and_then(|tunnel| view.rows().tunnels.get(&tunnel));
        path_down |= lsp.is_none();
        if let Some(end) = lsp.and_then(|lsp| view.mep(*lsp)) {
            // The graver defects are reported from beneath, and the others found by the continuity check.
            path_down |= end.condition.fail.is_some_and(|defect| defect <= Defect::LockReport);
            oam_down |=
                end.condition.fail.map_or(end.state == State::Starting, |defect| defect > Defect::LockReport);
        }
    }
    [!meg.life.active, me_down, oam_down, path_down]
}

/// mplsOamIdDefectCondition, for each MEG that has gone up or down.
pub fn notifications<'a>(old: &'a View, new: &'a View) -> impl Iterator<Item = Notification> + 'a {
    new.rows().megs.iter().filter_map(|(&[index], meg)| {
        if is_up(old, index, old.rows().megs.get(&[index])?) == is_up(new, index, meg) {
            return None;
        }
        let of_meg =
            |column| Some((instance(&MEG_ENTRY, column, &[index]), meg_cell(new, column, index, meg)?));
        let (me_index, me) = new.rows().mes_of(index).next()?;
        let me_name = (instance(&ME_ENTRY, ME_NAME, me_index), me.read(ME_NAME)?);
        Some(notification(
            &OAM_ID_MODULE,
            1,
            [of_meg(MEG_NAME)?, me_name, of_meg(OPER_STATUS)?, of_meg(SUB_OPER_STATUS)?],
        ))
    })
}
