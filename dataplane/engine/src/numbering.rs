//! A file with the approximate sequence number of each hitless service, so that a cold start can begin well clear of
//! it.
//!
//! A far end drops numbers that are a little behind those that it has delivered, until it has had half a second of
//! silence. A node can be back sooner than that, but a machine can't, so the file needn't outlast a reboot.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{fs, io};

use switchback_core::mpls::WINDOW;
use switchback_tables::{RunningTables, TablesBuilder};

/// How far a cold start's first number is from the last one saved: 81 million, which is many seconds of traffic.
/// Repeated starts don't return to where one began. The extra half window keeps new numbers from overwriting the far
/// end's history of the copies that are still in flight.
const JUMP: u64 = 1237 * WINDOW as u64 + WINDOW as u64 / 2;
/// The file is written once a service has sent this many frames more.
const STEP: u64 = WINDOW as u64 / 4;

pub struct Numbering {
    path: PathBuf,
    /// What the file has: each service's next number, by the key of its row.
    saved: BTreeMap<u64, u64>,
    /// The last write failed, and that has been logged.
    is_failing: bool,
}

impl Numbering {
    pub fn open(path: PathBuf) -> Self {
        let saved = fs::read(&path).ok().and_then(|bytes| postcard::from_bytes(&bytes).ok());
        Self { path, saved: saved.unwrap_or_default(), is_failing: false }
    }

    /// Gives each service of `builder` that the file has a first number which its far end takes for new.
    pub fn resume(&self, builder: &mut TablesBuilder) {
        for (key, id) in builder.sequences() {
            if let Some(next) = self.saved.get(&key) {
                builder.at(id).next.set(next.wrapping_add(JUMP));
            }
        }
    }

    /// Brings the file up to date with the `running` services: `exactly`, or once one is far ahead of it.
    pub fn save(&mut self, running: &RunningTables, exactly: bool) {
        let reached: BTreeMap<_, _> =
            running.sequences().map(|(key, id)| (key, running.tables()[id].next.get())).collect();
        let step = if exactly { 1 } else { STEP };
        if reached
            .iter()
            .all(|(key, next)| self.saved.get(key).is_some_and(|saved| next.wrapping_sub(*saved) < step))
        {
            return;
        }
        let outcome = self.write(&reached);
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        match outcome {
            Ok(()) => self.saved = reached,
            Err(_) if was_failing => {}
            Err(error) => tracing::warn!("can't write {}: {error}", self.path.display()),
        }
    }

    fn write(&self, numbers: &BTreeMap<u64, u64>) -> io::Result<()> {
        let next = self.path.with_added_extension("next");
        fs::write(&next, postcard::to_stdvec(numbers).map_err(io::Error::other)?)?;
        fs::rename(next, &self.path)
    }
}

#[cfg(test)]
mod tests {
    use switchback_core::mpls::{NUMBERS, Sequence};
    use switchback_core::{Id, Reason};
    use switchback_tables::{Owner, View};

    use super::*;

    /// New tables with one hitless service.
    fn cold_start(numbering: &Numbering) -> RunningTables {
        let mut builder = TablesBuilder::default();
        builder.own(Owner::named(&["service", "office"]));
        builder.add::<Sequence>();
        numbering.resume(&mut builder);
        RunningTables::private(builder, 0)
    }

    #[test]
    fn a_far_end_takes_the_numbers_of_every_cold_start_in_a_row() {
        let folder = tempfile::tempdir().unwrap();
        let (path, id) = (folder.path().join("numbers"), Id::<Sequence>::new(1));
        let far_end = cold_start(&Numbering::open(path.clone())).tables().clone();
        let (engine, mut random) = (View::new(&far_end, Id::new(0), || 1 << 40), fastrand::Rng::with_seed(1));
        let mut in_flight = Vec::new();
        for start in 0..30 {
            let mut numbering = Numbering::open(path.clone());
            let running = cold_start(&numbering);
            let send = |_| {
                let number = running.tables()[id].next.fetch_add(1) as u32 % NUMBERS;
                assert_eq!(far_end[id].eliminate(&engine, number, 0, 60), Ok(()), "start {start}");
                number
            };
            let mut sent: Vec<_> = (0..1000).map(send).collect();
            for number in in_flight {
                assert_eq!(
                    far_end[id].eliminate(&engine, number, 1, 60),
                    Err(Reason::Duplicate),
                    "start {start}"
                );
            }
            sent.extend((0..random.u32(..WINDOW)).map(send));
            numbering.save(&running, false);
            // It is killed before it saves these.
            sent.extend((0..random.u32(..WINDOW / 8)).map(send));
            in_flight = sent.split_off(sent.len() - 1000);
        }
    }
}
