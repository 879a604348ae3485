//! Giving back memory that only starting needed.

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
