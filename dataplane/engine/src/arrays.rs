//! The BPF arrays that the programs address directly, and writing their addresses into the programs.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;

use aya::maps::{Map, MapData};
use aya_obj::generated::BPF_PSEUDO_MAP_VALUE;
use switchback_linux::run_at_top_rt_priority;
use switchback_tables::{Extent, Sizes};

use crate::Error;
use crate::bpf::mappable_array;
use crate::error::Context;

/// The opcodes of RFC 9669 for loading 64 bits, which takes two instructions' room, and for a jump if at least a constant.
const LOAD_WIDE: u8 = 0x18;
const JUMP_IF_AT_LEAST: u8 = 0x35;
/// The source register's half of an instruction's second byte.
const SOURCE_SHIFT: u32 = if cfg!(target_endian = "little") { 4 } else { 0 };

/// An opcode, two registers, an offset, and in the last four bytes a constant.
type Instruction = [u8; 8];

fn constant(instruction: &Instruction) -> u64 {
    let [.., a, b, c, d] = *instruction;
    u32::from_ne_bytes([a, b, c, d]).into()
}

fn set_constant(instruction: &mut Instruction, value: u32) {
    instruction[4..].copy_from_slice(&value.to_ne_bytes());
}

/// Each table that has a placeholder, keyed by that placeholder.
pub struct Arrays(BTreeMap<u64, (Extent, Map)>);

impl Arrays {
    /// Opens those that are `pinned`, each given by its name and its path, and makes the others.
    pub fn open(sizes: &Sizes, pinned: &[(String, PathBuf)]) -> Result<Self, Error> {
        let mut arrays = BTreeMap::new();
        for extent in sizes.extents() {
            let Some(placeholder) = extent.placeholder else { continue };
            let array = match pinned.iter().find(|(pin, _)| pin == extent.name) {
                Some((_, path)) => MapData::from_pin(path),
                // The kernel zeroes it in one go. Where a host must first back the pages, that takes 4 ms a megabyte.
                None => run_at_top_rt_priority(|| mappable_array(extent.name, 1, extent.bytes() as u32)),
            };
            arrays.insert(placeholder, (extent, Map::Array(array.doing("create the BPF maps")?)));
        }
        Ok(Self(arrays))
    }

    pub fn maps(&self) -> impl Iterator<Item = (&str, &Map)> {
        self.0.values().map(|(extent, map)| (extent.name, map))
    }

    /// A copy of the object file whose programs use these arrays. They must outlive the loading of its programs.
    pub fn link(&self, object_file: &[u8]) -> Vec<u8> {
        let mut linked = object_file.to_vec();
        // Sections of code are aligned to an instruction.
        let mut rest: &mut [Instruction] = linked.as_chunks_mut().0;
        while let Some([low, high, bound]) = rest.first_chunk_mut() {
            if (low[0], bound[0]) == (LOAD_WIDE, JUMP_IF_AT_LEAST)
                && let Some((extent, Map::Array(array))) = self.0.get(&(constant(high) << 32 | constant(low)))
            {
                low[1] |= (BPF_PSEUDO_MAP_VALUE as u8) << SOURCE_SHIFT;
                set_constant(low, array.fd().as_fd().as_raw_fd() as u32);
                set_constant(high, extent.start() as u32);
                set_constant(bound, extent.rows);
            }
            rest = &mut rest[1..];
        }
        linked
    }
}
