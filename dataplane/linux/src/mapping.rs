//! Kernel memory mapped into this process.

use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use switchback_tables::{Region, WORD};

/// A shared, writable mapping that lasts as long as this value.
pub struct Mapping {
    start: NonNull<c_void>,
    bytes: usize,
}

// SAFETY: a mapping belongs to the process, and this type gives out only raw pointers and atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(object: impl AsFd, offset: libc::off_t, bytes: usize) -> io::Result<Self> {
        let length = NonZeroUsize::new(bytes).ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel picks an address that nothing else uses.
        let start = unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, object, offset) }?;
        Ok(Self { start, bytes })
    }

    #[inline]
    pub fn at<T>(&self, offset: usize) -> *mut T {
        self.start.as_ptr().wrapping_byte_add(offset).cast()
    }
}

impl AsRef<[AtomicU64]> for Mapping {
    fn as_ref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is aligned to a page and this long, and any bytes are valid words.
        unsafe { std::slice::from_raw_parts(self.at(0), self.bytes / WORD) }
    }
}

/// Maps so many `words` of a file or a BPF array, from `offset` bytes on.
pub fn map_region(object: impl AsFd, offset: usize, words: usize) -> io::Result<Region> {
    Mapping::new(object, offset as libc::off_t, words * WORD).map(Region::new)
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: whatever points into the mapping borrows its owner.
        let _ = unsafe { munmap(self.start, self.bytes) };
    }
}
