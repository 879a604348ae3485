//! A ring of machines joined by fibres with delay, on a simulated clock.

use std::collections::BTreeMap;
use std::time::Duration;

use super::id;
use crate::Time;
use crate::rps::*;

const SPAN_DELAY: Duration = Duration::from_micros(400);

/// Node `n` has the ID `n + 1`, and span `n` joins it to the next node clockwise.
pub struct Network {
    pub nodes: Vec<Rps>,
    pub messages_sent: usize,
    pub now: Time,
    /// Whether the fibre that leaves each node on each side is cut.
    cut: Vec<Sides<bool>>,
    /// By time, then in order of scheduling.
    inputs: BTreeMap<(Time, usize), (usize, Input)>,
    scheduled: usize,
}

impl Network {
    pub fn new(size: usize) -> Self {
        let ring = |node| Ring::new((1..=size).map(id).collect(), id(node)).unwrap();
        let mut network = Self {
            nodes: (1..=size)
                .map(|node| Rps::new(Time::ZERO, Config::new(ring(node), Mode::Steering)))
                .collect(),
            messages_sent: 0,
            now: Time::ZERO,
            cut: vec![Sides::default(); size],
            inputs: BTreeMap::new(),
            scheduled: 0,
        };
        for node in 0..size {
            for side in Direction::BOTH {
                network.set_fibre(node, side, false, Duration::ZERO);
            }
        }
        network.run(Duration::from_secs(2));
        network
    }

    fn neighbour(&self, node: usize, side: Direction) -> usize {
        usize::from(self.nodes[node].config().ring.neighbour(side).value()) - 1
    }

    fn schedule(&mut self, after: Duration, node: usize, input: Input) {
        self.scheduled += 1;
        self.inputs.insert((self.now + after, self.scheduled), (node, input));
    }

    /// Cuts or heals one fibre. The OAM at its far end notices after `detection`.
    pub fn set_fibre(&mut self, from: usize, side: Direction, failed: bool, detection: Duration) {
        self.cut[from][side] = failed;
        let (to, side) = (self.neighbour(from, side), side.opposite());
        let same_verdict = |input: &Input| matches!(input, Input::SignalFail { side: s, .. } if *s == side);
        self.inputs.retain(|_, (node, input)| *node != to || !same_verdict(input));
        self.schedule(detection, to, Input::SignalFail { side, failed });
    }

    pub fn set_span(&mut self, span: usize, failed: bool) {
        let far_end = self.neighbour(span, Direction::Clockwise);
        self.set_fibre(span, Direction::Clockwise, failed, Duration::from_millis(10));
        self.set_fibre(far_end, Direction::Anticlockwise, failed, Duration::from_millis(11));
    }

    pub fn is_cut(&self, span: usize) -> bool {
        self.cut[span].clockwise || self.cut[self.neighbour(span, Direction::Clockwise)].anticlockwise
    }

    pub fn command(&mut self, node: usize, command: Command) -> Result<(), Refusal> {
        self.handle(node, Input::Command(command))
    }

    fn handle(&mut self, node: usize, input: Input) -> Result<(), Refusal> {
        let outcome = self.nodes[node].handle(self.now, input);
        while let Some(output) = self.nodes[node].poll_output() {
            if let Output::Send { side, message } = output
                && !self.cut[node][side]
            {
                self.messages_sent += 1;
                let input = Input::Received { side: side.opposite(), message };
                self.schedule(SPAN_DELAY, self.neighbour(node, side), input);
            }
        }
        outcome
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            let timers =
                self.nodes.iter().enumerate().filter_map(|(at, node)| Some((node.poll_timeout()?, at)));
            let (timer, sleeper) = timers.min().expect("some node always has a message to repeat");
            let (time, (node, input)) = match self.inputs.first_entry() {
                Some(entry) if entry.key().0 <= timer.min(end) => (entry.key().0, entry.remove()),
                _ if timer <= end => (timer, (sleeper, Input::Timeout)),
                _ => break,
            };
            self.now = time;
            self.handle(node, input).unwrap();
        }
        self.now = end;
    }

    /// Each node's state, as the letters of RFC 8227 section 5.3.2.
    pub fn states(&self) -> String {
        self.nodes.iter().map(|node| char::from(b'A' + node.state() as u8)).collect()
    }

    /// A node's ring map, as figures 9 and 10 draw it. `w` is a span that is only switched.
    pub fn map(&self, node: usize) -> String {
        let letter = |span| match span {
            SpanState::Intact => 'I',
            SpanState::Severed => 'S',
            SpanState::Switched => 'w',
        };
        self.nodes[node].status(self.now).spans.into_iter().map(letter).collect()
    }

    /// The spans that are switched, having checked that both their ends agree.
    pub fn switched_spans(&self) -> Vec<usize> {
        let switched = |span: &usize| {
            let near = self.nodes[*span].switches().switched(Direction::Clockwise);
            let far = self.nodes[self.neighbour(*span, Direction::Clockwise)].switches();
            assert_eq!(near, far.switched(Direction::Anticlockwise), "span {span} in {}", self.states());
            near
        };
        (0..self.nodes.len()).filter(switched).collect()
    }
}
