//! A bounded queue in which no thread ever waits for another.
//!
//! It is Dmitry Vyukov's array queue, as is crossbeam's `ArrayQueue`. That one spins when it meets a slot that another
//! thread has claimed and not yet finished with, and a real-time thread that has preempted the other then spins until
//! the kernel throttles it. This one counts such a slot as empty for a reader, and as full for a writer.

use std::cell::UnsafeCell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub struct BoundedQueue<T> {
    slots: Box<[Slot<T>]>,
    /// How many pushes have begun.
    tail: Position,
    /// How many pops have begun.
    head: Position,
}

/// On cache lines of its own, so that readers and writers don't share one.
#[derive(Default)]
#[repr(align(128))]
struct Position(AtomicU64);

struct Slot<T> {
    /// Twice the position that the slot serves next, plus [`EMPTY`] or [`FULL`].
    stamp: AtomicU64,
    item: UnsafeCell<Option<T>>,
}

const EMPTY: u64 = 0;
const FULL: u64 = 1;

// SAFETY: an item is reached only by the one thread that has claimed its slot.
unsafe impl<T: Send> Sync for BoundedQueue<T> {}

impl<T> BoundedQueue<T> {
    /// The capacity is rounded up to a power of two.
    pub fn new(capacity: usize) -> Self {
        let slot = |position| Slot { stamp: AtomicU64::new(2 * position + EMPTY), item: None.into() };
        let slots = (0..capacity.next_power_of_two() as u64).map(slot).collect();
        Self { slots, tail: Position::default(), head: Position::default() }
    }

    /// Gives the item back if there is no room.
    pub fn push(&self, item: T) -> Result<(), T> {
        let Some(position) = self.claim(&self.tail, EMPTY) else { return Err(item) };
        let slot = self.slot(position);
        // SAFETY: the slot is this thread's from the claim until the stamp is stored.
        unsafe { *slot.item.get() = Some(item) };
        slot.stamp.store(2 * position + FULL, Release);
        Ok(())
    }

    /// `None` if the oldest item isn't there yet. So a writer wakes the reader only after its push.
    pub fn pop(&self) -> Option<T> {
        let position = self.claim(&self.head, FULL)?;
        let slot = self.slot(position);
        // SAFETY: as in `push`.
        let item = unsafe { (*slot.item.get()).take() };
        slot.stamp.store(2 * (position + self.slots.len() as u64) + EMPTY, Release);
        item
    }

    /// If it says no to the only writer, that writer's next push succeeds.
    pub fn is_full(&self) -> bool {
        let position = self.tail.0.load(Relaxed);
        self.slot(position).stamp.load(Acquire) < 2 * position + EMPTY
    }

    fn slot(&self, position: u64) -> &Slot<T> {
        &self.slots[position as usize & (self.slots.len() - 1)]
    }

    /// Takes the next position at `end`, if its slot is in `state`. It tries again only when another thread has taken
    /// that position first.
    fn claim(&self, Position(end): &Position, state: u64) -> Option<u64> {
        let mut position = end.load(Relaxed);
        while self.slot(position).stamp.load(Acquire) >= 2 * position + state {
            // If the stamp is a later one, `end` has moved on and this fails.
            match end.compare_exchange_weak(position, position + 1, Relaxed, Relaxed) {
                Ok(_) => return Some(position),
                Err(current) => position = current,
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn it_holds_its_capacity_in_order() {
        for capacity in [1, 2, 8] {
            let queue = BoundedQueue::new(capacity);
            for _lap in 0..3 {
                assert!((0..capacity).all(|item| !queue.is_full() && queue.push(item).is_ok()));
                assert!(queue.is_full() && queue.push(99) == Err(99));
                assert!(std::iter::from_fn(|| queue.pop()).eq(0..capacity));
            }
        }
    }

    #[test]
    fn nobody_waits_for_a_thread_that_is_preempted_halfway() {
        let queue = BoundedQueue::new(2);
        assert_eq!(queue.claim(&queue.tail, EMPTY), Some(0));
        assert_eq!((queue.push(1), queue.push(2), queue.pop()), (Ok(()), Err(2), None));

        let queue = BoundedQueue::new(2);
        assert_eq!((queue.push(0), queue.push(1)), (Ok(()), Ok(())));
        assert_eq!(queue.claim(&queue.head, FULL), Some(0));
        assert_eq!((queue.is_full(), queue.push(2), queue.pop()), (true, Err(2), Some(1)));
    }

    #[test]
    fn each_writers_items_arrive_once_and_in_order() {
        const ITEMS: u32 = 20_000;
        let (queue, mut next) = (&BoundedQueue::new(256), [0; 3]);
        thread::scope(|scope| {
            for writer in 0..next.len() {
                scope.spawn(move || {
                    for item in 0..ITEMS {
                        while queue.push((writer, item)).is_err() {
                            thread::yield_now();
                        }
                    }
                });
            }
            while next != [ITEMS; 3] {
                let Some((writer, item)) = queue.pop() else {
                    thread::yield_now();
                    continue;
                };
                assert_eq!(item, next[writer]);
                next[writer] += 1;
            }
        });
        assert_eq!(queue.pop(), None);
    }
}
