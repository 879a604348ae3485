//! The kinds of value, and the keys that a node file and a lab file have alike.

use switchback_model::limits::{MAX_LABELS, MTUS, RECEIVE_RING};

use super::Kind::{self, Choice, Flag, Number, Table, Text};
use super::{Key, optional, required};

pub const NAME: Kind = Text("name", "[A-Za-z0-9][A-Za-z0-9._-]*");
pub const INTERFACE: Kind = Text("interface", "[^/: ]{1,15}");
pub const PATH: Kind = Text("/path", "/.*");
pub const MAC: Kind = Text("MAC", "[0-9A-Fa-f]{2}([:.-]?[0-9A-Fa-f]{2}){5}");
pub const SUBNET: Kind = Text("address/length", r"[0-9]+(\.[0-9]+){3}(/[0-9]+)?");
pub const MEG_ID: Kind = Text("MEG ID", ".+");
pub const VLAN: Kind = Number(1, 4094);
pub const LABEL: Kind = Number(16, (1 << 20) - 1);
pub const THREE_BITS: Kind = Number(0, 7);
pub const U16: Kind = Number(0, u16::MAX as i64);
pub const U32: Kind = Number(0, u32::MAX as i64);
pub const POSITIVE: Kind = Number(1, u32::MAX as i64);
pub const MTU: Kind = Number(*MTUS.start() as i64, *MTUS.end() as i64);
pub const DURATION: Kind = Text("duration", r"0|[0-9]*\.?[0-9]+ *([mu\u00b5]?s(ec)?|min|h)");
const RATE: Kind = Text("rate", r"[0-9]*\.?[0-9]+ *([kMG]|[kMG]?(bit/s|bps))");
const LISTEN: Kind = Text("address:port", ".+:[0-9]+");

pub fn node_id() -> Kind {
    Text("a.b.c.d", r"[0-9]+(\.[0-9]+){3}").or(U32)
}

pub fn vlans() -> Kind {
    VLAN.or(Text("10-20, 30", "[0-9, -]+")).one_or_more()
}

pub fn heading() -> Vec<Key> {
    vec![
        required("version", Number(1, 1), "The version of the file's format."),
        optional("lab_timers", Flag, "Allows timers outside the standards' ranges and steps. Default false."),
    ]
}

pub fn tuning() -> Vec<Key> {
    let or_off = || DURATION.or(Choice(&["off"]));
    vec![
        optional(
            "engine",
            Choice(&["xdp", "af_xdp"]),
            "Forward in the kernel (the default), or in user-space workers.",
        ),
        optional(
            "xdp_mode",
            Choice(&["auto", "native", "generic"]),
            "By default native, with a reported fall-back.",
        ),
        optional("worker_cpus", U16.list(), "The CPUs to pin AF_XDP workers to."),
        optional("spread_cpus", U16.list(), "Up to 16 CPUs to spread labelled data over."),
        optional(
            "receive_ring",
            Number((*RECEIVE_RING.start()).into(), (*RECEIVE_RING.end()).into()),
            "How many frames of each queue can wait for an AF_XDP worker: a power of two. Default 2048.",
        ),
        optional(
            "spare",
            Number(1, MAX_LABELS as i64),
            "How many LSPs and services can be added while running. Default 4096.",
        ),
        optional(
            "stall_discount",
            or_off(),
            "The most that a stall of this machine adds to detection. Default 100ms.",
        ),
        optional(
            "restart_grace",
            or_off(),
            "How long continuity frames go on after the daemon has died. Default 10s.",
        ),
        optional("netlink", Flag, "Act on the kernel's link notices. Default true."),
        optional("carrier_poll", or_off(), "How often to ask for carrier. Default 5ms."),
    ]
}

pub fn degrade() -> Vec<Key> {
    vec![
        optional(
            "sd_threshold",
            Number(0, 100),
            "A second is bad if it loses more than this percentage. Default 30.",
        ),
        optional(
            "sd_bad_seconds",
            Number(2, 10),
            "Bad seconds in a row that raise signal degrade. Default 10.",
        ),
        optional("sd_good_seconds", Number(2, 10), "Good seconds in a row that clear it. Default 10."),
    ]
}

/// What BFD and CCMs have alike.
fn continuity() -> Vec<Key> {
    vec![
        optional(
            "interval",
            DURATION,
            "The time between continuity messages. Default 10ms; CCMs then follow the far end's.",
        ),
        optional(
            "level",
            THREE_BITS,
            "The MEG level of CCMs. Default 7, or 0 on a link without identifiers.",
        ),
        optional(
            "hold_up",
            DURATION,
            "How long a path must be free of defects before it is trusted. Default 0s.",
        ),
    ]
}

