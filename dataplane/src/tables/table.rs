//! The memory of one table.

use std::os::fd::AsFd;
use std::sync::atomic::AtomicU64;

use aya::maps::{Map, MapData};
use switchback_core::{Row, Skewed};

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

    /// Maps the array `name`, which must have `size` rows.
    pub fn shared(size: u32, maps: &aya::Ebpf, name: &str) -> Result<Self, Error>
    where
        T: Skewed,
    {
        let Some(Map::Array(array)) = maps.map(name) else {
            return Err(Error(format!("the XDP programs have no table `{name}`")));
        };
        Self::of_array(size, array, name)
    }

    pub fn of_array(size: u32, array: &MapData, name: &str) -> Result<Self, Error>
    where
        T: Skewed,
    {
        let info = array.info().doing(format_args!("inspect the table `{name}`"))?;
        if (info.value_size() as usize, info.max_entries()) != (size_of::<T>(), T::SKEW + size) {
            return Err(Error(format!(
                "the XDP programs' table `{name}` has another layout; rebuild Switchback"
            )));
        }
        let (start, size) = (T::SKEW as usize * size_of::<T>(), size as usize);
        let mapping = Mapping::new(array.fd().as_fd(), 0, start + size * size_of::<T>());
        Ok(Self::Shared { mapping: mapping.doing(format_args!("map the table `{name}`"))?, start, size })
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
