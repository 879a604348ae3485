//! Where each table lies in its BPF array.

/// Where a table is in its BPF array, and how the programs reach it.
pub trait Placed {
    /// How many unused rows come before row 0.
    ///
    /// Every array starts on a page, as does the kernel's record of each frame. Left there, the first rows of all the
    /// tables would compete for one set of the CPU's cache, and every frame would drive them out.
    const SKEW: u32;

    /// The constant that stands for the table's address in the programs, until the loader replaces it. Such a table
    /// is the only element of its array, so finding a row takes a comparison and an addition.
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
            // Clear of the cache sets of a frame's headers, and three cache lines after the table before.
            const SKEW: u32 = (512 + 192 * Position::$name as usize).div_ceil(size_of::<$row>()) as u32;

            const PLACEHOLDER: Option<u64> = match Position::$name {
                Position::counters => None,
                position => Some(u64::from_be_bytes(*b"table #\0") + position as u64),
            };
        })*
    };
}
crate::for_each_table!(places);
