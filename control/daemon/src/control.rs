//! The control thread. It waits on sockets and mailboxes, and never on a disk, a log or a client.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use switchback_engine::{Carrier, ControlSockets, OamTx, Sender};
use switchback_linux::{Mailbox, Timer, real_time};
use switchback_machines::Time;
use switchback_node::{Node, OperatorCommand, Report};

use crate::dispatch::Dispatch;
use crate::forwarding::Generation;
use crate::upgrade::Successor;
use crate::{PRIORITY, now};

/// How soon what a full mailbox couldn't take is offered again.
const RETRY: Duration = Duration::from_micros(500);
/// The most reports made between two looks at the sockets.
const REPORTS_AT_ONCE: usize = 256;

const FRAMES_OR_TIME: Token = Token(0);
const CARRIER: Token = Token(1);
const INSTRUCTIONS: Token = Token(2);

/// Where the outcome of a command goes.
pub type Asker = std::sync::mpsc::Sender<Result<(), String>>;

pub enum Instruction {
    Command(OperatorCommand, Asker),
    /// Hands over to the node of a new configuration.
    Succeed(Box<Generation>, Asker),
    /// Only answers, after the reports that are due.
    Echo(Asker),
    /// Sets the flag at once, which shows that this thread is alive.
    Pulse(Arc<AtomicBool>),
    End(Ending),
}

pub enum Ending {
    /// The far ends are told, and forwarding ends.
    Stop,
    /// Forwarding goes on, for this binary or for whichever is started next.
    Leave(Option<Successor>),
}

pub enum News {
    Report(Report),
    /// The statuses reported so far show the outcome of every event reported so far.
    CaughtUp,
    /// Holds the node that has stopped, with its last reports. It comes before any of the next one's.
    Succeeded(Box<Generation>),
    /// It comes after the reports of all that the command changed.
    Outcome(Asker, Result<(), String>),
}

pub struct Control {
    pub node: Node,
    pub sockets: ControlSockets,
    pub sender: Sender,
    pub beacon: OamTx,
    pub carrier: Arc<Mailbox<Carrier>>,
    pub instructions: Arc<Mailbox<Instruction>>,
    pub news: Arc<Mailbox<News>>,
    /// Whether anything has been reported since the last [`News::CaughtUp`].
    pub has_reported: bool,
}

fn register(poll: &Poll, descriptor: BorrowedFd, token: Token) -> io::Result<()> {
    poll.registry().register(&mut SourceFd(&descriptor.as_raw_fd()), token, Interest::READABLE)
}

impl Control {
    /// The beacon runs on until the caller drops it, so even a panic leaves no gap in its frames.
    pub fn run(&mut self) -> io::Result<Ending> {
        // The daemon has warned if this isn't allowed.
        let _ = real_time(PRIORITY);
        let outcome = catch_unwind(AssertUnwindSafe(|| self.serve()));
        let outcome = outcome.unwrap_or_else(|_| Err(io::Error::other("the control thread crashed")));
        self.news.notify();
        outcome
    }

    fn serve(&mut self) -> io::Result<Ending> {
        let (mut poll, timer) = (Poll::new()?, Timer::new()?);
        let sockets = self.sockets.descriptors().chain([timer.as_fd()]).map(|fd| (fd, FRAMES_OR_TIME));
        for (fd, token) in
            sockets.chain([(self.carrier.as_fd(), CARRIER), (self.instructions.as_fd(), INSTRUCTIONS)])
        {
            register(&poll, fd, token)?;
        }

        let mut events = Events::with_capacity(64);
        let mut outcomes = VecDeque::new();
        let mut armed = None;
        let (mut dispatch, mut behind) = (Dispatch::default(), false);
        loop {
            // The clock is read first: whatever arrived before it is then seen before a timer can miss it.
            let now = now();
            while let Some(Carrier { interface, up }) = self.carrier.pop() {
                self.node.carrier(now, interface, up);
            }
            self.sockets.drain(|frame| self.node.receive(now, frame));
            self.node.expire(now);
            if events.iter().any(|event| event.token() == INSTRUCTIONS) {
                while let Some(instruction) = self.instructions.pop() {
                    match instruction {
                        Instruction::Command(order, asker) => {
                            outcomes.push_back(News::Outcome(asker, self.node.command(now, &order)));
                        }
                        Instruction::Succeed(mut next, asker) => {
                            next.sockets
                                .descriptors()
                                .try_for_each(|fd| register(&poll, fd, FRAMES_OR_TIME))?;
                            self.sockets.update(&mut next.sockets);
                            std::mem::swap(&mut self.node, &mut next.node);
                            self.node.start(now, Some(&mut next.node));
                            outcomes.push_front(News::Succeeded(next));
                            outcomes.push_back(News::Outcome(asker, Ok(())));
                        }
                        Instruction::Echo(asker) => outcomes.push_back(News::Outcome(asker, Ok(()))),
                        Instruction::Pulse(flag) => flag.store(true, Relaxed),
                        Instruction::End(ending) => {
                            dispatch.finish(&mut self.node, &self.sender);
                            while self.node.poll_report(now).is_some() {}
                            return Ok(ending);
                        }
                    }
                }
            }

            let ration = dispatch.send(now, &mut self.node, behind, (&self.sender, &self.beacon));
            behind = !self.publish(now, &mut outcomes, ration.min(REPORTS_AT_ONCE)) || self.node.has_unsent();

            let wake = self.node.poll_timeout().into_iter().chain(behind.then(|| now + RETRY)).min();
            if let Some(at) = wake
                && armed.replace(at).is_none_or(|armed| armed != at || armed <= now)
            {
                timer.set(at.0)?;
            }
            if dispatch.is_urgent() {
                // The beacon has the same priority, and may be waiting for this CPU.
                std::thread::yield_now();
            }
            match poll.poll(&mut events, dispatch.is_urgent().then_some(Duration::ZERO)) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }

    /// Passes up to `most` reports on, and says whether that was all of them.
    fn publish(&mut self, now: Time, outcomes: &mut VecDeque<News>, most: usize) -> bool {
        let (mut passed, mut finished) = (0, false);
        while !finished && passed < most && !self.news.is_full() {
            let first = outcomes.pop_front_if(|news| matches!(news, News::Succeeded(_)));
            let report = first.or_else(|| self.node.poll_report(now).map(News::Report));
            let had_reported = std::mem::replace(&mut self.has_reported, report.is_some());
            match report.or(had_reported.then_some(News::CaughtUp)).or_else(|| outcomes.pop_front()) {
                // Nothing else fills this mailbox, and it has room.
                Some(news) => passed += usize::from(self.news.push(news).is_ok()),
                None => finished = true,
            }
        }
        if passed != 0 {
            self.news.notify();
        }
        finished
    }
}
