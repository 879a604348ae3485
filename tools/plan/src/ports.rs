//! The order of a node's `[[port]]` entries. A port without section OAM takes its IF_Num from its position.

use std::collections::BTreeMap;

use switchback_config::node::Port;
use switchback_config::value::Number;

/// Orders ports, each of which has the IF_Num that it must have, unless its `oam` table gives one. Such a port goes to
/// the position of its number or, if the node has too few ports for that, states its number.
pub(crate) fn in_order(ports: Vec<(Port, Option<u32>)>) -> Vec<Port> {
    let (mut placed, mut others) = (BTreeMap::new(), Vec::new());
    let count = ports.len() as u32;
    for (port, number) in ports {
        match number {
            Some(number) if number <= count => _ = placed.insert(number, port),
            _ => others.push(Port { if_num: number.map(Number), ..port }),
        }
    }
    let mut others = others.into_iter();
    (1..=count).map_while(|position| placed.remove(&position).or_else(|| others.next())).collect()
}
