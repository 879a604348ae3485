//! The order of a node's `[[port]]` entries. A port without section OAM takes its IF_Num from its position.

use std::collections::BTreeMap;

use crate::{Keys, NodeFile};

pub(crate) struct Port {
    pub keys: Keys,
    pub identity: Identity,
}

pub(crate) enum Identity {
    /// Its `oam` table, which has an `if_num`.
    Section(Keys),
    /// The IF_Num that it must have.
    Plain { number: u32 },
}

/// Inserts the ports at `place`. A plain one goes to the position of its number or, if the node has too few ports for
/// that, states its number.
pub(crate) fn write(file: &mut NodeFile, place: usize, ports: Vec<Port>) {
    let (mut placed, mut others) = (BTreeMap::new(), Vec::new());
    let count = ports.len() as u32;
    for port in ports {
        match port.identity {
            Identity::Plain { number } if number <= count => _ = placed.insert(number, port),
            _ => others.push(port),
        }
    }
    let (mut others, mut tables) = (others.into_iter(), Vec::new());
    for position in 1..=count {
        let Some(Port { mut keys, identity }) = placed.remove(&position).or_else(|| others.next()) else {
            break;
        };
        match identity {
            Identity::Section(oam) => tables.extend([("[[port]]", keys), ("[port.oam]", oam)]),
            Identity::Plain { number } => {
                if number != position {
                    keys.set("if_num", number);
                }
                tables.push(("[[port]]", keys));
            }
        }
    }
    file.insert(place, tables);
}
