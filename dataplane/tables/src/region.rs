//! Memory that other processes or the kernel may share, as atomic words.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub const WORD: usize = size_of::<u64>();

/// A mapping of a file or a BPF array, or ordinary memory. Its clones share the same words.
#[derive(Clone)]
pub struct Region(Arc<dyn AsRef<[AtomicU64]> + Send + Sync>);

impl Region {
    pub fn new(memory: impl AsRef<[AtomicU64]> + Send + Sync + 'static) -> Self {
        Self(Arc::new(memory))
    }

    /// Ordinary memory, whose pages cost nothing until they are used.
    pub fn zeroed(words: usize) -> Self {
        // SAFETY: zeros are valid words.
        Self::new(unsafe { Box::<[AtomicU64]>::new_zeroed_slice(words).assume_init() })
    }

    pub fn words(&self) -> &[AtomicU64] {
        (*self.0).as_ref()
    }

    /// Writes `bytes` from the word `at` on. They must fit.
    pub fn store(&self, at: usize, bytes: &[u8]) {
        for (word, chunk) in self.words()[at..].iter().zip(bytes.chunks(WORD)) {
            let mut whole = [0; WORD];
            whole[..chunk.len()].copy_from_slice(chunk);
            word.store(u64::from_ne_bytes(whole), Relaxed);
        }
    }

    /// Reads `length` bytes from the word `at` on, if there are so many.
    pub fn load(&self, at: usize, length: usize) -> Option<Vec<u8>> {
        let words = self.words().get(at..)?.get(..length.div_ceil(WORD))?;
        Some(words.iter().flat_map(|word| word.load(Relaxed).to_ne_bytes()).take(length).collect())
    }
}
