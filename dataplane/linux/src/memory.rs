//! Giving back memory that only starting or reloading needed.

/// At least as large as any page.
const PAGE: usize = 64 << 10;

/// Unmaps the whole pages of `bytes`. They come back from the program's file if they are read again.
///
/// # Safety
///
/// The bytes must be the file's own: constant, and holding nothing that the loader relocates.
pub unsafe fn unmap_constant(bytes: &'static [u8]) {
    let skipped = bytes.as_ptr().align_offset(PAGE).min(bytes.len());
    let pages = &bytes[skipped..][..(bytes.len() - skipped) / PAGE * PAGE];
    // SAFETY: the caller vouches that the pages read the same afterwards. If it fails, they only stay.
    unsafe { libc::madvise(pages.as_ptr().cast_mut().cast(), pages.len(), libc::MADV_DONTNEED) };
}

/// Returns the heap's free pages to the kernel. It locks the heap meanwhile.
pub fn trim_heap() {
    // SAFETY: it touches no memory that is in use.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Has each large block go back to the kernel when it is freed. Otherwise glibc serves them from the heap once it has
/// freed one, and would keep a reload's table builders: megabytes, if the node has high labels.
pub fn return_large_blocks() {
    // SAFETY: it only changes a setting of the allocator.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
    }
}
