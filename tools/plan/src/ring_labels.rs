//! The labels of a shared ring's tunnels, which each node derives from the ring's entry.

use switchback_config::node::{SharedRingSettings, TunnelLabel};
use switchback_config::value::{Given, MplsLabel, RingTunnel};
use switchback_machines::rps::Tunnel;
use switchback_model::resolve::shared_ring::{DEFAULT_FIRST_LABEL, INTERCONNECTIONS, derived_label};

/// A node or an interconnection group, and its number in labels.
pub(crate) type Egress = (String, u32);

pub(crate) struct RingLabels<'a>(pub &'a SharedRingSettings);

impl RingLabels<'_> {
    /// The label that `node` assigns to a tunnel.
    pub fn get(&self, node: &Egress, tunnel: Tunnel, egress: &Egress) -> u32 {
        let first = self.0.first_label.get().unwrap_or(DEFAULT_FIRST_LABEL);
        self.given(node, tunnel, egress).unwrap_or(derived_label(first, node.1, tunnel, egress.1))
    }

    /// The lab file's `labels`, and those of each group whose place in `groups` doesn't give its number.
    pub fn keeping(&self, nodes: &[Egress], groups: &[Egress]) -> Vec<TunnelLabel> {
        let mut labels = self.0.labels.clone();
        for (group, _) in groups.iter().zip(INTERCONNECTIONS).filter(|(group, place)| group.1 != *place) {
            for node in nodes {
                let derived =
                    Tunnel::ALL.into_iter().filter(|&tunnel| self.given(node, tunnel, group).is_none());
                labels.extend(derived.map(|tunnel| TunnelLabel {
                    tunnel: RingTunnel(tunnel, group.0.clone()),
                    node: node.0.as_str().into(),
                    label: MplsLabel(self.get(node, tunnel, group)),
                }));
            }
        }
        labels
    }

    fn given(&self, node: &Egress, tunnel: Tunnel, egress: &Egress) -> Option<u32> {
        let is_it =
            |set: &&TunnelLabel| set.tunnel.0 == tunnel && *set.node == node.0 && set.tunnel.1 == egress.0;
        self.0.labels.iter().find(is_it).map(|set| set.label.0)
    }
}
