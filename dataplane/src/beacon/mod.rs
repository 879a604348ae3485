//! The OAM sender: prebuilt frames, repeated punctually by a thread that does nothing else.

mod schedule;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::thread::JoinHandle;
use std::time::Duration;

use self::schedule::Schedule;
use crate::error::Context;
use crate::{Error, Mailbox, Outgoing, Repetitions, Sender, monotonic_ns, real_time};

/// The most orders carried out between two looks at the clock.
const ORDERS_AT_ONCE: usize = 32;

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
    pub(crate) fn start(sender: Sender, priority: u8, copy: Option<Repetitions>) -> Result<Self, Error> {
        let orders = Mailbox::new(1024).doing("make the OAM sender's mailbox")?;
        let punctuality = Arc::<Punctuality>::default();
        let mut schedule = Schedule::new(punctuality.clone());
        let mailbox = orders.clone();
        let thread = std::thread::Builder::new().name("beacon".into()).spawn(move || {
            // The control thread reports it if this isn't allowed.
            let _ = real_time(priority);
            run(&mut schedule, &sender, &mailbox, copy);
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

fn run(
    schedule: &mut Schedule,
    sender: &Sender,
    orders: &Mailbox<Option<Order>>,
    mut copy: Option<Repetitions>,
) {
    let send = |frames: &mut dyn Iterator<Item = &Outgoing>| sender.send(frames);
    loop {
        let (now, mut obeyed) = (monotonic_ns(), 0);
        for order in std::iter::from_fn(|| orders.pop()).take(ORDERS_AT_ONCE) {
            match order {
                Some(Order::Send(frame)) => {
                    schedule.send_due(now, send);
                    sender.send([&frame]);
                }
                Some(Order::Repeat { slot, repetition }) => {
                    copy.iter_mut().for_each(|copy| copy.note(slot, repetition.as_ref()));
                    schedule.replace(now, slot, repetition, send)
                }
                None => return,
            }
            obeyed += 1;
        }
        schedule.send_due(monotonic_ns(), send);
        if obeyed < ORDERS_AT_ONCE {
            orders.wait(schedule.next().map(|due| Duration::from_nanos(due.saturating_sub(monotonic_ns()))));
        }
    }
}
