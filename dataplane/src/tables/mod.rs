//! The tables in user space: drafted in ordinary memory, then shared with the kernel.

mod arrays;
mod carry_over;
mod draft;
mod handles;
mod numbering;
mod revise;
mod sizes;
mod table;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use arrays::Arrays;
pub(crate) use carry_over::CarryOver;
pub(crate) use draft::{Allotment, Used};
pub use draft::{Draft, Holds, Owner, Sheet};
pub(crate) use numbering::Numbering;
pub(crate) use sizes::Sizes;
use switchback_core::counter::{Counter, Lane};
use switchback_core::interface::InterfaceId;
use switchback_core::{Has, Id, Reason, for_each_table};
use table::Table;
pub use view::{Exit, Outgoing, View};

use crate::programs::Programs;
use crate::{Error, Pins};

macro_rules! tables {
    ($($name:ident: $row:ty,)*) => {
        /// Every table. `tables[id]` is a row, whose cells any thread may read and write.
        pub struct Tables {
            $($name: Table<$row>,)*
            counters_per_lane: u32,
        }

        $(
            impl Has<$row> for Tables {
                #[inline(always)]
                fn lookup(&self, id: Id<$row>) -> Option<&$row> {
                    self.$name.rows().get(id.index() as usize)
                }
            }
        )*

        impl Tables {
            /// Tables that no kernel sees, with one lane that forwards: the simulator's.
            pub fn private(draft: Draft) -> Self {
                let sizes = Sizes::of(&draft, 0, 1);
                Self { $($name: Table::private(draft.$name.rows, sizes.$name),)* counters_per_lane: sizes.counters_per_lane }
            }

            /// The maps that another process has pinned.
            pub(crate) fn pinned(sizes: &Sizes, pins: &Pins) -> Result<Self, Error> {
                Ok(Self {
                    $($name: Table::shared(sizes.$name, &pins.map(stringify!($name))?, stringify!($name))?,)*
                    counters_per_lane: sizes.counters_per_lane,
                })
            }

            /// The maps of the loaded programs.
            pub(crate) fn shared(sizes: &Sizes, programs: &Programs) -> Result<Self, Error> {
                Ok(Self {
                    $($name: Table::shared(sizes.$name, programs.array(stringify!($name))?, stringify!($name))?,)*
                    counters_per_lane: sizes.counters_per_lane,
                })
            }
        }
    };
}
for_each_table!(tables);

impl<T> std::ops::Index<Id<T>> for Tables
where
    Self: Has<T>,
{
    type Output = T;

    fn index(&self, id: Id<T>) -> &T {
        self.lookup(id).expect("a handle comes from the draft that sized its table")
    }
}

/// A counter's total over all lanes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    pub frames: u64,
    pub bytes: u64,
}

impl<'a> FromIterator<&'a Counter> for Count {
    fn from_iter<I: IntoIterator<Item = &'a Counter>>(counters: I) -> Self {
        counters.into_iter().fold(Self::default(), |sum, counter| Self {
            frames: sum.frames + counter.frames.get(),
            bytes: sum.bytes + counter.bytes.get(),
        })
    }
}

impl Tables {
    pub fn total(&self, counter: Id<Counter>) -> Count {
        self.counters
            .rows()
            .iter()
            .skip(counter.index() as usize)
            .step_by(self.counters_per_lane as usize)
            .collect()
    }

    pub fn received(&self, interface: InterfaceId) -> Count {
        self.lanes.rows().iter().map(|lane| lane.received(interface)).collect()
    }

    pub fn sent(&self, interface: InterfaceId) -> Count {
        self.lanes.rows().iter().map(|lane| lane.sent(interface)).collect()
    }

    pub fn dropped(&self, reason: Reason) -> u64 {
        self.lanes.rows().iter().map(|lane| lane.dropped(reason).get()).sum()
    }

    /// How many sources of control frames there is room for.
    pub(crate) fn point_count(&self) -> usize {
        self.points.rows().len()
    }

    pub(crate) fn spread_out(&self) -> u64 {
        self.lanes.rows().iter().map(|lane| lane.spread_out.get()).sum()
    }

    /// The lane that the control thread alone writes.
    pub fn control_lane(&self) -> Id<Lane> {
        Id::new(self.lanes.rows().len() as u32 - 1)
    }

    pub(crate) fn beacon_lane(&self) -> Id<Lane> {
        Id::new(self.lanes.rows().len() as u32 - 2)
    }
}
