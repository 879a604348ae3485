//! Records in shared memory that are whole at whatever instant their writer is killed.
//!
//! Writing one is a copy: no system call, no lock and no disk. It goes to a spare place first, which stands in for
//! the record while that is being overwritten.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crate::{Region, WORD};

// The words of the header.
const VERSION: usize = 0;
/// Every record has been written, so older journals are obsolete.
const COMPLETE: usize = 1;
/// The place of the record that is being overwritten, or 0.
const PENDING: usize = 2;
/// A place is a word with its room above its length, both in bytes, and then the record. A zero ends them.
const SPARE: usize = 3;
const FIRST: usize = SPARE + 1 + CheckpointStore::LONGEST / WORD;

pub struct CheckpointStore {
    region: Region,
    places: Vec<u32>,
    end: usize,
}

impl CheckpointStore {
    /// The most bytes in a record.
    pub const LONGEST: usize = 4096;

    /// Starts one of this `version` in a blank `region`, with a slot for each of `rooms`.
    pub fn create(region: Region, version: u64, rooms: &[usize]) -> Self {
        let mut store = Self::over(region);
        store.word(VERSION).store(version, Relaxed);
        for &room in rooms {
            store.add_slot(room);
        }
        store
    }

    /// One that another process wrote, unless the region is too small to be one.
    pub fn open(region: Region) -> Option<Self> {
        (region.words().len() > FIRST).then(|| Self::over(region))
    }

    pub fn version(&self) -> u64 {
        self.word(VERSION).load(Relaxed)
    }

    /// Whether its writer called [`Self::complete`].
    pub fn is_complete(&self) -> bool {
        self.word(COMPLETE).load(Acquire) != 0
    }

    /// How large a region must be for slots of so many bytes each.
    pub fn words_for(rooms: impl Iterator<Item = usize>) -> usize {
        FIRST + rooms.map(|room| 1 + room.div_ceil(WORD)).sum::<usize>() + 1
    }

    pub fn over(region: Region) -> Self {
        Self { region, places: Vec::new(), end: FIRST }
    }

    pub fn slots(&self) -> usize {
        self.places.len()
    }

    pub fn add_slot(&mut self, room: usize) {
        let room = room.min(Self::LONGEST);
        self.word(self.end).store((room as u64) << 32, Release);
        self.places.push(self.end as u32);
        self.end += 1 + room.div_ceil(WORD);
    }

    /// Replaces a slot's record. One that is too long for it leaves it empty.
    pub fn write(&mut self, slot: usize, record: &[u8]) {
        let place = self.places[slot] as usize;
        let (room, _) = self.measure(place);
        let record = if record.len() <= room { record } else { &[] };
        for (to, pending) in [(SPARE, place), (place, 0)] {
            self.word(to).store((room as u64) << 32 | record.len() as u64, Relaxed);
            self.region.store(to + 1, record);
            self.word(PENDING).store(pending as u64, Release);
            fence(Release);
        }
    }

    /// Says that every slot has been written.
    pub fn complete(&self) {
        self.word(COMPLETE).store(1, Release);
    }

    /// Those that aren't empty. The writer must have ended.
    pub fn records(&self) -> impl Iterator<Item = Vec<u8>> {
        let next = |place: &usize| Some(place + 1 + self.measure(*place).0.div_ceil(WORD));
        let places = std::iter::successors(Some(FIRST), next).take_while(|place| self.measure(*place).0 != 0);
        let pending = self.word(PENDING).load(Acquire) as usize;
        places
            .map(move |place| if place == pending { SPARE } else { place })
            .filter_map(|place| self.region.load(place + 1, self.measure(place).1))
            .filter(|record| !record.is_empty())
    }

    /// The room and the length at a place.
    fn measure(&self, place: usize) -> (usize, usize) {
        let word = self.region.words().get(place).map_or(0, |word| word.load(Relaxed));
        ((word >> 32) as usize, word as u32 as usize)
    }

    fn word(&self, at: usize) -> &AtomicU64 {
        &self.region.words()[at]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn store(rooms: &[usize]) -> CheckpointStore {
        CheckpointStore::create(Region::zeroed(CheckpointStore::words_for(rooms.iter().copied())), 1, rooms)
    }

    #[test]
    fn a_slot_holds_its_last_record_unless_that_was_too_long() {
        let mut store = store(&[3, 20, 9]);
        for (slot, record) in
            [(0, "old"), (1, "a longer record"), (2, "nine long"), (1, "short"), (0, "four")]
        {
            store.write(slot, record.as_bytes());
        }
        assert_eq!(store.records().collect::<Vec<_>>(), [&b"short"[..], b"nine long"]);
    }

    #[test]
    fn a_record_that_was_half_overwritten_is_read_from_the_spare_place() {
        let mut store = store(&[16]);
        store.write(0, b"the newer record");
        store.word(PENDING).store(FIRST as u64, Relaxed);
        store.region.store(FIRST + 2, b"leftover");
        assert_eq!(store.records().collect::<Vec<_>>(), [b"the newer record"]);
    }
}
