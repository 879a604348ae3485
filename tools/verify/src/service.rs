//! A service as its customer sees it: the attachment circuits between which frames should pass.

use std::collections::BTreeSet;

use switchback_model::Vlans;

use crate::design::{Design, Interface};

pub(crate) struct Service {
    pub name: String,
    /// For a bridged service, the VLANs that share its every port and ring. The first stands for all.
    pub vlans: Option<Vlans>,
    pub attachments: Vec<Attachment>,
    /// Every link that it is set up to use, in any failure.
    pub links: BTreeSet<usize>,
    /// The largest payload that all its attachments take.
    pub mtu: u16,
}

impl Service {
    pub fn is_called(&self, name: &str) -> bool {
        let vlan = name.strip_prefix("vlan-").and_then(|id| id.parse().ok());
        self.name == name
            || self.vlans.as_ref().zip(vlan).is_some_and(|(vlans, vlan)| vlans.0.contains(&vlan))
    }
}

/// A customer's interface, or one VLAN of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attachment {
    pub interface: Interface,
    /// The TPID and the VLAN ID.
    pub tag: Option<(u16, u16)>,
}

impl Attachment {
    pub fn spell(self, design: &Design) -> String {
        let vlan = self.tag.map(|(_, vlan)| format!(" VLAN {vlan}")).unwrap_or_default();
        design.spell(self.interface) + &vlan
    }
}
