//! The OAM sender: prebuilt frames, repeated punctually by a thread that does nothing else.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::error::Context;
use crate::{Error, Mailbox, Outgoing, Sender, monotonic_ns, real_time};

/// How soon a frame that a full queue refused is tried again, and how often.
const RETRY_AFTER_NS: u64 = 250_000;
const RETRIES: u8 = 8;

/// A frame to send at once and then periodically.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repetition {
    pub frame: Outgoing,
    /// Each gap is drawn from this range.
    pub gaps: std::ops::RangeInclusive<Duration>,
}

/// What the beacon is told. Orders are carried out in the order given, so that no stale repetition can
/// follow newer news.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// Replaces what the slot repeats. Slots count from 0, and should be dense.
    Repeat {
        slot: u32,
        repetition: Option<Repetition>,
    },
    Send(Outgoing),
}

/// How well the beacon has kept time, in nanoseconds.
#[derive(Default)]
pub struct Punctuality {
    /// The most that a frame was sent after it was due.
    pub latest: AtomicU64,
    /// The longest time between two frames of the fastest repetition.
    pub longest_gap: AtomicU64,
}

/// The running sender. Dropping it stops it.
pub struct Beacon {
    /// `None` stops the thread.
    orders: Arc<Mailbox<Option<Order>>>,
    punctuality: Arc<Punctuality>,
    thread: Option<JoinHandle<()>>,
}

impl Beacon {
    pub(crate) fn start(sender: Sender, priority: u8) -> Result<Self, Error> {
        let orders = Mailbox::new(1024).doing("make the OAM sender's mailbox")?;
        let punctuality = Arc::<Punctuality>::default();
        let mut schedule = Schedule {
            sender,
            punctuality: punctuality.clone(),
            slots: Vec::new(),
            due: BTreeSet::new(),
            fastest: Duration::MAX,
            random: fastrand::Rng::new(),
        };
        let mailbox = orders.clone();
        let thread = std::thread::Builder::new().name("beacon".into()).spawn(move || {
            // The control thread reports it if this isn't allowed.
            let _ = real_time(priority);
            schedule.run(&mailbox);
        });
        Ok(Self { orders, punctuality, thread: Some(thread.doing("start the OAM sender")?) })
    }

    /// Takes orders from the front of `orders` while it has room for them.
    pub fn give(&self, orders: &mut std::collections::VecDeque<Order>) {
        if orders.is_empty() {
            return;
        }
        while let Some(order) = orders.pop_front() {
            if let Err(Some(order)) = self.orders.push(Some(order)) {
                orders.push_front(order);
                break;
            }
        }
        self.orders.ring();
    }

    pub fn punctuality(&self) -> Arc<Punctuality> {
        self.punctuality.clone()
    }
}

impl Drop for Beacon {
    fn drop(&mut self) {
        let Some(thread) = self.thread.take() else { return };
        while self.orders.send(None).is_err() && !thread.is_finished() {
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = thread.join();
    }
}

struct Slot {
    repetition: Repetition,
    due: u64,
    last_sent: Option<u64>,
    retries: u8,
}

struct Schedule {
    sender: Sender,
    punctuality: Arc<Punctuality>,
    slots: Vec<Option<Slot>>,
    due: BTreeSet<(u64, u32)>,
    /// The shortest interval that was ever ordered.
    fastest: Duration,
    random: fastrand::Rng,
}

impl Schedule {
    fn run(&mut self, orders: &Mailbox<Option<Order>>) {
        loop {
            while let Some(order) = orders.pop() {
                match order {
                    Some(order) => self.obey(order),
                    None => return,
                }
            }
            self.send_due();
            let next =
                self.due.first().map(|(due, _)| Duration::from_nanos(due.saturating_sub(monotonic_ns())));
            orders.wait(next);
        }
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Send(frame) => {
                self.sender.send([&frame]);
            }
            Order::Repeat { slot, repetition } => {
                let index = slot as usize;
                if self.slots.len() <= index {
                    self.slots.resize_with(index + 1, || None);
                }
                if let Some(old) = self.slots[index].take() {
                    self.due.remove(&(old.due, slot));
                }
                let Some(repetition) = repetition else { return };
                if *repetition.gaps.end() < self.fastest {
                    self.fastest = *repetition.gaps.end();
                    self.punctuality.longest_gap.store(0, Relaxed);
                }
                let now = monotonic_ns();
                self.slots[index] = Some(Slot { repetition, due: now, last_sent: None, retries: 0 });
                self.send(&[slot], now);
            }
        }
    }

    fn send_due(&mut self) {
        let now = monotonic_ns();
        let mut slots = Vec::new();
        while let Some(&(due, slot)) = self.due.first()
            && due <= now
        {
            self.due.pop_first();
            self.punctuality.latest.fetch_max(now - due, Relaxed);
            slots.push(slot);
        }
        self.send(&slots, now);
    }

    /// Sends the frames of `numbers`, none of which is in `due`, and puts each there again.
    fn send(&mut self, numbers: &[u32], now: u64) {
        let slots = numbers.iter().filter_map(|number| self.slots[*number as usize].as_ref());
        let went = self.sender.send(slots.map(|slot| &slot.repetition.frame));
        for (number, went) in numbers.iter().zip(went) {
            let Some(slot) = &mut self.slots[*number as usize] else { continue };
            let (shortest, longest) = (*slot.repetition.gaps.start(), *slot.repetition.gaps.end());
            if let Some(last) = slot.last_sent.replace(now)
                && longest == self.fastest
            {
                self.punctuality.longest_gap.fetch_max(now - last, Relaxed);
            }
            // A port that stays shut, as without carrier, is tried once in each interval.
            slot.retries = if went { 0 } else { slot.retries.saturating_add(1) };
            slot.due = if (1..=RETRIES).contains(&slot.retries) {
                now + RETRY_AFTER_NS
            } else if shortest == longest {
                // Without jitter the rate is exact, so lateness mustn't add up.
                let interval = longest.as_nanos() as u64;
                if slot.due + interval > now { slot.due + interval } else { now + interval }
            } else {
                now + self.random.u64(shortest.as_nanos() as u64..=longest.as_nanos() as u64)
            };
            self.due.insert((slot.due, *number));
        }
    }
}
