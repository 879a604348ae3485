//! The keys of a lab file.

use switchback_model::limits::{MAX_GROUPS, MAX_LABELS};

use super::Kind::{self, Flag, Number, Table, Text};
use super::shared::{self, *};
use super::{Key, optional, required};

const MEMBER: Kind = Text("name", "[a-z0-9]{1,12}");
const CHAIN: Kind = Text("a-b-c", "[a-z0-9 ]+(-[a-z0-9 ]+)+");

pub(super) fn keys() -> Vec<Key> {
    let sections = vec![
        required("nodes", MEMBER.list(), "The nodes."),
        required("links", CHAIN.list(), "Chains of nodes: a-w-z is two links."),
        optional("hosts", Kind::entries(host()), "A customer's machine."),
        oam_of("The OAM of every LSP. By default BFD every 10ms."),
        optional("node", Kind::entries(node()), "What one node does differently."),
        optional("link", Kind::entries(link()), "What one link has that others don't."),
        optional("group", Kind::entries(group()), "Linear protection between two nodes."),
        optional("service", Kind::entries(service()), "A pseudowire between two hosts."),
        optional("shared_ring", Kind::entries(shared_ring()), "An MPLS-TP shared ring (RFC 8227)."),
        optional("ethernet_ring", Kind::entries(ethernet_ring()), "A G.8032 ring."),
        optional("vlan", Kind::entries(vlan()), "Hosts that are bridged over the Ethernet rings."),
        optional(
            "static_label",
            Kind::entries(static_label()),
            "An incoming label that is chosen, and not derived.",
        ),
        optional("bridge", Table(bridge()), "Every node's learning bridge."),
    ];
    let nodes = optional("nodes", MEMBER.list(), "The nodes that serve it. By default all.");
    [heading(), tuning(), sections, surfaces(&[nodes], &[])].concat()
}

fn oam_of(meaning: &'static str) -> Key {
    optional("oam", Table(oam()), meaning)
}

fn host() -> Vec<Key> {
    vec![
        required("name", MEMBER, "The host's name."),
        required("at", MEMBER, "Its node."),
        optional("address", SUBNET, "By default 192.0.2.N/24 for the Nth host."),
        optional("mtu", MTU, "Default 1500."),
        optional("interface", INTERFACE, "At an external node, the real interface that is cabled to it."),
        optional("node_interface", INTERFACE, "Its node's interface towards it. By default to-HOST."),
    ]
}

fn node() -> Vec<Key> {
    let keys = vec![
        required("name", MEMBER, "Which node."),
        optional("node_id", node_id(), "By default 10.0.0.N for the Nth node."),
        optional("first_label", LABEL, "Where its new incoming labels start. By default N001."),
        optional("external", Flag, "It is real equipment, which the lab doesn't run. Default false."),
    ];
    [keys, tuning()].concat()
}

fn link() -> Vec<Key> {
    vec![
        required("between", CHAIN, "Which link."),
        optional(
            "mtu",
            Number(68, 10_000),
            "By default 100 more than the largest host's, and at least 1600.",
        ),
        optional("vlan", VLAN, "Tags its frames."),
        optional("point_to_point", Flag, "False sends to the neighbour's own MAC address. Default true."),
        optional("interface", INTERFACE, "On a link to an external node, the real interface."),
        optional(
            "interfaces",
            INTERFACE.list(),
            "The two nodes' own interfaces, in the order of between. By default to-NODE.",
        ),
        optional("next_hop", MAC, "The MAC address beyond that interface."),
        optional("delay", DURATION, "The wire's delay each way, up to 1s. By default none."),
        optional("queues", Number(1, 256), "How many queues each of its veths has. Default 1."),
        optional(
            "allow_shared_risk",
            Flag,
            "It is a spur: verify lets both paths of a group cross it. Default false.",
        ),
        oam_queue(),
        oam_of("Section OAM."),
    ]
}

