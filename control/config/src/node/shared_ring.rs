//! `[[shared_ring]]`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::value::{List, MplsLabel, Name, Number, RingTunnel, Time, choice};

pub type RingNodeId = Number<u8, 1, 127>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SharedRing {
    /// What LSPs and commands call the ring.
    #[schemars(example = &"metro")]
    pub name: Name,
    /// The ring's 3 to 127 nodes, clockwise.
    #[schemars(extend("examples" = [["a", "b", "c"]]))]
    pub nodes: List<Name>,
    /// The RPS node ID of each. Without it, every node's file must start `nodes` at the same node. Default: 1, 2, 3
    /// and so on.
    pub ids: Option<List<RingNodeId>>,
    /// Which of `nodes` this node is. Default: the file's `name`.
    pub node: Option<Name>,
    /// Two nodes that join this ring to another. Default: none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub interconnection: Vec<Interconnection>,
    /// The port to the next node.
    #[schemars(example = &"to-b")]
    pub clockwise_port: Name,
    /// The port to the previous node.
    #[schemars(example = &"to-f")]
    pub anticlockwise_port: Name,
    #[serde(flatten)]
    pub settings: SharedRingSettings,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SharedRingSettings {
    /// How the ring protects traffic. Default: `"wrapping"`.
    pub mode: Option<RingMode>,
    /// How long a repaired span must be sound before it is used again. 0 to 12 whole minutes. Default: `"5min"`.
    pub wait_to_restore: Option<Time>,
    /// How long a failure must last before the ring switches. Up to 10 s, in steps of 100 ms. Default: `"0s"`.
    pub hold_off: Option<Time>,
    /// Where the labels of the ring's tunnels start. Default: `800000`.
    pub first_label: Option<Number<u32, 0, 920_576>>,
    /// A tunnel's label, in place of the derived one. Default: none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<TunnelLabel>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Interconnection {
    /// What an LSP's `egress` and `interconnection` call the group.
    #[schemars(example = &"gateways")]
    pub name: Name,
    /// The group's two nodes.
    #[schemars(extend("examples" = [["a", "f"]]))]
    pub nodes: List<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TunnelLabel {
    /// The ring tunnel (`RcW`, `RaP`, `RaW` or `RcP`), and its egress.
    #[schemars(example = &"RcW_d")]
    pub tunnel: RingTunnel,
    /// The node that receives the label.
    #[schemars(example = &"b")]
    pub node: Name,
    /// The label.
    #[schemars(example = 1001)]
    pub label: MplsLabel,
}

choice! {
    #[derive(Default)]
    pub enum RingMode {
        #[default]
        Wrapping = "wrapping",
        ShortWrapping = "short-wrapping",
        Steering = "steering",
    }
}
