//! The keys of a node file.

use super::Kind::{self, Choice, Flag, Number, Table, Text};
use super::shared::{self, *};
use super::{Key, optional, required};

const MEP_ID: Kind = Number(1, 8191);

pub(super) fn keys() -> Vec<Key> {
    let identity = vec![
        required("name", NAME, "The node's name."),
        optional("node_id", node_id(), "RFC 6370's Node_ID, which OAM identifiers need."),
        optional("global_id", U32, "RFC 6370's Global_ID, usually the operator's AS number. Default 0."),
        optional(
            "control_socket",
            PATH,
            "Where commands reach the node. Default /run/switchback/control.sock.",
        ),
        optional(
            "state_directory",
            PATH,
            "Where it keeps what outlives it. Default /var/lib/switchback/NAME.",
        ),
    ];
    let bridge_id =
        optional("node_id", MAC, "The node ID in R-APS. By default the MAC of the first ring's port 0.");
    let management = vec![
        required("vlan", VLAN, "The VLAN that it joins."),
        optional("interface", INTERFACE, "The interface that the node makes. Default mgmt."),
        optional("address", SUBNET, "That interface's address."),
    ];
    let sections = vec![
        optional("port", Kind::entries(port()), "A link to a neighbour."),
        optional("lsp", Kind::entries(lsp()), "A bidirectional LSP that ends at this node."),
        optional("transit", Kind::entries(transit()), "An LSP that passes through."),
        optional("group", Kind::entries(group()), "Linear protection of one LSP by another."),
        optional("service", Kind::entries(service()), "An Ethernet pseudowire."),
        optional("shared_ring", Kind::entries(shared_ring()), "An MPLS-TP shared ring (RFC 8227)."),
        optional("ethernet_ring", Kind::entries(ethernet_ring()), "A G.8032 ring."),
        optional("bridge_port", Kind::entries(bridge_port()), "A port of the learning bridge."),
        optional("bridge", Table([bridge(), vec![bridge_id]].concat()), "The learning bridge."),
        optional("management", Table(management), "Joins the node's own stack to the bridge."),
    ];
    let agentx = optional("agentx_socket", PATH, "The master agent's socket. Default /var/agentx/master.");
    [heading(), identity, tuning(), sections, surfaces(&[], &[agentx])].concat()
}

fn series() -> Vec<Key> {
    vec![
        required("name", NAME, "What other entries and commands call it."),
        optional(
            "count",
            POSITIVE,
            "Makes this entry stand for that many, with consecutive labels, VLANs and names.",
        ),
    ]
}

fn tagging() -> Vec<Key> {
    vec![
        optional("vlan", VLAN, "Its VLAN. By default it has none."),
        optional(
            "tpid",
            Number(0x8100, 0x8100).or(Number(0x88a8, 0x88a8)),
            "The tag's type. Default 0x8100.",
        ),
    ]
}

fn ccm_identifiers(key: fn(&'static str, Kind, &'static str) -> Key) -> Vec<Key> {
    vec![
        key("meg_id", MEG_ID, "The MEG ID of CCMs, such as icc:ABCDEFLSP0001 or domain/association."),
        key("mep_id", MEP_ID, "This end's MEP ID in CCMs."),
        key("peer_mep_id", MEP_ID, "The far end's."),
    ]
}

/// An `oam` table, with the `numbers` that identify a path of its layer.
fn end_point(numbers: Vec<Key>) -> Key {
    let identifiers = vec![
        optional("discriminator", POSITIVE, "This end's BFD discriminator. By default derived."),
        optional("peer_node_id", node_id(), "The far node's node_id. It turns identifiers on."),
        optional("peer_global_id", U32, "The far node's global_id. By default this node's."),
    ];
    let keys = [oam(), ccm_identifiers(optional), identifiers, numbers].concat();
    optional("oam", Table(keys), "Makes it a maintenance end point.")
}

fn port() -> Vec<Key> {
    let keys = vec![
        optional("interface", INTERFACE, "The Linux interface. By default the name."),
        optional("next_hop", MAC, "The neighbour's address. Give this or point_to_point."),
        optional("point_to_point", Flag, "Send to RFC 7213's multicast address. Default false."),
        optional("if_num", POSITIVE, "The number by which fault reports name it. By default its position."),
        oam_queue(),
        optional("priority", THREE_BITS, "The VLAN tag's priority. Default 0."),
        end_point(vec![
            optional("if_num", POSITIVE, "This end's interface number."),
            optional("peer_if_num", POSITIVE, "The far end's. By default the same."),
        ]),
    ];
    [series(), keys, tagging()].concat()
}

/// An LSP's end, or one side of a transit LSP.
fn side() -> Vec<Key> {
    let nulls = Choice(&["explicit-null", "ipv6-explicit-null"]).or(Number(0, 0)).or(Number(2, 2));
    vec![
        optional("port", NAME, "The port that it leaves by. Give this, over or ring."),
        optional("over", NAME, "The LSP that is its tunnel or, for a transit LSP, a group."),
        optional("ring", NAME, "The shared ring that it crosses."),
        optional("egress", NAME, "The node or interconnection group where its frames leave that ring."),
        direction(),
        required("in_label", LABEL, "The label that its frames arrive with."),
        required("out_label", LABEL.or(nulls), "The label that they leave with."),
    ]
}

