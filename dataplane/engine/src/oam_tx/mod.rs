//! The OAM transmitter: a thread that only sends prebuilt frames periodically, on time.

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

/// The most requests that are handled between two readings of the clock.
const REQUESTS_AT_ONCE: usize = 32;

/// How far the transmitter has been from its schedule, in nanoseconds.
#[derive(Default)]
pub struct TxJitter {
    /// The most that a frame was sent after it was due.
    pub max_delay: AtomicU64,
    /// The longest time between two frames of the shortest interval.
    pub longest_gap: AtomicU64,
}

/// The running transmitter. Dropping it stops it.
pub struct OamTx {
    /// `None` stops the thread.
    requests: Arc<Mailbox<Option<OamTxRequest>>>,
    jitter: Arc<TxJitter>,
    thread: Option<JoinHandle<()>>,
}

impl OamTx {
    pub(crate) fn start(sender: Sender, priority: u8, copy: Option<SavedFrames>) -> Result<Self, Error> {
        let requests = Mailbox::new(1024).doing("make the OAM transmitter's mailbox")?;
        let jitter = Arc::<TxJitter>::default();
        let mut schedule = Schedule::new(jitter.clone());
        let mailbox = requests.clone();
        let thread = std::thread::Builder::new().name("oam-tx".into()).spawn(move || {
            // The control thread reports it if this isn't allowed.
            let _ = real_time(priority);
            run(&mut schedule, &sender, &mailbox, copy);
        });
        Ok(Self { requests, jitter, thread: Some(thread.doing("start the OAM transmitter")?) })
    }

    /// Takes requests from the front of `requests` while it has room for them.
    pub fn submit(&self, requests: &mut std::collections::VecDeque<OamTxRequest>) {
        if requests.is_empty() {
            return;
        }
        while let Some(request) = requests.pop_front() {
            if let Err(Some(request)) = self.requests.push(Some(request)) {
                requests.push_front(request);
                break;
            }
        }
        self.requests.notify();
    }

    pub fn jitter(&self) -> Arc<TxJitter> {
        self.jitter.clone()
    }
}

impl Drop for OamTx {
    fn drop(&mut self) {
        let Some(thread) = self.thread.take() else { return };
        while self.requests.send(None).is_err() && !thread.is_finished() {
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = thread.join();
    }
}

fn run(
    schedule: &mut Schedule,
    sender: &Sender,
    requests: &Mailbox<Option<OamTxRequest>>,
    mut copy: Option<SavedFrames>,
) {
    let send = |frames: &mut dyn Iterator<Item = &Outgoing>| sender.send(frames);
    loop {
        let (now, mut handled) = (monotonic_ns(), 0);
        for request in std::iter::from_fn(|| requests.pop()).take(REQUESTS_AT_ONCE) {
            match request {
                Some(OamTxRequest::Send(frame)) => {
                    schedule.send_due(now, send);
                    sender.send([&frame]);
                }
                Some(OamTxRequest::Repeat { slot, repetition }) => {
                    if let Some(copy) = &mut copy {
                        copy.save(slot, repetition.as_ref());
                    }
                    schedule.replace(now, slot, repetition, send)
                }
                None => return,
            }
            handled += 1;
        }
        schedule.send_due(monotonic_ns(), send);
        if handled < REQUESTS_AT_ONCE {
            requests
                .wait(schedule.next().map(|due| Duration::from_nanos(due.saturating_sub(monotonic_ns()))));
        }
    }
}