/// An `oam` table without its identifiers.
pub fn oam() -> Vec<Key> {
    let keys = vec![
        optional(
            "continuity",
            Choice(&["bfd", "ccm", "auto", "off"]),
            "The continuity check. Default bfd; auto is BFD once the far end is heard.",
        ),
        optional("multiplier", Number(2, 255), "Missed BFD messages that mean failure. Default 3."),
        optional(
            "bfd_mode",
            Choice(&["coordinated", "independent"]),
            "One BFD session (the default), or one each way.",
        ),
        optional("channel", U16, "The channel type of BFD's CC messages. Default 0x0022."),
        optional(
            "verify",
            Flag,
            "Verify connectivity with BFD, by identifiers or by the first peer heard. Default true.",
        ),
        optional("traffic_class", THREE_BITS, "The class of its messages. By default the LSP's, or else 7."),
        optional("loss", Flag, "Measure loss every second. Default false."),
        optional("delay", Flag, "Measure delay every second. Default false."),
    ];
    [keys, continuity(), degrade()].concat()
}

/// A bridge port's `oam` table without its identifiers.
pub fn link_check() -> Vec<Key> {
    let keys = vec![
        optional("continuity", Choice(&["ccm", "off"]), "The continuity check. Default ccm."),
        optional(
            "vlan",
            VLAN,
            "Tags the CCMs. Without identifiers, by default a VLAN that the port doesn't carry.",
        ),
    ];
    [continuity(), keys].concat()
}

fn timers() -> Vec<Key> {
    vec![
        optional(
            "wait_to_restore",
            DURATION,
            "How long a repaired path must be sound before it is used. Default 5min.",
        ),
        optional("hold_off", DURATION, "How long a failure must last before a switch. Default 0s."),
    ]
}

pub fn group() -> Vec<Key> {
    let keys = vec![
        optional("type", Choice(&["1:1", "1+1", "1+1-unidirectional"]), "The architecture. Default 1:1."),
        optional(
            "mode",
            Choice(&["psc", "aps", "pre-standard", "auto"]),
            "RFC 6378 (the default), RFC 7271, RFC 7347, or RFC 7271 unless the far end runs RFC 6378.",
        ),
        optional("revertive", Flag, "Return to the working LSP once it has recovered. Default true."),
        optional(
            "rapid_interval",
            DURATION,
            "Between the first three messages after a change. Default 3.3ms.",
        ),
        optional("continual_interval", DURATION, "Between later messages. Default 5s."),
        optional("sd_protection", Flag, "Switch on signal degrade; not in PSC mode. Default false."),
        optional("capabilities_tlv", Flag, "Send the Capabilities TLV in PSC mode. Default false."),
        optional("messages", Flag, "False runs 1+1 unidirectional without a protocol. Default true."),
        optional("channel", U16, "The G-ACh channel type of pre-standard mode. Default 0x7ffa."),
        optional("level", THREE_BITS, "The MEG level of pre-standard mode. Default 7."),
        optional("snmp_index", POSITIVE, "The group's row in MPLS-LPS-MIB."),
    ];
    [keys, timers()].concat()
}

pub fn oam_queue() -> Key {
    optional("oam_queue", Flag, "Send OAM and protection messages by a queue of their own. Default false.")
}

pub fn pseudowire() -> Vec<Key> {
    let policer = vec![
        required("cir", RATE, "The committed rate."),
        optional("pir", RATE, "The peak rate. By default the same."),
        optional(
            "cbs",
            Number(64, 1_000_000_000),
            "The committed burst, in bytes. By default 10 ms of its rate.",
        ),
        optional("pbs", Number(64, 1_000_000_000), "The peak burst, likewise."),
        optional("yellow_class", THREE_BITS, "The traffic class of frames between the two rates. Default 0."),
    ];
    vec![
        optional("policer", Table(policer), "Limits what the customer sends (RFC 2698)."),
        optional("hitless", Flag, "Lose no frame in a cut. Needs a 1+1 group, at both ends. Default false."),
        optional(
            "in_order",
            Flag,
            "Deliver a hitless service's frames in order. Needs AF_XDP. Default false.",
        ),
        optional("in_order_wait", DURATION, "How long a frame then waits for earlier ones. Default 20ms."),
        optional("control_word", Flag, "Both ends must agree. Default true."),
        optional("mode", Choice(&["raw", "tagged"]), "Tagged carries the service's tag across. Default raw."),
        optional("traffic_class", THREE_BITS, "The traffic class of its label. Default 0."),
        optional("mtu", MTU, "By default the customer's interface's."),
        optional("status", Flag, "Tell the far end when the customer's interface fails. Default false."),
        optional("status_refresh", DURATION, "How often a fault is repeated. Default 10min."),
        optional(
            "follow_far_end",
            Flag,
            "Take the customer's interface down on the far end's fault. Default false.",
        ),
    ]
}

