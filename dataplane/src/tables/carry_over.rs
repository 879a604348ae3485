//! What new tables keep of the last daemon's: hitless services' numbers and histories, and learned addresses.
//!
//! Ports change programs one at a time while frames flow, so any copy would be stale. The new programs use the very
//! same arrays instead. A draft from [`Draft::for_new_tables`] keeps the handles by which their rows name others.

use std::path::PathBuf;

use switchback_core::bridge::{Bucket, Gate};
use switchback_core::control::Word;
use switchback_core::mpls::{Sequence, WINDOW};
use switchback_core::{Id, Placed, Row};

use super::table::Table;
use super::{Draft, Sizes, Tables};
use crate::Pins;

const SEQUENCES: &str = "sequences";
const STATIONS: &str = "stations";

/// How far the numbers jump when a service gets a new row: past all that the old program sends while the ports change
/// over, and near enough for the far end to take the old numbers for late ones, not for news.
const JUMP: u64 = WINDOW as u64 * 17 / 2;

#[derive(Default)]
pub struct CarryOver {
    /// The names of the tables that the old and the new programs share.
    shared: Vec<&'static str>,
    /// The value of each gate whose stations are kept.
    gates: Vec<(Id<Word>, Gate)>,
    /// The old rows of hitless services, if the new tables need a larger array.
    outgrown: Option<Table<Sequence>>,
    /// The services that go on from those rows, each with the old number that its new one was made from.
    moved: Vec<(Id<Sequence>, u64)>,
    /// The services whose history is blank.
    blank: Vec<Id<Sequence>>,
}

/// `None` if it is missing, or of another layout.
fn open<T: Row + Placed>(pins: &Pins, name: &'static str, rows: u32) -> Option<Table<T>> {
    Table::shared(rows, &pins.map(name).ok()?, name).ok()
}

impl CarryOver {
    /// Finds what `draft` can keep of the pinned tables, whose sizes are `old`, and makes its `sizes` suit.
    /// `wants_room` says that the operator has asked for larger tables.
    pub fn find(pins: &Pins, old: &Sizes, draft: &Draft, sizes: &mut Sizes, wants_room: bool) -> Self {
        let mut found = Self::default();
        if let Some(sequences) = open(pins, SEQUENCES, old.sequences) {
            let needed = if wants_room { sizes.sequences } else { draft.sequences.rows.len() as u32 };
            if needed <= old.sequences {
                sizes.sequences = old.sequences;
                found.shared.push(SEQUENCES);
            } else {
                found.outgrown = Some(sequences);
            }
        }
        if sizes.stations == old.stations
            && open::<Bucket>(pins, STATIONS, old.stations).is_some()
            && let Some(words) = open::<Word>(pins, "words", old.words)
        {
            found.shared.push(STATIONS);
            let mut gates: Vec<_> =
                draft.members.rows.iter().map(|member| member.membership().gate).collect();
            gates.retain(|gate| draft.words.handles.is_running(gate.index()));
            gates.dedup();
            let value =
                |gate: Id<Word>| Some((gate, Gate(words.rows().get(gate.index() as usize)?.bits.get())));
            found.gates = gates.into_iter().filter_map(value).collect();
        }
        found
    }

    /// The name and the path of each array that the new programs are to use.
    pub fn arrays(&self, pins: &Pins) -> Vec<(String, PathBuf)> {
        pins.maps().into_iter().filter(|(name, _)| self.shared.contains(&name.as_str())).collect()
    }

    /// Puts into `draft` the state that it goes on from. All its rows but the shared ones are then to be written.
    pub fn fill(&mut self, draft: &mut Draft, now: u64) {
        for &(word, gate) in &self.gates {
            draft.at(word).bits.set(gate.passing(0).0);
        }
        draft.words.handles.forget_running();
        if let Some(old) = &self.outgrown {
            for index in draft.sequences.handles.kept() {
                let next = old.rows()[index as usize].next.get();
                draft.sequences.rows[index as usize].next.set(next.wrapping_add(JUMP));
                self.moved.push((Id::new(index), next));
            }
        }
        if !self.shared.contains(&SEQUENCES) {
            draft.sequences.handles.forget_running();
        }
        self.blank = draft.sequences.handles.fresh().map(Id::new).collect();
        for &id in &self.blank {
            draft.at(id).start_at(now);
        }
    }

    /// Allows for what the old programs have sent and delivered since [`Self::fill`]. They are about to be replaced.
    pub fn catch_up(&self, tables: &Tables, now: u64) {
        if let Some(old) = &self.outgrown {
            for &(id, then) in &self.moved {
                tables[id].next.fetch_add(old.rows()[id.index() as usize].next.get().wrapping_sub(then));
            }
        }
        for &id in &self.blank {
            tables[id].start_at(now);
        }
    }
}
