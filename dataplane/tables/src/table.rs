//! The memory of one table.

use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use switchback_core::{Placed, Row};

use crate::{Region, WORD};

/// A row as whole words, to compare and to copy.
pub(crate) fn words<T: Row>(row: &T) -> &[AtomicU64] {
    // SAFETY: a row is aligned to eight bytes, and may be written through a shared reference. The rows of tables
    // and builders start as zeros, padding included.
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

/// One table in its BPF array.
#[derive(Clone, Copy)]
pub struct Extent {
    pub name: &'static str,
    pub rows: u32,
    pub placeholder: Option<u64>,
    skew: u32,
    row_bytes: usize,
}

impl Extent {
    pub fn of<T: Placed>(name: &'static str, rows: u32) -> Self {
        Self { name, rows, placeholder: T::PLACEHOLDER, skew: T::SKEW, row_bytes: size_of::<T>() }
    }

    /// How many rows the array holds, with the unused ones.
    pub fn places(&self) -> u32 {
        self.skew + self.rows
    }

    /// The offset of row 0, in bytes.
    pub fn start(&self) -> usize {
        self.skew as usize * self.row_bytes
    }

    pub fn bytes(&self) -> usize {
        self.places() as usize * self.row_bytes
    }
}

pub enum Table<T> {
    Private(Vec<T>),
    /// The `rows` lie in the region.
    Shared {
        _region: Region,
        rows: NonNull<[T]>,
    },
}

// SAFETY: the pointer is a shared reference into the region, which is `Send` and `Sync`.
unsafe impl<T: Send + Sync> Send for Table<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Table<T> {}

impl<T: Row> Table<T> {
    pub fn private(mut rows: Vec<T>, size: u32) -> Self {
        lengthen(&mut rows, size as usize);
        Self::Private(rows)
    }

    /// A table of `size` rows in the memory of its BPF array.
    ///
    /// # Panics
    ///
    /// If the region is smaller than the table's [`Extent`].
    pub fn shared(size: u32, region: Region) -> Self
    where
        T: Placed,
    {
        let extent = Extent::of::<T>("", size);
        let words = NonNull::from(&region.words()[extent.start() / WORD..extent.bytes() / WORD]);
        Self::Shared { rows: NonNull::slice_from_raw_parts(words.cast(), size as usize), _region: region }
    }

    #[inline(always)]
    pub fn rows(&self) -> &[T] {
        match self {
            Self::Private(rows) => rows,
            // SAFETY: the region keeps the rows alive, they are aligned as words are, any bytes are a valid row, and
            // its cells are atomic.
            Self::Shared { rows, .. } => unsafe { rows.as_ref() },
        }
    }
}

/// Makes `to` the same as `from`, or blank.
pub(crate) fn copy<T: Row>(from: Option<&T>, to: &T) {
    for (index, word) in words(to).iter().enumerate() {
        let value = from.map_or(0, |from| words(from)[index].load(Relaxed));
        if word.load(Relaxed) != value {
            word.store(value, Relaxed);
        }
    }
}