pub fn direction() -> Key {
    let ways = Choice(&["clockwise", "anticlockwise", "counterclockwise"]);
    optional("direction", ways, "The way round a shared ring while all is well. By default the shorter.")
}

pub fn shared_ring() -> Vec<Key> {
    let label = vec![
        required("tunnel", Text("RcW_egress", "[Rr][CcAa][WwPp]_.+"), "The ring tunnel, and its egress."),
        required("node", NAME, "The node that assigns the label."),
        required("label", LABEL, "The label."),
    ];
    let keys = vec![
        required("name", NAME, "What commands call the ring."),
        required("nodes", NAME.list(), "3 to 127 nodes, clockwise."),
        optional("ids", Number(1, 127).list(), "The RPS node ID of each. By default 1, 2, 3 and so on."),
        optional(
            "mode",
            Choice(&["wrapping", "short-wrapping", "steering"]),
            "How it protects. Default wrapping.",
        ),
        optional("first_label", Number(0, 920_576), "Where the ring's derived labels start. Default 800000."),
        optional("labels", Kind::entries(label), "A label in place of a derived one."),
    ];
    [keys, timers()].concat()
}

pub fn ethernet_ring() -> Vec<Key> {
    let keys = vec![
        required("name", NAME, "What commands call the ring."),
        optional("ring_id", Number(1, 239), "The last byte of R-APS's destination address. Default 1."),
        optional("level", THREE_BITS, "The MEG level of R-APS. Default 7."),
        optional("revertive", Flag, "Return to the RPL unaided after a repair. Default true."),
        optional("guard", DURATION, "How long R-APS is ignored after a repair. Default 500ms."),
        optional("compatible_version", Number(1, 2), "1 if any node is version 1. Default 2."),
        optional(
            "virtual_channel",
            Flag,
            "Whether a sub-ring's R-APS crosses the ring above. A sub-ring needs it.",
        ),
        optional(
            "attached_to",
            NAME,
            "The ring above a sub-ring. In a node file, by default those that share its VLANs.",
        ),
        optional("propagate_tc", Flag, "Make the whole ring above flush with the sub-ring. Default true."),
    ];
    [keys, timers()].concat()
}

pub fn bridge() -> Vec<Key> {
    vec![
        optional("ageing", DURATION, "When a silent address is forgotten. Default 5min."),
        optional("table_size", Number(64, 1 << 22), "Places for addresses. Default 262144."),
    ]
}

pub fn tag() -> Key {
    optional(
        "tag",
        Choice(&["802.1q", "802.1ad"]),
        "The kind of tag that is read and written. Default 802.1q.",
    )
}

pub fn local_stack() -> Key {
    optional(
        "local_stack",
        Flag,
        "Give what isn't bridged to the node's own stack, and let that send. Default false, but true on a ring port.",
    )
}

pub fn forward_bpdus() -> Key {
    optional("forward_bpdus", Flag, "Bridge a customer's BPDUs. Default true.")
}

pub fn storm() -> Key {
    let kinds = ["broadcast", "multicast", "unknown_unicast"];
    let limits = kinds.map(|kind| optional(kind, Number(1, 100_000_000), "Frames a second."));
    optional("storm", Table(limits.into()), "The most that is flooded from a port.")
}

/// The management surfaces, each with `each` beside its own keys, and SNMP with `snmp` too.
pub fn surfaces(each: &[Key], snmp: &[Key]) -> Vec<Key> {
    let subagent = [
        optional("read_only", Flag, "Refuse every set. Default false."),
        optional("notifications", Flag, "Start with every notification enabled. Default false."),
        optional("ring_mib_root", Text("OID", "[0-9.]+"), "Where the ring MIB is served."),
    ];
    let user = vec![
        required("name", NAME, "For HTTP Basic authentication."),
        optional("access", Choice(&["read-only", "read-write"]), "What the user may do. Default read-only."),
        optional("password", Text("text", ".+"), "The password. Give this or password_file."),
        optional("password_file", PATH, "A file whose first line is the password."),
    ];
    let restconf = [
        optional("listen", LISTEN, "Beyond loopback it needs TLS and a user. Default 127.0.0.1:8080."),
        optional("certificate", PATH, "The PEM file of the certificate chain."),
        optional("key", PATH, "The PEM file of its key."),
        optional("user", Kind::entries(user), "Someone who may log in."),
    ];
    let metrics = [optional("listen", LISTEN, "Where to serve them. Default 127.0.0.1:9469.")];
    vec![
        optional("snmp", Table([&subagent, snmp, each].concat()), "Turns the AgentX subagent on."),
        optional("restconf", Table([&restconf, each].concat()), "Turns RESTCONF on."),
        optional("metrics", Table([&metrics, each].concat()), "Turns Prometheus metrics on."),
    ]
}
