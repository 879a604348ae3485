//! How other threads send requests to the control thread, and wait for its replies.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, mpsc};
use std::time::Duration;

use switchback_api::{ApiError, Rejection};
use switchback_linux::Mailbox;
use switchback_model::Model;
use switchback_node::OperatorCommand;

use crate::control::{ControlRequest, Exit, ReplyTo};
use crate::forwarding::Generation;

/// How long the control thread may take to reply. Only one that has stopped takes so long.
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);

pub struct ControlClient {
    requests: Arc<Mailbox<ControlRequest>>,
    model: RwLock<Arc<Model>>,
}

impl ControlClient {
    pub fn new(requests: Arc<Mailbox<ControlRequest>>, model: Arc<Model>) -> Self {
        Self { requests, model: RwLock::new(model) }
    }

    /// The model that the control thread runs, which can't change while this is held. Hold it during a command, which
    /// names the model's parts by index, and during a snapshot, which would be incomplete in the middle of a change.
    pub fn model(&self) -> RwLockReadGuard<'_, Arc<Model>> {
        self.model.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn command(&self, command: OperatorCommand) -> Result<(), ApiError> {
        self.call(|reply_to| ControlRequest::Command(command, reply_to))
    }

    /// Returns once the control thread has sent and reported all that was due.
    pub fn sync(&self) -> Result<(), ApiError> {
        self.call(ControlRequest::Sync)
    }

    /// Has the control thread set `flag`. Says whether the mailbox had room for the request.
    pub fn heartbeat(&self, flag: Arc<AtomicBool>) -> bool {
        self.requests.send(ControlRequest::Heartbeat(flag)).is_ok()
    }

    pub fn apply_config(&self, next: Generation) -> Result<(), ApiError> {
        let mut running = self.model.write().unwrap_or_else(PoisonError::into_inner);
        *running = next.parts.model.clone();
        self.call_without_limit(|reply_to| ControlRequest::ApplyConfig(Box::new(next), reply_to))
    }

    pub fn exit(&self, exit: Exit) {
        self.requests.send_when_room(ControlRequest::Exit(exit));
    }

    fn call(&self, request: impl FnOnce(ReplyTo) -> ControlRequest) -> Result<(), ApiError> {
        let (reply_to, reply) = mpsc::channel();
        self.requests.send(request(reply_to)).map_err(|_| Rejection::Busy)?;
        Ok(reply.recv_timeout(REPLY_TIMEOUT).map_err(|_| ApiError::Stopping)??)
    }

    /// For a request that must arrive, since the tables have changed already. It waits for room in the mailbox and for
    /// the reply, however long that takes, and fails only if the control thread exits.
    fn call_without_limit(&self, request: impl FnOnce(ReplyTo) -> ControlRequest) -> Result<(), ApiError> {
        let (reply_to, reply) = mpsc::channel();
        self.requests.send_when_room(request(reply_to));
        Ok(reply.recv().map_err(|_| ApiError::Stopping)??)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_waits_for_room_in_a_full_mailbox() {
        let client = ControlClient::new(Mailbox::new(4).unwrap(), Arc::default());
        while client.heartbeat(Arc::default()) {}
        std::thread::scope(|scope| {
            let change = scope.spawn(|| client.call_without_limit(ControlRequest::Sync));
            std::thread::sleep(Duration::from_millis(50));
            while !change.is_finished() {
                match client.requests.pop() {
                    Some(ControlRequest::Sync(reply_to)) => reply_to.send(Ok(())).unwrap(),
                    _ => std::thread::yield_now(),
                }
            }
            change.join().unwrap().unwrap();
        });
    }
}
