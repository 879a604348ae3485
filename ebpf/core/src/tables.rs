//! The list of shared tables, and what the core asks of the engine that runs it.

use crate::counter::{Counter, PerCpuStats};
use crate::mpls::Sequence;
use crate::{Id, Reason};

/// Calls `$each!` with every table as `field = "name": Row`. The name is that of its BPF array and its pin, by which the
/// next release finds it.
///
/// This is the one list from which the XDP programs declare their maps and user space maps them.
#[macro_export]
macro_rules! for_each_table {
    ($each:ident) => {
        $each! {
            ingress = "ingress": $crate::interface::Ingress,
            vlans = "vlans": $crate::interface::Vlan,
            stats = "lanes": $crate::counter::PerCpuStats,
            counters = "counters": $crate::counter::Counter,
            selectors = "words": $crate::control::Selector,
            punt_sources = "points": $crate::control::PuntSource,
            ilm = "labels": $crate::mpls::IlmSlot,
            entries = "entries": $crate::mpls::IlmEntry,
            routes = "routes": $crate::mpls::Route,
            paths = "paths": $crate::mpls::Path,
            links = "links": $crate::mpls::Link,
            services = "services": $crate::mpls::Service,
            policers = "policers": $crate::mpls::Policer,
            sequences = "sequences": $crate::mpls::Sequence,
            bridge_ports = "bridge_ports": $crate::bridge::Port,
            members = "members": $crate::bridge::Member,
            fdb = "stations": $crate::bridge::FdbBucket,
        }
    };
}

/// Access to the table of `T`.
pub trait Has<T> {
    fn lookup(&self, id: Id<T>) -> Option<&T>;
}

macro_rules! all_tables {
    ($($name:ident = $pin:literal: $row:ty,)*) => {
        /// Access to every table.
        pub trait Tables: $(Has<$row> +)* Sized {
            /// The row at `id`. Handles are written with their rows, so a miss is a damaged table.
            #[inline(always)]
            fn row<T>(&self, id: Id<T>) -> Result<&T, Reason>
            where
                Self: Has<T>,
            {
                self.lookup(id).ok_or(Reason::BadTable)
            }
        }

        impl<E: $(Has<$row> +)*> Tables for E {}
    };
}
for_each_table!(all_tables);

/// Where a table is in its BPF array, and how the programs reach it.
pub trait Placed {
    /// How many unused rows come before row 0.
    ///
    /// Every array starts on a page, as does the kernel's record of each frame. Left there, the first rows of all the
    /// tables would compete for one set of the CPU's cache, and every frame would drive them out.
    const SKEW: u32;

    /// What the programs have for the table's address until the loader writes that in. Such a table is its array's one
    /// element, so that a row is a comparison and an addition away.
    ///
    /// The verifier allows 512 MiB in an element. The counters of a machine with many CPUs can outgrow that, so they
    /// have no placeholder, and an element for each row.
    const PLACEHOLDER: Option<u64>;
}

macro_rules! places {
    ($($name:ident = $pin:literal: $row:ty,)*) => {
        #[allow(non_camel_case_types)]
        enum Position {
            $($name,)*
        }

        $(impl Placed for $row {
            // Past a frame's headers, and three cache lines on from the table before.
            const SKEW: u32 = (512 + 192 * Position::$name as usize).div_ceil(size_of::<$row>()) as u32;

            const PLACEHOLDER: Option<u64> = match Position::$name {
                Position::counters => None,
                position => Some(u64::from_be_bytes(*b"table #\0") + position as u64),
            };
        })*
    };
}
for_each_table!(places);

/// The tables as one CPU or worker sees them.
pub trait Engine: Tables {
    /// Nanoseconds of `CLOCK_MONOTONIC`.
    fn now(&self) -> u64;

    /// The same clock, up to 10 ms behind, where that is cheaper to read.
    #[inline(always)]
    fn roughly_now(&self) -> u64 {
        self.now()
    }

    /// The port and drop counters that this CPU or worker alone writes.
    fn stats(&self) -> &PerCpuStats;

    /// Where this lane's part of the counter table starts.
    fn first_counter(&self) -> u32;

    /// [`Sequence::eliminate`], which an engine may keep out of line.
    #[inline(always)]
    fn eliminate(&self, sequence: Id<Sequence>, number: u32, leg: u32, size: u32) -> Result<(), Reason> {
        self.row(sequence)?.eliminate(self, number, leg, size)
    }

    /// [`Sequence::check_start`], likewise.
    #[inline(always)]
    fn check_start(&self, sequence: Id<Sequence>, number: u32, leg: u32, size: u32) -> Result<(), Reason> {
        self.row(sequence)?.check_start(self, number, leg, size)
    }

    /// Counts one frame of `bytes`.
    #[inline(always)]
    fn count(&self, counter: Id<Counter>, bytes: u32) {
        if let Ok(counter) = self.row(Id::<Counter>::new(self.first_counter().wrapping_add(counter.index())))
        {
            counter.count(bytes);
        }
    }
}
