//! The labels of a shared ring's tunnels, which each node derives from the ring's entry.

use std::ops::RangeInclusive;

use switchback_machines::rps::{NodeId, Tunnel};
use switchback_model::reader::Table;
use switchback_model::sections::shared_ring::{SetLabel, read_first_label};

use crate::{Keys, Toml};

/// As in a node file: `first_label + 1000 * node + 200 * tunnel + egress`.
pub(crate) const FIRST_LABEL: u32 = 800_000;
const LABELS_PER_NODE: u32 = 1000;
pub(crate) const LABELS_PER_TUNNEL: u32 = 200;
/// The egress numbers of interconnection groups. A node counts them in the order of its file.
pub(crate) const INTERCONNECTIONS: RangeInclusive<u32> =
    NodeId::MAX.value() as u32 + 1..=LABELS_PER_TUNNEL - 1;

/// A node or an interconnection group, and its number in labels.
pub(crate) type Egress = (String, u32);

pub(crate) struct RingLabels {
    first: u32,
    /// The lab file's own `labels`.
    given: Vec<SetLabel>,
}

impl RingLabels {
    pub fn read(table: &Table) -> Self {
        let (first, mut given) = (read_first_label(table).unwrap_or(FIRST_LABEL), Vec::new());
        table.each("labels", |table| given.extend(SetLabel::read(table)));
        Self { first, given }
    }

    /// The label that `node` assigns to a tunnel.
    pub fn get(&self, node: &Egress, tunnel: Tunnel, egress: &Egress) -> u32 {
        let derived =
            self.first + LABELS_PER_NODE * node.1 + LABELS_PER_TUNNEL * tunnel.index() as u32 + egress.1;
        self.given(node, tunnel, egress).unwrap_or(derived)
    }

    /// A `labels` list that keeps each group's labels, if the place of some group in `groups` doesn't give its number.
    pub fn keeping(&self, nodes: &[Egress], groups: &[Egress]) -> Option<Toml> {
        let entry = |tunnel: Tunnel, egress: &str, node: &str, label: u32| {
            let mut keys = Keys::default();
            Toml::from(
                &*keys
                    .set("tunnel", format!("{tunnel}_{egress}").as_str())
                    .set("node", node)
                    .set("label", label),
            )
        };
        let mut kept = Vec::new();
        for (group, _) in groups.iter().zip(INTERCONNECTIONS).filter(|(group, place)| group.1 != *place) {
            for node in nodes {
                let derived =
                    Tunnel::ALL.into_iter().filter(|&tunnel| self.given(node, tunnel, group).is_none());
                kept.extend(
                    derived.map(|tunnel| entry(tunnel, &group.0, &node.0, self.get(node, tunnel, group))),
                );
            }
        }
        let given = self.given.iter().map(|set| entry(set.tunnel, &set.egress, &set.node, set.label.value()));
        (!kept.is_empty()).then(|| Toml::list(given.chain(kept)))
    }

    fn given(&self, node: &Egress, tunnel: Tunnel, egress: &Egress) -> Option<u32> {
        let is_it = |set: &&SetLabel| set.tunnel == tunnel && set.node == node.0 && set.egress == egress.0;
        self.given.iter().find(is_it).map(|set| set.label.value())
    }
}
