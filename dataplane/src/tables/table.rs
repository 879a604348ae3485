//! The memory of one table.

use std::os::fd::AsFd;

use aya::maps::Map;
use switchback_core::Row;

use crate::Error;
use crate::error::Context;
use crate::kernel::mapping::Mapping;

pub enum Table<T> {
    Private(Vec<T>),
    /// A BPF array of so many rows.
    Shared(Mapping, usize),
}

impl<T: Row> Table<T> {
    pub fn private(mut rows: Vec<T>, size: u32) -> Self {
        rows.resize_with(size as usize, T::default);
        Self::Private(rows)
    }

    /// Maps the array `name`, and starts it with `rows`.
    pub fn shared(rows: Vec<T>, size: u32, maps: &aya::Ebpf, name: &str) -> Result<Self, Error> {
        let Some(Map::Array(array)) = maps.map(name) else {
            return Err(Error(format!("the XDP programs have no table `{name}`")));
        };
        let info = array.info().doing(format_args!("inspect the table `{name}`"))?;
        let size = size as usize;
        if (info.value_size() as usize, info.max_entries() as usize) != (size_of::<T>(), size)
            || rows.len() > size
        {
            return Err(Error(format!(
                "the XDP programs' table `{name}` has another layout; rebuild Switchback"
            )));
        }
        let mapping = Mapping::new(array.fd().as_fd(), 0, size * size_of::<T>())
            .doing(format_args!("map the table `{name}`"))?;
        // SAFETY: the mapping has room for the rows, is aligned to a page, and nothing else uses it yet.
        unsafe { mapping.at::<T>(0).copy_from_nonoverlapping(rows.as_ptr(), rows.len()) };
        Ok(Self::Shared(mapping, size))
    }

    #[inline(always)]
    pub fn rows(&self) -> &[T] {
        match self {
            Self::Private(rows) => rows,
            // SAFETY: the mapping holds `size` rows, any bytes are a valid row, and its cells are atomic.
            Self::Shared(mapping, size) => unsafe { std::slice::from_raw_parts(mapping.at(0), *size) },
        }
    }
}
