//! Records in shared memory that are whole at whatever instant their writer is killed.
//!
//! Writing one is a copy: no system call, no lock and no disk. It goes to a spare place first, which stands in for
//! the record while that is being overwritten.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crate::kernel::region::{Region, WORD};
use crate::{Error, Pins};

const NAME: &str = "journal-";

// The words of the header.
const VERSION: usize = 0;
/// Every record has been written, so older journals are obsolete.
const COMPLETE: usize = 1;
/// The place of the record that is being overwritten, or 0.
const PENDING: usize = 2;
/// A place is a word with its room above its length, both in bytes, and then the record. A zero ends them.
const SPARE: usize = 3;
const FIRST: usize = SPARE + 1 + Journal::LONGEST / WORD;

pub struct Journal {
    region: Region,
    places: Vec<u32>,
    end: usize,
}

impl Journal {
    /// The most bytes in a record.
    pub const LONGEST: usize = 4096;

    /// Pins a journal with a slot for each of `rooms`. Those before it stay until it is complete.
    pub fn create(pins: &Pins, version: u64, rooms: &[usize]) -> Result<Self, Error> {
        Self::prune(pins);
        let number = pins.numbered(NAME).last().map_or(0, |last| last + 1);
        let stamp = |region: &Region| region.words()[VERSION].store(version, Relaxed);
        let region = pins.create(&format!("{NAME}{number}"), Self::words_for(rooms.iter().copied()), stamp);
        // Records that are no longer kept up to date are worse than none.
        let forget_all =
            |_: &Error| pins.numbered(NAME).iter().for_each(|old| pins.forget(&format!("{NAME}{old}")));
        let mut journal = Self::over(region.inspect_err(forget_all)?);
        rooms.iter().for_each(|room| journal.add_slot(*room));
        Ok(journal)
    }

    /// The records of the pinned journals, oldest first. If one is of another version, that is the error.
    pub fn recall(pins: &Pins, version: u64) -> Result<Vec<Vec<u8>>, u64> {
        Self::prune(pins);
        let mut records = Vec::new();
        for journal in pins.numbered(NAME).into_iter().filter_map(|number| Self::open(pins, number)) {
            match journal.word(VERSION).load(Relaxed) {
                found if found == version => records.extend(journal.records()),
                other => return Err(other),
            }
        }
        Ok(records)
    }

    /// Removes the journals that a complete one has replaced.
    pub fn prune(pins: &Pins) {
        let numbers = pins.numbered(NAME);
        let is_complete = |number: &u32| {
            Self::open(pins, *number).is_some_and(|journal| journal.word(COMPLETE).load(Acquire) != 0)
        };
        let obsolete = numbers.iter().skip(1).rposition(is_complete).map_or(0, |position| position + 1);
        numbers[..obsolete].iter().for_each(|number| pins.forget(&format!("{NAME}{number}")));
    }

    fn open(pins: &Pins, number: u32) -> Option<Self> {
        pins.open(&format!("{NAME}{number}")).filter(|region| region.words().len() > FIRST).map(Self::over)
    }

    pub(crate) fn words_for(rooms: impl Iterator<Item = usize>) -> usize {
        FIRST + rooms.map(|room| 1 + room.div_ceil(WORD)).sum::<usize>() + 1
    }

    pub(crate) fn over(region: Region) -> Self {
        Self { region, places: Vec::new(), end: FIRST }
    }

    pub(crate) fn slots(&self) -> usize {
        self.places.len()
    }

    pub(crate) fn add_slot(&mut self, room: usize) {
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
    pub(crate) fn records(&self) -> impl Iterator<Item = Vec<u8>> {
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
    use crate::continuity::shared_file;

    fn journal(rooms: &[usize]) -> Journal {
        let words = Journal::words_for(rooms.iter().copied());
        let mut journal = Journal::over(Region::new(shared_file(words * WORD).unwrap(), 0, words).unwrap());
        rooms.iter().for_each(|room| journal.add_slot(*room));
        journal
    }

    #[test]
    fn a_slot_holds_its_last_record_unless_that_was_too_long() {
        let mut journal = journal(&[3, 20, 9]);
        for (slot, record) in
            [(0, "old"), (1, "a longer record"), (2, "nine long"), (1, "short"), (0, "four")]
        {
            journal.write(slot, record.as_bytes());
        }
        assert_eq!(journal.records().collect::<Vec<_>>(), [&b"short"[..], b"nine long"]);
    }

    #[test]
    fn a_record_that_was_half_overwritten_is_read_from_the_spare_place() {
        let mut journal = journal(&[16]);
        journal.write(0, b"the newer record");
        journal.word(PENDING).store(FIRST as u64, Relaxed);
        journal.region.store(FIRST + 2, b"leftover");
        assert_eq!(journal.records().collect::<Vec<_>>(), [b"the newer record"]);
    }
}
