//! How many rows each table has. A BPF array can't grow, so a node starts with room to spare.

use switchback_core::interface::{Ingress, MAX_INTERFACES};
use switchback_core::mpls::Link;
use switchback_core::{Skewed, for_each_table};

use super::Draft;

/// The control thread's lane and the beacon's, which come after the forwarders'.
const SENDER_LANES: u32 = 2;
const LABELS: u32 = 1 << 20;
const VLANS_PER_INTERFACE: u32 = 1 << 12;
/// How many more interfaces can have VLANs: one for so many of `spare`, and at least a few.
const SPARE_PER_INTERFACE: u32 = 256;
const SPARE_INTERFACES: u32 = 8;
/// How many interfaces a bridge can gain while it runs.
const SPARE_BRIDGE_PORTS: u32 = 8;
/// A hitless service's row is 17 KiB, so only one in so many of the spare services may be hitless.
const SPARE_PER_SEQUENCE: u32 = 128;

macro_rules! sizes {
    ($($name:ident: $row:ty,)*) => {
        #[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
        pub struct Sizes {
            $(pub $name: u32,)*
            pub counters_per_lane: u32,
        }

        impl Sizes {
            fn of_rows(draft: &Draft) -> Self {
                Self { $($name: draft.$name.rows.len().max(1) as u32,)* counters_per_lane: 0 }
            }

            /// The sizes of the BPF arrays.
            pub fn by_name(&self) -> impl Iterator<Item = (&'static str, u32)> + use<> {
                [$((stringify!($name), self.$name + <$row>::SKEW),)*].into_iter()
            }
        }
    };
}
for_each_table!(sizes);

impl Sizes {
    /// For `draft`, `spare` more LSPs or services, and `forwarders` CPUs and workers.
    pub fn of(draft: &Draft, spare: u32, forwarders: u32) -> Self {
        let mut sizes = Self::of_rows(draft);
        if spare != 0 {
            for rows in [
                &mut sizes.words,
                &mut sizes.points,
                &mut sizes.entries,
                &mut sizes.routes,
                &mut sizes.services,
            ] {
                *rows += spare;
            }
            sizes.sequences += spare.div_ceil(SPARE_PER_SEQUENCE);
            sizes.paths += 2 * spare;
            sizes.policers += spare.div_ceil(2);
            sizes.counters += 3 * spare;
            sizes.labels = LABELS;
            sizes.links = Link::LIMIT;
            let interfaces = draft.used().iter().map(|used| u32::from(used.id.0) + 1).max().unwrap_or(0);
            let interfaces =
                (interfaces + SPARE_INTERFACES.max(spare / SPARE_PER_INTERFACE)).min(MAX_INTERFACES as u32);
            sizes.vlans = sizes.vlans.max(interfaces * VLANS_PER_INTERFACE);
            sizes.bridge_ports = MAX_INTERFACES as u32;
            if !draft.members.rows.is_empty() {
                sizes.members += SPARE_BRIDGE_PORTS * VLANS_PER_INTERFACE;
            } else if draft.spare_buckets != 0 {
                sizes.members = (draft.used().len() as u32 + SPARE_BRIDGE_PORTS) * VLANS_PER_INTERFACE;
                sizes.stations = draft.spare_buckets;
            }
        }
        sizes.ingress = Ingress::SLOTS;
        sizes.lanes = forwarders + SENDER_LANES;
        // Whole cache lines, so that no two lanes share one.
        sizes.counters_per_lane = sizes.counters.next_multiple_of(8);
        sizes.counters = sizes.counters_per_lane * sizes.lanes;
        sizes
    }

    /// A table that is too small for `draft`.
    pub fn outgrown_by(&self, draft: &Draft) -> Option<&'static str> {
        let room = Self { counters: self.counters_per_lane, ..*self };
        let mut tables = Self::of_rows(draft).by_name().zip(room.by_name());
        tables.find(|((_, wanted), (_, room))| wanted > room).map(|((name, _), _)| name)
    }
}
