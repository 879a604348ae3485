//! The fibres between the nodes, and the queue of all that is yet to happen.

mod daemons;
mod journey;
mod pauses;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use switchback_api::ProbeReply;
use switchback_api::{ProbeRequest, Query, Snapshot, Topic};
use switchback_core::ethernet;
use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_model::Model;
use switchback_node::{KnownPeers, OperatorCommand, Unfit};
use switchback_tables::OamTxRequest;

pub use self::journey::{Ending, Journey, Step};
pub use self::pauses::Pause;
use crate::Port;
use crate::station::{Sent, Shift, Station};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(usize);

impl NodeId {
    /// Nodes count from 0, in the order in which they were added.
    pub fn index(self) -> usize {
        self.0
    }
}

/// One interface of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct End {
    pub node: NodeId,
    interface: InterfaceId,
}

impl End {
    /// The interface, as its node's model knows it.
    pub fn interface(self) -> switchback_model::InterfaceId {
        switchback_model::InterfaceId(self.interface.0.into())
    }
}

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub struct Fibre {
    pub to: End,
    pub delay: Duration,
    /// The share of frames that it loses without a sign: 1 for a silent cut.
    pub loss: f64,
    /// When it last delivered, so that a shorter delay reorders nothing.
    busy_until: Time,
}

/// A frame that a node sent.
#[derive(Clone, Debug)]
pub struct Passage {
    pub at: Time,
    pub from: End,
    pub frame: Vec<u8>,
}

/// Nodes that may forward differently from now on.
#[derive(Clone, Debug)]
pub struct Change {
    /// When the last of them changed.
    pub at: Time,
    pub nodes: BTreeMap<NodeId, Shift>,
}

enum Happening {
    Arrival(End, Vec<u8>),
    /// A frame for the control thread, which has waited for it.
    Marked(NodeId, Vec<u8>),
    Wake(NodeId),
    Repeat(NodeId, u32),
}

impl Happening {
    fn node(&self) -> NodeId {
        let (Self::Arrival(End { node, .. }, _)
        | Self::Marked(node, _)
        | Self::Wake(node)
        | Self::Repeat(node, _)) = self;
        *node
    }
}

struct Machine {
    model: Arc<Model>,
    ports: Vec<Port>,
    /// By interface: whether it has been unplugged.
    unplugged: Vec<bool>,
    /// `None` while it is powered off.
    station: Option<Station>,
    /// What its store has, as of the last time that it went off.
    peers: KnownPeers,
    /// Until when it stands still.
    pause: Option<(Time, Pause)>,
}

pub struct Network {
    now: Time,
    random: fastrand::Rng,
    machines: Vec<Machine>,
    fibres: HashMap<End, Fibre>,
    /// By time, and then in the order of scheduling.
    queue: BTreeMap<(Time, u64), Happening>,
    scheduled: u64,
    delivered: Vec<Passage>,
    trace: Option<Vec<Passage>>,
    /// While set, the fibres take no time.
    instant: bool,
}

impl Network {
    /// A link's delay, unless it is set: 10 km of fibre.
    pub const DELAY: Duration = Duration::from_micros(50);
    /// A time stamp of zero means never.
    const START: Time = Time(1_000_000_000);

