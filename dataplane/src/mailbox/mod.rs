//! A bounded queue with a doorbell.

pub(crate) mod queue;

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use queue::Queue;

/// How often a sender that waits for room looks for it.
const ROOM_POLL: Duration = Duration::from_micros(200);

/// How threads talk to and from the real-time ones. Unlike a blocking channel it never has one wait for an
/// ordinary thread, which may be preempted, and its doorbell can be polled beside sockets.
pub struct Mailbox<T> {
    queue: Queue<T>,
    bell: EventFd,
}

impl<T> Mailbox<T> {
    pub fn new(capacity: usize) -> std::io::Result<Arc<Self>> {
        let bell = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Arc::new(Self { queue: Queue::new(capacity), bell }))
    }

    /// Adds an item without waking the reader, or gives it back if the mailbox is full.
    pub fn push(&self, item: T) -> Result<(), T> {
        self.queue.push(item)
    }

    pub fn ring(&self) {
        // It can fail only if the count is at its limit, when the reader is awake anyway.
        let _ = self.bell.write(1);
    }

    /// Adds an item and wakes the reader.
    pub fn send(&self, item: T) -> Result<(), T> {
        self.push(item).inspect(|()| self.ring())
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

    /// Silences the bell. Call it before emptying the mailbox.
    pub fn answer(&self) {
        // It fails only if the bell hasn't rung.
        let _ = self.bell.read();
    }

    /// Sleeps until the bell rings or `timeout` passes, and answers it.
    pub fn wait(&self, timeout: Option<Duration>) {
        let mut bell = [PollFd::new(self.as_fd(), PollFlags::POLLIN)];
        if ppoll(&mut bell, timeout.map(Into::into), None) == Ok(1) {
            self.answer();
        }
    }
}

impl<T> AsFd for Mailbox<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}