fn static_label() -> Vec<Key> {
    vec![
        required("node", MEMBER, "The node that receives it."),
        optional("lsp", NAME, "The LSP that it belongs to, such as office-working."),
        optional("service", NAME, "In place of lsp, the service."),
        optional("from", MEMBER, "At a transit node, the end of the LSP whose frames carry it."),
        required("label", LABEL, "The label. With a count, the first."),
    ]
}

fn group() -> Vec<Key> {
    let keys = vec![
        required("name", NAME, "The group's name at both ends."),
        required("working", CHAIN, "The working path."),
        required("protection", CHAIN, "The protection path, with the same ends."),
        optional("count", Number(1, MAX_GROUPS as i64), "That many groups side by side."),
        optional("create", Flag, "False lays the LSPs, and leaves the group to a manager. Default true."),
        oam_of("Replaces the lab's for its two LSPs."),
    ];
    [keys, shared::group()].concat()
}

fn service() -> Vec<Key> {
    let keys = vec![
        required("name", NAME, "The service's name at both ends."),
        required("hosts", MEMBER.list(), "Two hosts at different nodes."),
        optional("over", NAME.one_or_more(), "Its group or, with path, the groups that protect segments."),
        optional("path", CHAIN, "The way of an LSP of its own."),
        optional("ring", NAME.one_or_more(), "The shared rings that it crosses."),
        optional("lsp", NAME, "The LSP of a shared ring that it rides."),
        direction(),
        optional(
            "vlan",
            VLAN.one_or_more(),
            "One VLAN, or one for each host. By default it takes the whole port.",
        ),
        optional("count", VLAN, "That many services on consecutive VLANs."),
        oam_of("Pseudowire OAM."),
    ];
    [keys, pseudowire()].concat()
}

fn shared_ring() -> Vec<Key> {
    let lsp = vec![
        required("name", NAME, "What a service's lsp calls it."),
        required("ends", MEMBER.list(), "Two nodes of the ring."),
        optional("count", Number(1, MAX_LABELS as i64), "That many LSPs side by side."),
        direction(),
        oam_of("Its own OAM. By default it has none."),
    ];
    let keys = vec![
        oam_of("The OAM of its spans. By default the lab's."),
        optional("lsp", Kind::entries(lsp), "An LSP across the ring."),
    ];
    [shared::shared_ring(), keys].concat()
}

fn ethernet_ring() -> Vec<Key> {
    let meg = optional("meg_id", MEG_ID, "By default derived.");
    let keys = vec![
        required("path", CHAIN, "The nodes in order. A ring returns to its first, and a sub-ring doesn't."),
        required("rpl", CHAIN, "The RPL, with its owner first."),
        optional("neighbour", Flag, "Make the RPL's other end its neighbour. Default false."),
        optional("vlans", vlans(), "The protected VLANs. By default all of the lab's."),
        optional("raps_vlan", VLAN, "The VLAN of R-APS. By default 4001 and up."),
        optional("ccm", Flag, "False watches only carrier. Default true."),
        tag(),
        optional("oam", Table([link_check(), vec![meg]].concat()), "The CCMs of every link."),
    ];
    [shared::ethernet_ring(), keys].concat()
}

fn vlan() -> Vec<Key> {
    vec![
        required("id", VLAN, "The VLAN."),
        required("hosts", MEMBER.list(), "Its hosts. The meter runs between the first and the last."),
        optional("tagged", Flag, "Whether the hosts' frames carry the tag. Default false."),
        optional("management", Flag, "The Nth node's own stack joins it as 192.0.2.(100+N). Default false."),
        tag(),
        storm(),
        local_stack(),
        forward_bpdus(),
        optional(
            "bpdu_vlan",
            VLAN,
            "The VLAN that its hosts' untagged BPDUs cross in. Default: untagged, or else the lowest.",
        ),
    ]
}
