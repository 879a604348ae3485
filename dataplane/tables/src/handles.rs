//! Which row belongs to whom, so that a new configuration keeps the rows of all that it doesn't change.

use std::collections::HashMap;

/// The handles of one table, each under a key made from its owner's name.
#[derive(Clone, Default)]
pub struct Handles {
    current: HashMap<u64, u32>,
    /// Those of the running configuration that may be kept.
    inherited: HashMap<u64, u32>,
    /// Frames may be using these rows, so none is given to another owner.
    running: Vec<bool>,
    last_given: u32,
    /// How many rows the present owner has taken.
    pub taken: u64,
}

impl Handles {
    /// A handle for the next row of `owner`: the one that it had, or a free one. It is never 0.
    pub fn take(&mut self, owner: u64) -> u32 {
        let key = loop {
            self.taken += 1;
            let key = owner.wrapping_add(self.taken);
            if !self.current.contains_key(&key) {
                break key;
            }
        };
        let index = self.inherited.get(&key).copied().unwrap_or_else(|| {
            self.last_given += 1;
            while self.is_running(self.last_given) {
                self.last_given += 1;
            }
            self.last_given
        });
        self.current.insert(key, index);
        index
    }

    /// The handles for a configuration that is to replace this one.
    pub fn successor(&self) -> Self {
        let mut running = vec![false; self.current.values().max().map_or(0, |last| *last as usize + 1)];
        for index in self.current.values() {
            running[*index as usize] = true;
        }
        Self { inherited: self.current.clone(), running, ..Self::default() }
    }

    /// The handles for another try at this configuration.
    pub fn retry(self) -> Self {
        Self { inherited: self.inherited, running: self.running, ..Self::default() }
    }

    /// The rows that are taken, by key.
    pub fn taken_rows(&self) -> Vec<(u64, u32)> {
        self.current.iter().map(|(key, index)| (*key, *index)).collect()
    }

    /// Those of a running configuration that has taken `rows`.
    pub fn running(rows: Vec<(u64, u32)>) -> Self {
        Self { current: rows.into_iter().collect(), ..Self::default() }
    }

    /// Keeps only what a running configuration needs.
    pub fn committed(self) -> Self {
        Self { current: self.current, ..Self::default() }
    }

    /// Gives up each kept row that `changed` picks, so that the next try takes a free one. Says if there were any.
    pub fn give_up(&mut self, changed: impl Fn(u32) -> bool) -> bool {
        let before = self.inherited.len();
        self.inherited.retain(|key, index| !(self.current.contains_key(key) && changed(*index)));
        self.inherited.len() != before
    }

    /// The rows that the running configuration doesn't use.
    pub fn fresh(&self) -> impl Iterator<Item = u32> {
        self.current.values().copied().filter(|index| !self.is_running(*index))
    }

    /// The rows that it shares with the running configuration.
    pub fn kept(&self) -> impl Iterator<Item = u32> {
        self.current.values().copied().filter(|index| self.is_running(*index))
    }

    /// Makes every row a fresh one, since they go into another table.
    pub fn forget_running(&mut self) {
        self.running.clear();
    }

    pub fn is_running(&self, index: u32) -> bool {
        self.running.get(index as usize) == Some(&true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(handles: &mut Handles, owners: &[u64]) -> Vec<u32> {
        let take = |owner: &u64| {
            handles.taken = 0;
            handles.take(owner << 32)
        };
        owners.iter().map(take).collect()
    }

    #[test]
    fn an_owner_keeps_its_row_and_a_freed_row_is_unused_for_one_configuration() {
        let mut first = Handles::default();
        assert_eq!(take_all(&mut first, &[1, 2, 3]), [1, 2, 3]);
        let mut second = first.successor();
        assert_eq!(take_all(&mut second, &[4, 3, 1]), [4, 3, 1]);
        assert_eq!(second.fresh().collect::<Vec<_>>(), [4]);
        assert_eq!(take_all(&mut second.committed().successor(), &[5, 4]), [2, 4]);
    }

    #[test]
    fn a_changed_row_is_written_elsewhere() {
        let mut first = Handles::default();
        take_all(&mut first, &[1, 2]);
        let mut second = first.successor();
        take_all(&mut second, &[1, 2]);
        assert!(second.give_up(|index| index == 1));
        assert_eq!(take_all(&mut second.retry(), &[1, 2]), [3, 2]);
    }
}