fn lsp() -> Vec<Key> {
    let keys = vec![
        optional("ttl", Number(1, 255), "Its label's TTL. Default 255."),
        optional(
            "ttl_model",
            Choice(&["pipe", "uniform"]),
            "Uniform copies the inner label's TTL. Default pipe.",
        ),
        optional("traffic_class", THREE_BITS, "By default the inner label's."),
        end_point(vec![
            optional("tunnel_num", U16, "This end's tunnel number."),
            optional("peer_tunnel_num", U16, "The far end's. By default the same."),
            optional("lsp_num", U16, "The LSP's number in the tunnel. Default 1."),
        ]),
    ];
    [series(), side(), keys].concat()
}

fn transit() -> Vec<Key> {
    let joint = optional("interconnection", NAME, "This node's interconnection group on that ring.");
    let side = Table([side(), vec![joint]].concat());
    let id = vec![
        required("west_node_id", node_id(), "The node_id of the LSP's west end."),
        required("east_node_id", node_id(), "That of its east end."),
        optional("west_global_id", U32, "By default this node's."),
        optional("east_global_id", U32, "By default this node's."),
        required("tunnel_num", U16, "The west end's tunnel number."),
        optional("east_tunnel_num", U16, "The east end's. By default the same."),
        optional("lsp_num", U16, "The LSP's number in the tunnel. Default 1."),
    ];
    let keys = vec![
        required("west", side.clone(), "One side."),
        required("east", side, "The other side."),
        optional("ais", Flag, "When one side fails, send AIS to the other. Default true."),
        optional("id", Table(id), "The LSP's identifier, to check trace requests against."),
    ];
    [series(), keys].concat()
}

fn group() -> Vec<Key> {
    let keys = vec![
        required("working", NAME, "The working LSP."),
        required("protection", NAME, "The protection LSP."),
        optional(
            "snmp_name",
            Text("text", ".{0,32}"),
            "What mplsLpsConfigDomainName reads. By default the name.",
        ),
    ];
    [series(), keys, shared::group(), degrade()].concat()
}

fn service() -> Vec<Key> {
    let keys = vec![
        required("interface", INTERFACE, "The customer's Linux interface."),
        required("over", NAME, "The LSP or group that carries it."),
        required("in_label", LABEL, "The label that its frames arrive with."),
        required("out_label", LABEL, "The label that they leave with."),
        end_point(vec![
            optional("ac_id", POSITIVE, "This end's attachment circuit."),
            optional("peer_ac_id", POSITIVE, "The far end's. By default the same."),
            optional("agi", Number(0, i64::MAX), "The attachment group. Default 0."),
        ]),
    ];
    [series(), keys, tagging(), pseudowire()].concat()
}

fn shared_ring() -> Vec<Key> {
    let interconnection = vec![
        required("name", NAME, "What an LSP's egress calls it."),
        required("nodes", NAME.list(), "Its two nodes."),
    ];
    let keys = vec![
        optional("node", NAME, "Which of the nodes this is. By default the file's name."),
        required("clockwise_port", NAME, "The port to the next node."),
        required("anticlockwise_port", NAME, "The port to the previous node."),
        optional(
            "interconnection",
            Kind::entries(interconnection),
            "Two nodes that join this ring to another.",
        ),
    ];
    [shared::shared_ring(), keys].concat()
}

fn ethernet_ring() -> Vec<Key> {
    let keys = vec![
        required(
            "ports",
            INTERFACE.one_or_more(),
            "Ring ports 0 and 1, or one port at the end of a sub-ring.",
        ),
        required("vlans", vlans(), "The protected VLANs."),
        required("raps_vlan", VLAN, "The VLAN of R-APS."),
        optional(
            "role",
            Choice(&["neighbour", "neighbor", "owner", "none"]),
            "Its part in the RPL. Default none.",
        ),
        optional("rpl", INTERFACE, "The port that faces the RPL."),
        optional("sub_ring", Flag, "Set on every node of a sub-ring. Default false."),
    ];
    [shared::ethernet_ring(), keys].concat()
}

fn bridge_port() -> Vec<Key> {
    vec![
        required("interface", INTERFACE, "The Linux interface."),
        optional("vlans", vlans(), "The tagged VLANs. A ring port has those of its rings."),
        optional("untagged", VLAN, "The VLAN of frames that have no tag."),
        tag(),
        storm(),
        local_stack(),
        forward_bpdus(),
        optional(
            "bpdu_vlan",
            VLAN,
            "The VLAN that untagged BPDUs cross in. Default: untagged, or else the lowest.",
        ),
        optional(
            "oam",
            Table([link_check(), ccm_identifiers(optional)].concat()),
            "CCMs on the link. A ring port has them by default.",
        ),
    ]
}