    pub fn new(seed: u64) -> Self {
        Self {
            now: Self::START,
            random: fastrand::Rng::with_seed(seed),
            machines: Vec::new(),
            fibres: HashMap::new(),
            queue: BTreeMap::new(),
            scheduled: 0,
            delivered: Vec::new(),
            trace: None,
            instant: false,
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Adds a node, powered off. `port` describes each interface that its model names.
    pub fn add(&mut self, model: Model, port: impl Fn(&str) -> Port) -> NodeId {
        let ports: Vec<_> = model.interfaces.iter().map(|interface| port(&interface.name)).collect();
        self.machines.push(Machine {
            model: Arc::new(model),
            unplugged: vec![false; ports.len()],
            ports,
            station: None,
            peers: KnownPeers::new(),
            pause: None,
        });
        NodeId(self.machines.len() - 1)
    }

    /// The interface of this name, if the node's model uses it.
    pub fn end(&self, node: NodeId, interface: &str) -> Option<End> {
        let position =
            self.machines[node.0].model.interfaces.iter().position(|known| known.name == interface)?;
        Some(End { node, interface: InterfaceId(position as u8) })
    }

    /// Lays a link. What is sent on an interface without one is [`Self::delivered`].
    pub fn connect(&mut self, a: End, b: End) {
        for (from, to) in [(a, b), (b, a)] {
            self.fibres.insert(from, Fibre { to, delay: Self::DELAY, loss: 0.0, busy_until: Time::ZERO });
        }
    }

    /// The fibre that starts at `from`, to impair or to re-patch.
    pub fn fibre(&mut self, from: End) -> Option<&mut Fibre> {
        self.fibres.get_mut(&from)
    }

    /// Unplugs the link at `end`, so that both its ends lose carrier, or plugs it in again.
    pub fn set_carrier(&mut self, end: End, up: bool) {
        let ends = [Some(end), self.fibres.get(&end).map(|fibre| fibre.to)];
        for end in ends.into_iter().flatten() {
            self.machines[end.node.0].unplugged[end.interface.index()] = !up;
        }
        ends.into_iter().flatten().for_each(|end| self.tell_carrier(end));
    }

    /// Starts a node from cold, whether or not it was running.
    pub fn power_on(&mut self, node: NodeId) -> Result<(), Unfit> {
        let down = self.without_carrier(node);
        self.store_peers(node);
        let Machine { model, ports, peers, station, .. } = &mut self.machines[node.0];
        let station = station.insert(Station::start(self.now, model, ports, &down, peers.clone())?);
        if self.now > Self::START {
            station.follow_earlier_life(self.now);
        }
        self.power_changed(node);
        Ok(())
    }

    /// Begins again: mends every link, and starts all nodes from cold at one moment. Says which nodes refuse to.
    pub fn restart(&mut self, seed: u64) -> Vec<(NodeId, Unfit)> {
        let (machines, fibres) = (std::mem::take(&mut self.machines), std::mem::take(&mut self.fibres));
        *self = Self { machines, fibres, ..Self::new(seed) };
        for fibre in self.fibres.values_mut() {
            (fibre.loss, fibre.busy_until) = (0.0, Time::ZERO);
        }
        let mut refusals = Vec::new();
        for (node, machine) in (0..).map(NodeId).zip(&mut self.machines) {
            machine.unplugged.fill(false);
            // The old tables go first, so that the new ones get their memory.
            (machine.station, machine.peers, machine.pause) = (None, KnownPeers::new(), None);
            match Station::start(self.now, &machine.model, &machine.ports, &[], KnownPeers::new()) {
                Ok(station) => machine.station = Some(station),
                Err(unfit) => refusals.push((node, unfit)),
            }
        }
        (0..self.machines.len()).for_each(|node| self.settle(NodeId(node), Sent::new()));
        refusals
    }

    /// Stops a node, and its neighbours lose carrier.
    pub fn power_off(&mut self, node: NodeId) {
        self.store_peers(node);
        self.machines[node.0].station = None;
        self.power_changed(node);
    }

    /// Gives a node another file for its next cold start. It must name the same interfaces.
    pub fn set_model(&mut self, node: NodeId, model: &Model) -> Result<(), String> {
        let machine = &mut self.machines[node.0];
        machine.model = Arc::new(model.with_interfaces_of(&machine.model)?);
        Ok(())
    }

    fn store_peers(&mut self, node: NodeId) {
        let machine = &mut self.machines[node.0];
        if let Some(station) = &mut machine.station {
            station.publish(self.now);
            machine.peers = station.state.known_peers().clone();
        }
    }

    /// Gives a command as `switchback command` does.
    pub fn command(
        &mut self,
        node: NodeId,
        name: &str,
        verb: &str,
        argument: Option<&str>,
    ) -> Result<(), String> {
        let order = OperatorCommand::parse(&self.machines[node.0].model, name, verb, argument)?;
        self.carry_out(node, &order)
    }

    fn carry_out(&mut self, node: NodeId, order: &OperatorCommand) -> Result<(), String> {
        let station = self.machines[node.0].station.as_mut().filter(|station| station.has_daemon());
        let outcome = station.ok_or("the node is off")?.node.command(self.now, order);
        self.settle(node, Sent::new());
        outcome
    }

    /// Sends an echo request as `switchback ping` does, and runs for as long as it waits.
    pub fn probe(&mut self, node: NodeId, request: ProbeRequest) -> Result<Option<ProbeReply>, String> {
        let (handle, wait) = (self.scheduled as u32, request.wait);
        let order = OperatorCommand::probe(&self.machines[node.0].model, request, handle)?;
        self.carry_out(node, &order)?;
        self.run(wait);
        let station = self.machines[node.0].station.as_mut().ok_or("the node is off")?;
        station.publish(self.now);
        Ok(station.state.take_answer(handle))
    }

    /// A node's snapshot with the lists of `topics`, or `None` while it is off.
    pub fn snapshot(&mut self, node: NodeId, topics: &[Topic]) -> Option<Snapshot> {
        let station = self.machines[node.0].station.as_mut()?;
        station.publish(self.now);
        Some(station.state.snapshot(self.now, &Query { topics: topics.to_vec(), name: None }))
    }

    /// Makes a frame arrive at `end` now.
    pub fn inject(&mut self, end: End, frame: Vec<u8>) {
        self.schedule(self.now, Happening::Arrival(end, frame));
    }

    /// Takes the frames that have left by interfaces without a link: the customers'.
    pub fn delivered(&mut self) -> Vec<Passage> {
        std::mem::take(&mut self.delivered)
    }

    /// Runs `story`, and returns every frame that entered a fibre meanwhile.
    pub fn trace(&mut self, story: impl FnOnce(&mut Self)) -> Vec<Passage> {
        self.trace = Some(Vec::new());
        story(self);
        self.trace.take().unwrap_or_default()
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        while self.step(end).is_some() {}
    }

    /// Runs until `end`, or until `gather` after some node's forwarding may have changed.
    pub fn run_until_change(&mut self, mut end: Time, gather: Duration) -> Option<Change> {
        let mut change = Change { at: self.now, nodes: BTreeMap::new() };
        let mut unasked = 0..self.machines.len();
        while let Some(node) = unasked.next().map(NodeId).or_else(|| self.step(end)) {
            if let Some(shift) =
                self.machines[node.0].station.as_mut().and_then(|station| station.publish(self.now))
            {
                end = end.min(self.now + gather);
                change.at = self.now;
                change.nodes.entry(node).and_modify(|known| *known = shift.max(*known)).or_insert(shift);
            }
        }
        (!change.nodes.is_empty()).then_some(change)
    }

    /// Makes every continuity check arrive now, so that a failure that follows takes the longest to detect.
    pub fn refresh_checks(&mut self) {
        self.instant = true;
        for node in (0..self.machines.len()).map(NodeId) {
            let (Some(station), mut sent) = (&self.machines[node.0].station, Sent::new()) else { continue };
            for (repetition, _) in station.repetitions.values() {
                station.originate(self.now, &repetition.frame, &mut sent);
            }
            self.settle(node, sent);
        }
        self.run(Duration::ZERO);
        self.instant = false;
    }

    /// Does what comes next, and says at which node. If that is after `end`, it goes to `end` instead.
    fn step(&mut self, end: Time) -> Option<NodeId> {
        let Some(next) = self.queue.first_entry().filter(|next| next.key().0 <= end) else {
            self.now = self.now.max(end);
            return None;
        };
        self.now = next.key().0;
        let happening = next.remove();
        let node = happening.node();
        self.happen(happening);
        Some(node)
    }

    fn happen(&mut self, happening: Happening) {
        let node = happening.node();
        let Some(happening) = self.unless_paused(happening) else { return };
        let (now, machine, mut sent) = (self.now, &mut self.machines[node.0], Sent::new());
        let Some(station) = &mut machine.station else { return };
        match happening {
            Happening::Arrival(End { interface, .. }, frame) if !machine.unplugged[interface.index()] => {
                station.receive(now, interface, &frame, &mut sent);
            }
            Happening::Marked(_, frame) => station.node.receive(now, &frame),
            Happening::Wake(_) if station.wake.take_if(|wake| *wake == now).is_some() => {
                station.node.expire(now)
            }
            Happening::Repeat(_, slot)
                if station.repetitions.get(&slot).is_some_and(|(_, due)| *due == now) =>
            {
                self.repeat(node, slot, &mut sent);
            }
            _ => return,
        }
        self.settle(node, sent);
    }

    /// Sends a slot's frame, as the beacon would.
    fn repeat(&mut self, node: NodeId, slot: u32, sent: &mut Sent) {
        let Some(station) = &mut self.machines[node.0].station else { return };
        let Some((repetition, _)) = station.repetitions.remove(&slot) else { return };
        station.originate(self.now, &repetition.frame, sent);
        let gap = self
            .random
            .u64(repetition.gaps.start().as_nanos() as u64..=repetition.gaps.end().as_nanos() as u64);
        let due = self.now + Duration::from_nanos(gap);
        station.repetitions.insert(slot, (repetition, due));
        self.schedule(due, Happening::Repeat(node, slot));
    }

    /// Sends what a node has to send, and books its next wake-up.
    fn settle(&mut self, node: NodeId, mut sent: Sent) {
        let now = self.now;
        while let Some(station) = &mut self.machines[node.0].station {
            for outgoing in std::mem::take(&mut station.node.outbox.frames) {
                station.originate(now, &outgoing, &mut sent);
            }
            match station.node.outbox.oam_tx.pop_front() {
                Some(OamTxRequest::Send(outgoing)) => station.originate(now, &outgoing, &mut sent),
                Some(OamTxRequest::Repeat { slot, repetition: None }) => {
                    drop(station.repetitions.remove(&slot))
                }
                Some(OamTxRequest::Repeat { slot, repetition: Some(repetition) }) => {
                    station.repetitions.insert(slot, (repetition, now));
                    self.repeat(node, slot, &mut sent);
                }
                None => {
                    let due = station.node.poll_timeout().filter(|_| station.has_daemon());
                    if let Some(due) = due.filter(|due| station.wake.replace(*due) != Some(*due)) {
                        self.schedule(due, Happening::Wake(node));
                    }
                    break;
                }
            }
        }
        for (interface, frame) in sent {
            self.transmit(End { node, interface }, frame);
        }
    }

    fn transmit(&mut self, from: End, mut frame: Vec<u8>) {
        if !self.has_carrier(from) {
            return;
        }
        frame.resize(frame.len().max(ethernet::SHORTEST), 0);
        let Some(fibre) = self.fibres.get_mut(&from) else {
            return self.delivered.push(Passage { at: self.now, from, frame });
        };
        if let Some(trace) = &mut self.trace {
            trace.push(Passage { at: self.now, from, frame: frame.clone() });
        }
        if fibre.loss == 0.0 || self.random.f64() >= fibre.loss {
            if !self.instant {
                fibre.busy_until = fibre.busy_until.max(self.now + fibre.delay);
            }
            let (at, to) = (if self.instant { self.now } else { fibre.busy_until }, fibre.to);
            self.schedule(at, Happening::Arrival(to, frame));
        }
    }

    fn schedule(&mut self, at: Time, happening: Happening) {
        self.scheduled += 1;
        self.queue.insert((at, self.scheduled), happening);
    }

    fn has_carrier(&self, end: End) -> bool {
        let far_is_on =
            self.fibres.get(&end).is_none_or(|fibre| self.machines[fibre.to.node.0].station.is_some());
        far_is_on && !self.machines[end.node.0].unplugged[end.interface.index()]
    }

    fn without_carrier(&self, node: NodeId) -> Vec<InterfaceId> {
        self.ends(node).filter(|end| !self.has_carrier(*end)).map(|end| end.interface).collect()
    }

    fn tell_carrier(&mut self, end: End) {
        let up = self.has_carrier(end);
        if let Some(station) = &mut self.machines[end.node.0].station
            && station.has_daemon()
        {
            station.node.carrier(self.now, end.interface, up);
            self.settle(end.node, Sent::new());
        }
    }

    fn ends(&self, node: NodeId) -> impl Iterator<Item = End> + use<> {
        (0..self.machines[node.0].ports.len() as u8)
            .map(move |interface| End { node, interface: InterfaceId(interface) })
    }

    fn power_changed(&mut self, node: NodeId) {
        for end in self.ends(node) {
            self.tell_carrier(end);
            if let Some(far) = self.fibres.get(&end).map(|fibre| fibre.to) {
                self.tell_carrier(far);
            }
        }
    }
}
