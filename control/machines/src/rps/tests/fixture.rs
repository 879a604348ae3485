//! Node 2 of a ring of six, with the test playing all the others.

use std::time::Duration;

use super::id;
use crate::Time;
use crate::rps::*;

/// The span that the fixtures' own requests address, towards node 3.
pub const SAME: Direction = Direction::Clockwise;
/// The span towards node 1.
pub const OTHER: Direction = Direction::Anticlockwise;

pub struct Fixture {
    pub rps: Rps,
    pub now: Time,
    pub sent: Vec<(Time, Direction, Message)>,
}

pub fn config() -> Config {
    Config::new(Ring::new((1..=6).map(id).collect(), id(2)).unwrap(), Mode::ShortWrapping)
}

pub fn message(source: usize, destination: usize, request: Request) -> Message {
    Message { source: id(source), destination: id(destination), request, mode: Mode::ShortWrapping }
}

impl Fixture {
    pub fn idle() -> Self {
        Self::idle_with(config())
    }

    pub fn idle_with(config: Config) -> Self {
        let mut node = Self { rps: Rps::new(Time::ZERO, config), now: Time::ZERO, sent: Vec::new() };
        for side in Direction::BOTH {
            node.signal_fail(side, false);
            node.short(side, Request::NoRequest);
        }
        node.wait(Duration::from_secs(2));
        node.sent.clear();
        node
    }

    pub fn input(&mut self, input: Input) -> Result<(), Refusal> {
        let outcome = self.rps.handle(self.now, input);
        while let Some(output) = self.rps.poll_output() {
            if let Output::Send { side, message } = output {
                self.sent.push((self.now, side, message));
            }
        }
        outcome
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(time) = self.rps.poll_timeout().filter(|time| *time <= end) {
            self.now = time;
            self.input(Input::Timeout).unwrap();
        }
        self.now = end;
    }

    pub fn command(&mut self, command: Command) -> Result<(), Refusal> {
        self.input(Input::Command(command))
    }

    pub fn signal_fail(&mut self, side: Direction, failed: bool) {
        self.input(Input::SignalFail { side, failed }).unwrap();
    }

    pub fn receive(&mut self, side: Direction, message: Message) {
        self.input(Input::Received { side, message }).unwrap();
    }

    /// The neighbour on `side` addresses this node over their own span.
    pub fn short(&mut self, side: Direction, request: Request) {
        self.receive(side, self.neighbours_message(side, request));
    }

    /// The neighbour on `side` addresses this node the long way round.
    pub fn long(&mut self, side: Direction, request: Request) {
        self.receive(side.opposite(), self.neighbours_message(side, request));
    }

    fn neighbours_message(&self, side: Direction, request: Request) -> Message {
        message(self.rps.config().ring.neighbour(side).value().into(), 2, request)
    }

    /// An end of the span from 5 to 6 addresses the other end, and it arrives on `side`.
    pub fn passing(&mut self, side: Direction, request: Request) {
        self.receive(side, if side == SAME { message(5, 6, request) } else { message(6, 5, request) });
    }

    pub fn signalled(&self, side: Direction) -> Message {
        self.rps.status(self.now).sides[side].sent.unwrap()
    }

    pub fn switched(&self) -> bool {
        Direction::BOTH.into_iter().any(|side| self.rps.switches().switched(side))
    }
}
