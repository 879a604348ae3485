//! A bounded queue with a doorbell.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_queue::ArrayQueue;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

/// How threads talk to and from the real-time ones. Unlike a blocking channel it has no lock, which a
/// preempted ordinary thread could be holding, and its doorbell can be polled beside sockets.
pub struct Mailbox<T> {
    queue: ArrayQueue<T>,
    bell: EventFd,
}

impl<T> Mailbox<T> {
    pub fn new(capacity: usize) -> std::io::Result<Arc<Self>> {
        let bell = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Arc::new(Self { queue: ArrayQueue::new(capacity.max(1)), bell }))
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
