//! The MEP IDs and BFD discriminators of a path whose file gives no identifiers.
//!
//! An end derives its MEP ID and its discriminator from its node's name and its path. The discriminator has a prefix,
//! by which the peer knows that a CV message with a derived MEP ID is welcome: other equipment would take one for
//! mis-connectivity. The first MEP ID that is heard is the peer's from then on.

use serde::{Deserialize, Serialize};
use switchback_wire::oam::{MepId, NodeId};

/// The last AS number, which RFC 7300 reserves, so no operator has it as a Global_ID.
const DERIVED_GLOBAL_ID: u32 = u32::MAX;

// A derived discriminator: ten bits of prefix, one for a section, twenty for the path, and one for a source.
const PREFIX: u32 = 0x5b40_0000;
const PREFIX_MASK: u32 = 0xffc0_0000;
const SECTION: u32 = 1 << 21;

/// What tells a path from the node's others. Only the low twenty bits of its number count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathId {
    Section(u32),
    /// With its incoming label.
    Lsp(u32),
    /// With its incoming label.
    Pseudowire(u32),
}

/// What a MEP has found out about its peer. It is kept across restarts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownPeer {
    /// This end's derived MEP ID. Under another it is another path, of which nothing is known.
    pub own_id: Option<MepId>,
    /// The peer needn't run the check, but does, so its silence is a failure.
    pub armed: bool,
    pub learned: Option<LearnedPeer>,
}

impl KnownPeer {
    pub fn is_empty(&self) -> bool {
        !self.armed && self.learned.is_none()
    }
}

/// The source of the first CV message that was addressed to this end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LearnedPeer {
    pub id: MepId,
    pub discriminator: u32,
}

impl LearnedPeer {
    /// Whether a CC message can be this peer's. Only a Switchback's discriminators outlast its restart. In
    /// independent mode its sink's is one below its source's.
    pub(super) fn may_have(self, discriminator: u32) -> bool {
        !is_derived(self.id) || self.discriminator.wrapping_sub(discriminator) <= 1
    }
}

/// FNV-1a, which is the same in every build.
pub fn stable_hash(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193))
}

pub fn derive_mep_id(node_name: &str, path: PathId) -> MepId {
    let node = NodeId { global: DERIVED_GLOBAL_ID, node: stable_hash(node_name.as_bytes()).into() };
    match path {
        PathId::Section(interface) => MepId::Section { node, interface },
        PathId::Lsp(label) => MepId::Lsp { node, tunnel: (label >> 16) as u16, lsp: label as u16 },
        PathId::Pseudowire(circuit) => MepId::Pseudowire { node, circuit, group: 0 },
    }
}

pub(super) fn is_derived(id: MepId) -> bool {
    id.node().global == DERIVED_GLOBAL_ID
}

/// When discriminators differ across the network, the first CC message on a wrong path shows the mis-connection, up to
/// a second before a CV message would.
pub fn derive_discriminator(id: MepId) -> u32 {
    if !is_derived(id) {
        let mut bytes = Vec::new();
        id.emit(&mut bytes);
        return stable_hash(&bytes).max(1);
    }
    let (kind, number) = match id {
        MepId::Section { interface, .. } => (SECTION, interface),
        MepId::Lsp { tunnel, lsp, .. } => (0, u32::from(tunnel) << 16 | u32::from(lsp)),
        MepId::Pseudowire { circuit, .. } => (0, circuit),
    };
    PREFIX | kind | ((number ^ id.node().node.to_bits()) << 1) & (SECTION - 1)
}

pub(super) fn has_derived_prefix(discriminator: u32) -> bool {
    discriminator & PREFIX_MASK == PREFIX
}
