//! The order of a node's `[[port]]` entries. A port without section OAM takes its IF_Num from its position.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use crate::{Keys, NodeFile};

pub(crate) struct Port {
    pub keys: Keys,
    pub identity: Identity,
}

pub(crate) enum Identity {
    /// Its `oam` table, which has an `if_num`.
    Section(Keys),
    /// The IF_Num that it must have, and the far end's node and IF_Num.
    Plain { number: u32, peer: Ipv4Addr, peer_number: u32 },
}

/// Inserts the ports at `place`. A plain one goes to the position of its number or, if the node has too few ports for
/// that, states its number.
pub(crate) fn write(file: &mut NodeFile, place: usize, ports: Vec<Port>) {
    let (mut placed, mut others) = (BTreeMap::new(), Vec::new());
    let count = ports.len() as u32;
    for port in ports {
        match port.identity {
            Identity::Plain { number, .. } if number <= count => _ = placed.insert(number, port),
            _ => others.push(port),
        }
    }
    let (mut others, mut tables) = (others.into_iter(), Vec::new());
    for position in 1..=count {
        let Some(Port { keys, identity }) = placed.remove(&position).or_else(|| others.next()) else { break };
        tables.push(("[[port]]", keys));
        match identity {
            Identity::Section(oam) => tables.push(("[port.oam]", oam)),
            Identity::Plain { number, .. } if number == position => {}
            Identity::Plain { number, peer, peer_number } => {
                let mut oam = Keys::default();
                oam.set("continuity", "off").set("peer_node_id", peer);
                oam.set("if_num", number).set("peer_if_num", peer_number);
                tables.push(("[port.oam]", oam));
            }
        }
    }
    file.insert(place, tables);
}
