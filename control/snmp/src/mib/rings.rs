//! SWITCHBACK-RING-MIB, which is in mibs/.

use super::{Notification, notification};
use crate::ring_rows::{ETHERNET_RINGS, RING_PORTS, RING_SIDES, RingRows, SHARED_RINGS};
use crate::tree::{Tree, instance};
use crate::value::{Oid, Value};

/// How many accessible columns each table has.
const WIDTHS: [u32; 4] = [8, 3, 5, 5];
/// Column 1 of each table is an index.
const FIRST_COLUMN: u32 = 2;

/// The notifications, in the order of their numbers. Each is sent when one of these columns of a row
/// changes, and carries them all.
const EVENTS: [(usize, &[u32]); 5] = [
    (ETHERNET_RINGS, &[6, 8]),
    (ETHERNET_RINGS, &[7]),
    (RING_PORTS, &[2, 3, 4]),
    (SHARED_RINGS, &[5, 6]),
    (RING_SIDES, &[2, 4, 5, 6]),
];

fn entry(root: &[u32], table: usize) -> Oid {
    [root, &[1, table as u32 + 1, 1]].concat()
}

pub fn add<'a>(tree: &mut Tree<'a>, rings: &'a RingRows, root: &[u32]) {
    for (table, rows) in rings.0.iter().enumerate() {
        let columns = FIRST_COLUMN..=FIRST_COLUMN + WIDTHS[table] - 1;
        tree.add_columns(&entry(root, table), columns, rows, |column, _, cells| {
            Some(cell(cells, column).clone())
        });
    }
}

pub fn notifications(old: &RingRows, new: &RingRows, root: &[u32]) -> Vec<Notification> {
    let mut notifications = Vec::new();
    for (number, (table, columns)) in (1..).zip(EVENTS) {
        for (index, cells) in &new.0[table] {
            let differs =
                |old: &Vec<_>| columns.iter().any(|&column| cell(old, column) != cell(cells, column));
            if old.0[table].get(index).is_some_and(differs) {
                let object =
                    |&column| (instance(&entry(root, table), column, index), cell(cells, column).clone());
                notifications.push(notification(root, number, columns.iter().map(object)));
            }
        }
    }
    notifications
}

fn cell(cells: &[Value], column: u32) -> &Value {
    &cells[(column - FIRST_COLUMN) as usize]
}
