//! The OAM sender: prebuilt frames, repeated punctually by a thread that does nothing else.

mod saved;
mod schedule;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::thread::JoinHandle;
use std::time::Duration;

use switchback_linux::{Mailbox, monotonic_ns, real_time};
use switchback_tables::{OamTxRequest, Outgoing};

pub use self::saved::SavedFrames;
use self::schedule::Schedule;
use crate::error::Context;
use crate::{Error, Sender};

/// The most orders carried out between two looks at the clock.
const ORDERS_AT_ONCE: usize = 32;

/// How well the beacon has kept time, in nanoseconds.
#[derive(Default)]
pub struct TxJitter {
    /// The most that a frame was sent after it was due.
    pub max_delay: AtomicU64,
    /// The longest time between two frames of the fastest repetition.
    pub longest_gap: AtomicU64,
}

/// The running sender. Dropping it stops it.
pub struct OamTx {
    /// `None` stops the thread.
    orders: Arc<Mailbox<Option<OamTxRequest>>>,
    jitter: Arc<TxJitter>,
    thread: Option<JoinHandle<()>>,
}

impl OamTx {
    pub(crate) fn start(sender: Sender, priority: u8, copy: Option<SavedFrames>) -> Result<Self, Error> {
        let orders = Mailbox::new(1024).doing("make the OAM sender's mailbox")?;
        let jitter = Arc::<TxJitter>::default();
        let mut schedule = Schedule::new(jitter.clone());
        let mailbox = orders.clone();
        let thread = std::thread::Builder::new().name("oam-tx".into()).spawn(move || {
            // The control thread reports it if this isn't allowed.
            let _ = real_time(priority);
            run(&mut schedule, &sender, &mailbox, copy);
        });
        Ok(Self { orders, jitter, thread: Some(thread.doing("start the OAM sender")?) })
    }

    /// Takes orders from the front of `orders` while it has room for them.
    pub fn submit(&self, orders: &mut std::collections::VecDeque<OamTxRequest>) {
        if orders.is_empty() {
            return;
        }
        while let Some(order) = orders.pop_front() {
            if let Err(Some(order)) = self.orders.push(Some(order)) {
                orders.push_front(order);
                break;
            }
        }
        self.orders.notify();
    }

    pub fn jitter(&self) -> Arc<TxJitter> {
        self.jitter.clone()
    }
}

impl Drop for OamTx {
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
    orders: &Mailbox<Option<OamTxRequest>>,
    mut copy: Option<SavedFrames>,
) {
    let send = |frames: &mut dyn Iterator<Item = &Outgoing>| sender.send(frames);
    loop {
        let (now, mut obeyed) = (monotonic_ns(), 0);
        for order in std::iter::from_fn(|| orders.pop()).take(ORDERS_AT_ONCE) {
            match order {
                Some(OamTxRequest::Send(frame)) => {
                    schedule.send_due(now, send);
                    sender.send([&frame]);
                }
                Some(OamTxRequest::Repeat { slot, repetition }) => {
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
