//! A bounded queue between threads, with an eventfd that wakes its reader.

mod queue;

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
pub use queue::BoundedQueue;

/// How often a sender that waits for room looks for it.
const ROOM_POLL: Duration = Duration::from_micros(200);

/// Wakes the reader of a [`Mailbox`].
#[derive(Clone)]
pub struct Notifier(Arc<EventFd>);

impl Notifier {
    pub fn notify(&self) {
        // It can fail only if the count is at its limit, when the reader is awake anyway.
        let _ = self.0.write(1);
    }
}

/// How threads talk to and from the real-time ones. Unlike a blocking channel it never has one wait for an
/// ordinary thread, which may be preempted, and it can be polled beside sockets.
pub struct Mailbox<T> {
    queue: BoundedQueue<T>,
    notifier: Notifier,
}

impl<T> Mailbox<T> {
    pub fn new(capacity: usize) -> std::io::Result<Arc<Self>> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Arc::new(Self { queue: BoundedQueue::new(capacity), notifier: Notifier(Arc::new(event)) }))
    }

    /// Adds an item without waking the reader, or gives it back if the mailbox is full.
    pub fn push(&self, item: T) -> Result<(), T> {
        self.queue.push(item)
    }

    /// Wakes the reader.
    pub fn notify(&self) {
        self.notifier.notify();
    }

    pub fn notifier(&self) -> Notifier {
        self.notifier.clone()
    }

    /// Adds an item and wakes the reader.
    pub fn send(&self, item: T) -> Result<(), T> {
        self.push(item).inspect(|()| self.notify())
    }

    /// The same for an item that must arrive, from a thread that may wait.
    pub fn send_when_room(&self, mut item: T) {
        while let Err(back) = self.send(item) {
            item = back;
            std::thread::sleep(ROOM_POLL);
        }
    }

    pub fn pop(&self) -> Option<T> {
        self.queue.pop()
    }

    pub fn is_full(&self) -> bool {
        self.queue.is_full()
    }

    /// Makes its descriptor unreadable until the next notification. Call it before emptying the mailbox.
    pub fn clear_notification(&self) {
        // It fails only if there is none.
        let _ = self.notifier.0.read();
    }

    /// Sleeps until it is notified or `timeout` passes, and clears the notification.
    pub fn wait(&self, timeout: Option<Duration>) {
        let mut waits = [PollFd::new(self.as_fd(), PollFlags::POLLIN)];
        if ppoll(&mut waits, timeout.map(Into::into), None) == Ok(1) {
            self.clear_notification();
        }
    }
}

impl<T> AsFd for Mailbox<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.notifier.0.as_fd()
    }
}
