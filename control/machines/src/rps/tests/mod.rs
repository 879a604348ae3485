mod fixture;
mod network;
mod rules;
mod scenarios;
mod tables;

use super::NodeId;

fn id(value: usize) -> NodeId {
    u8::try_from(value).ok().and_then(NodeId::new).expect("1 to 127")
}
