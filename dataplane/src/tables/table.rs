//! The memory of one table.

use std::os::fd::AsFd;
use std::sync::atomic::AtomicU64;

use aya::maps::MapData;
use switchback_core::{Placed, Row};

use super::sizes::Extent;
use crate::Error;
use crate::error::Context;
use crate::kernel::mapping::Mapping;

/// A row as whole words, to compare and to copy.
pub(super) fn words<T: Row>(row: &T) -> &[AtomicU64] {
    // SAFETY: a row is aligned to eight bytes, and may be written through a shared reference. The rows of tables
    // and drafts start as zeros, padding included.
    unsafe { std::slice::from_raw_parts(std::ptr::from_ref(row).cast(), size_of::<T>() / 8) }
}

/// Adds blank rows until there are `size`. They are zeroed in place, since a moved row's padding is undefined.
pub fn lengthen<T: Row>(rows: &mut Vec<T>, size: usize) {
    let Some(more) = size.checked_sub(rows.len()) else { return };
    rows.reserve(more);
    // SAFETY: the room is reserved, and zeros are a valid row.
    unsafe {
        rows.as_mut_ptr().add(rows.len()).write_bytes(0, more);
        rows.set_len(size);
    }
}

pub enum Table<T> {
    Private(Vec<T>),
    /// A BPF array, at whose byte `start` there are `size` rows.
    Shared {
        mapping: Mapping,
        start: usize,
        size: usize,
    },
}

impl<T: Row> Table<T> {
    pub fn private(mut rows: Vec<T>, size: u32) -> Self {
        lengthen(&mut rows, size as usize);
        Self::Private(rows)
    }

    /// Maps the array of the table `name`, which must have `size` rows.
    pub fn shared(size: u32, array: &MapData, name: &'static str) -> Result<Self, Error>
    where
        T: Placed,
    {
        let extent = Extent::of::<T>(name, size);
        let info = array.info().doing(format_args!("inspect the table `{name}`"))?;
        if info.value_size() as usize * info.max_entries() as usize != extent.bytes() {
            return Err(Error(format!(
                "the XDP programs' table `{name}` has another layout; rebuild Switchback"
            )));
        }
        let mapping = Mapping::new(array.fd().as_fd(), 0, extent.bytes());
        let mapping = mapping.doing(format_args!("map the table `{name}`"))?;
        Ok(Self::Shared { mapping, start: extent.start(), size: size as usize })
    }

    #[inline(always)]
    pub fn rows(&self) -> &[T] {
        match self {
            Self::Private(rows) => rows,
            // SAFETY: the mapping holds `size` rows, any bytes are a valid row, and its cells are atomic.
            Self::Shared { mapping, start, size } => unsafe {
                std::slice::from_raw_parts(mapping.at(*start), *size)
            },
        }
    }
}
