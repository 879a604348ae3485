//! Kernel memory mapped into this process.

use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::ptr::NonNull;

use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

/// A shared, writable mapping that lasts as long as this value.
pub struct Mapping {
    start: NonNull<c_void>,
    bytes: usize,
}

// SAFETY: a mapping belongs to the process, and this type gives out only raw pointers to it.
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

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: whatever points into the mapping borrows its owner.
        let _ = unsafe { munmap(self.start, self.bytes) };
    }
}
