//! Memory that is shared with other processes, as atomic words.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use aya::maps::{MapData, MapError};
use aya_obj::generated::{BPF_F_MMAPABLE, bpf_map_type::BPF_MAP_TYPE_ARRAY};

use super::mapping::Mapping;

pub const WORD: usize = size_of::<u64>();

/// Makes a BPF array that can be mapped, of so many `values` of so many `bytes` each.
pub fn mappable_array(name: &str, values: u32, bytes: u32) -> Result<MapData, MapError> {
    let shape = aya_obj::Map::new_from_params(BPF_MAP_TYPE_ARRAY as u32, 4, bytes, values, BPF_F_MMAPABLE);
    MapData::create(shape, name, None)
}

pub struct Region {
    mapping: Mapping,
    words: usize,
}

impl Region {
    /// Maps so many `words` of a file or a BPF array, from `offset` bytes on.
    pub fn new(object: impl AsFd, offset: usize, words: usize) -> io::Result<Self> {
        Ok(Self { mapping: Mapping::new(object, offset as libc::off_t, words * WORD)?, words })
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is aligned to a page and this long, and any bytes are valid words.
        unsafe { std::slice::from_raw_parts(self.mapping.at(0), self.words) }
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
