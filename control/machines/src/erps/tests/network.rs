//! Rings and sub-rings of real machines on virtual time. Nodes are the letters from `a`. After every
//! change of a port, the network checks that traffic has no loop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::*;

/// The longest that a link takes to carry a message, a node to act on one, and a fault to be seen.
const LINK_DELAY_US: u64 = 400;
const NODE_DELAY_US: u64 = 300;
const DETECTION_US: u64 = 12_000;

/// A ring, or with `virtual_channel` set a sub-ring, through the nodes of `path`.
#[derive(Clone, Debug)]
pub struct Plan {
    pub path: String,
    /// The owner, then the node at the RPL's other end.
    pub rpl: String,
    pub neighbour: bool,
    pub revertive: bool,
    pub virtual_channel: Option<bool>,
    pub propagate: bool,
}

impl Plan {
    pub fn ring(path: &str, rpl: &str) -> Self {
        let (path, rpl) = (path.into(), rpl.into());
        Self { path, rpl, neighbour: false, revertive: true, virtual_channel: None, propagate: true }
    }

    pub fn sub_ring(path: &str, rpl: &str, virtual_channel: bool) -> Self {
        Self { virtual_channel: Some(virtual_channel), ..Self::ring(path, rpl) }
    }
}

/// One ring's control process on one node.
pub struct Instance {
    pub node: char,
    pub ring: usize,
    pub config: Config,
    /// `None` while the node is off or its control process is dead.
    pub machine: Option<Ring>,
    pub gates: [PortForwarding; 2],
    pub flushes: u32,
    /// Drops the R-APS that reaches or leaves it, and nothing else.
    pub raps_lost: bool,
    links: [Option<usize>; 2],
    /// The instance on this node that a sub-ring's end is attached to.
    parent: Option<(usize, bool)>,
    busy_until: Time,
    wake: Option<Time>,
}

pub struct Link {
    pub ends: [(usize, RingPort); 2],
    /// Whether frames from each end get across.
    pub carries: [bool; 2],
    delay: Duration,
}

#[derive(Clone, Copy)]
enum Event {
    /// A message of ring `ring` reaches a port, which is another ring's if it is in a virtual channel.
    Arrive {
        at: usize,
        port: RingPort,
        ring: usize,
        message: Raps,
    },
    Deliver {
        to: usize,
        input: Input,
    },
    Detect {
        at: usize,
        port: RingPort,
    },
    Wake(usize),
}

pub struct Network {
    pub instances: Vec<Instance>,
    pub links: Vec<Link>,
    pub off: Vec<char>,
    pub rng: fastrand::Rng,
    name: String,
    pub now: Time,
    queue: BinaryHeap<Reverse<(Time, usize)>>,
    events: Vec<Event>,
}

impl Network {
    /// Starts every node from cold. A sub-ring comes after the ring that it is attached to.
    pub fn new(plans: &[Plan], seed: u64) -> Self {
        let mut network = Self {
            instances: Vec::new(),
            links: Vec::new(),
            off: Vec::new(),
            rng: fastrand::Rng::with_seed(seed),
            name: format!("seed {seed}, {plans:?}"),
            now: Time::ZERO,
            queue: BinaryHeap::new(),
            events: Vec::new(),
        };
        for plan in plans {
            network.add(plan);
        }
        network
    }

    /// Adds a ring to the running network.
    pub fn add(&mut self, plan: &Plan) {
        let (first, count) = (self.instances.len(), plan.path.len());
        let ring = self.instances.last().map_or(0, |instance| instance.ring + 1);
        for (position, node) in plan.path.chars().enumerate() {
            let interconnection = plan.virtual_channel.is_some() && (position == 0 || position == count - 1);
            let topology = plan.virtual_channel.map_or(Topology::Ring, |virtual_channel| Topology::SubRing {
                virtual_channel,
                interconnection,
            });
            let id = node_id((node as u8).wrapping_mul(self.name.len() as u8 | 1));
            let parent = self.instances.iter().rposition(|instance| instance.node == node);
            self.instances.push(Instance {
                node,
                ring,
                config: Config {
                    topology,
                    revertive: plan.revertive,
                    wait_to_restore: secs(60),
                    ..Config::new(id)
                },
                machine: None,
                gates: [PortForwarding::Blocked; 2],
                flushes: 0,
                raps_lost: false,
                links: [None; 2],
                parent: parent.filter(|_| interconnection).map(|parent| (parent, plan.propagate)),
                busy_until: Time::ZERO,
                wake: None,
            });
        }
        for position in 0..count - usize::from(plan.virtual_channel.is_some()) {
            let (near, far) = (first + position, first + (position + 1) % count);
            let near_port = if self.instances[near].config.has_port(P1) { P1 } else { P0 };
            let ends = [(near, near_port), (far, P0)];
            let on_rpl = ends.iter().all(|end| plan.rpl.contains(self.instances[end.0].node));
            for (index, port) in ends {
                let instance = &mut self.instances[index];
                instance.links[port] = Some(self.links.len());
                if on_rpl && plan.rpl.starts_with(instance.node) {
                    instance.config.role = Role::Owner(port);
                } else if on_rpl && plan.neighbour {
                    instance.config.role = Role::Neighbour(port);
                }
            }
            let delay = self.up_to(LINK_DELAY_US);
            self.links.push(Link { ends, carries: [true; 2], delay });
        }
        for index in first..first + count {
            self.start(index);
        }
    }

    /// Starts an instance's control process, over whatever gates the last one left.
    pub fn start(&mut self, index: usize) {
        self.instances[index].machine = Some(Ring::new(self.now, self.instances[index].config));
        self.act(index);
        self.watch(index);
    }

    /// Restarts an instance as part of a sub-ring. An end keeps the link that still carries, as port 0.
    pub fn make_sub_ring_node(&mut self, index: usize, topology: Topology) {
        let instance = &mut self.instances[index];
        instance.config.topology = topology;
        if topology.is_interconnection() {
            let mut links = instance.links.into_iter().flatten();
            let kept = links.find(|&link| self.links[link].carries == [true; 2]).unwrap();
            for end in self.links[kept].ends.iter_mut().filter(|end| end.0 == index) {
                end.1 = P0;
            }
            (instance.links, instance.gates) = ([Some(kept), None], [PortForwarding::Blocked; 2]);
        }
        self.start(index);
    }

    fn on_node(&self, node: char) -> Vec<usize> {
        (0..self.instances.len()).filter(|&index| self.instances[index].node == node).collect()
    }

    /// Ends the node's control process. Forwarding goes on as it was.
    pub fn kill(&mut self, node: char) {
        for index in self.on_node(node) {
            self.instances[index].machine = None;
        }
    }

    pub fn power_off(&mut self, node: char) {
        self.kill(node);
        self.off.push(node);
        for index in self.on_node(node) {
            self.instances[index].gates = [PortForwarding::Blocked; 2];
            self.watch(index);
        }
    }

    /// Starts whatever isn't running on the node.
    pub fn power_on(&mut self, node: char) {
        self.off.retain(|&off| off != node);
        for index in self.on_node(node) {
            if self.instances[index].machine.is_none() {
                self.start(index);
            }
        }
    }

    pub fn set_link(&mut self, link: usize, carries: [bool; 2]) {
        self.links[link].carries = carries;
        self.watch(self.links[link].ends[0].0);
        self.check_for_loop();
    }

    pub fn command(&mut self, index: usize, command: Command) -> Result<(), Refusal> {
        let result = self.instances[index]
            .machine
            .as_mut()
            .map_or(Ok(()), |m| m.handle(self.now, Input::Command(command)));
        self.act(index);
        result
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(&Reverse((at, event))) = self.queue.peek().filter(|next| next.0.0 <= end) {
            self.queue.pop();
            self.now = at;
            match self.events[event] {
                Event::Arrive { at, port, ring, message } => self.arrive(at, port, ring, message),
                Event::Deliver { to, input } => self.input(to, input),
                Event::Detect { at, port } => {
                    let present = self.instances[at].links[port].is_some_and(|link| !self.reaches(link, at));
                    self.input(at, Input::Defect { port, present });
                }
                Event::Wake(index) if self.instances[index].wake.take_if(|wake| *wake == at).is_some() => {
                    self.input(index, Input::Timeout);
                }
                Event::Wake(_) => {}
            }
        }
        self.now = end;
    }

    /// Whether the link brings frames to the instance at one of its ends.
    pub fn reaches(&self, link: usize, to: usize) -> bool {
        let Link { ends, carries, .. } = self.links[link];
        carries[usize::from(ends[0].0 == to)]
            && ends.iter().all(|e| !self.off.contains(&self.instances[e.0].node))
    }

    pub fn is_sound(&self, link: usize) -> bool {
        self.links[link].ends.iter().all(|end| self.reaches(link, end.0))
    }

    pub fn is_open(&self, link: usize) -> bool {
        self.links[link]
            .ends
            .iter()
            .all(|&(index, port)| self.instances[index].gates[port] == PortForwarding::Forwarding)
    }

    /// Joins the nodes over the chosen links. Gives each node's island, and whether a link closed a loop.
    pub fn islands(&self, chosen: impl Fn(usize) -> bool) -> ([u8; 26], bool) {
        let mut island: [u8; 26] = std::array::from_fn(|node| node as u8);
        let mut looped = false;
        for link in (0..self.links.len()).filter(|&link| chosen(link)) {
            let [a, b] = self.links[link].ends.map(|end| island[self.instances[end.0].node as usize - 97]);
            looped |= a == b;
            for label in &mut island {
                if *label == a.max(b) {
                    *label = a.min(b);
                }
            }
        }
        (island, looped)
    }

    /// A link that is merely cut doesn't count as a block if it carries frames either way.
    fn check_for_loop(&self) {
        let carries = |link: usize| self.links[link].ends.iter().any(|end| self.reaches(link, end.0));
        let (_, looped) = self.islands(|link| self.is_open(link) && carries(link));
        assert!(!looped, "a loop at {:?} with {}", self.now, self.name);
    }

    /// Has both ends of the instance's links look at them again, each in its own time.
    fn watch(&mut self, index: usize) {
        for link in self.instances[index].links.into_iter().flatten() {
            for (at, port) in self.links[link].ends {
                let when = self.now + self.up_to(DETECTION_US);
                self.schedule(when, Event::Detect { at, port });
            }
        }
    }

    fn input(&mut self, index: usize, input: Input) {
        if let Some(machine) = &mut self.instances[index].machine {
            machine.handle(self.now, input).unwrap();
            self.act(index);
        }
    }

    fn act(&mut self, index: usize) {
        while let Some(output) = self.instances[index].machine.as_mut().and_then(Ring::poll_output) {
            match output {
                Output::PortForwarding { port, gate } => {
                    self.instances[index].gates[port] = gate;
                    if gate == PortForwarding::Forwarding {
                        self.check_for_loop();
                    }
                }
                Output::Send(message) => {
                    for port in RingPort::BOTH {
                        self.send(index, port, message);
                    }
                }
                Output::Flush => self.instances[index].flushes += 1,
                Output::TopologyChange => {
                    if let Some((parent, propagate)) = self.instances[index].parent {
                        self.input(parent, Input::TopologyChange { propagate });
                    }
                }
                Output::State(_) | Output::Alarm { .. } => {}
            }
        }
        let instance = &mut self.instances[index];
        let due = instance.machine.as_ref().and_then(Ring::poll_timeout);
        if let Some(due) = due.filter(|&due| instance.wake.is_none_or(|wake| due < wake)) {
            instance.wake = Some(due);
            self.schedule(due, Event::Wake(index));
        }
    }

    /// Sends an instance's own ring's message on a port, or into the virtual channel.
    fn send(&mut self, index: usize, port: RingPort, message: Raps) {
        let Instance { node, ring, config, .. } = self.instances[index];
        if config.has_port(port) {
            self.transmit(index, port, ring, message);
        } else if !config.topology.is_open_arc() {
            self.flood(node, None, ring, message);
        }
    }

    /// A virtual channel is traffic to the rings that came before its own.
    fn flood(&mut self, node: char, from: Option<(usize, RingPort)>, ring: usize, message: Raps) {
        for index in 0..self.instances.len() {
            if self.instances[index].node == node && self.instances[index].ring < ring {
                for port in RingPort::BOTH {
                    if self.instances[index].gates[port] == PortForwarding::Forwarding
                        && from != Some((index, port))
                    {
                        self.transmit(index, port, ring, message);
                    }
                }
            }
        }
    }

    fn transmit(&mut self, index: usize, port: RingPort, ring: usize, message: Raps) {
        let Some(link) = self.instances[index].links[port] else { return };
        let Link { ends, delay, .. } = self.links[link];
        let (at, port) = ends[usize::from(ends[0].0 == index)];
        if self.reaches(link, at) && !self.instances[index].raps_lost && !self.instances[at].raps_lost {
            self.schedule(self.now + delay, Event::Arrive { at, port, ring, message });
        }
    }

    fn arrive(&mut self, at: usize, port: RingPort, ring: usize, message: Raps) {
        let node = self.instances[at].node;
        if self.instances[at].ring == ring {
            self.relay(at, port, message);
        } else if self.instances[at].gates[port] == PortForwarding::Forwarding {
            self.flood(node, Some((at, port)), ring, message);
            if let Some(end) = self.instances.iter().position(|end| end.node == node && end.ring == ring) {
                self.relay(end, P1, message);
            }
        }
    }

    /// Forwards a message unless a port is closed to it, and gives the machine its copy a little later.
    fn relay(&mut self, at: usize, port: RingPort, message: Raps) {
        let Instance { config, gates, busy_until, .. } = self.instances[at];
        let passes = RingPort::BOTH
            .iter()
            .all(|&port| gates[port] != PortForwarding::Blocked || !config.has_port(port));
        if passes && message.node_id != config.node_id {
            self.send(at, port.other(), message);
        }
        let when = busy_until.max(self.now + self.up_to(NODE_DELAY_US));
        self.instances[at].busy_until = when;
        self.schedule(when, Event::Deliver { to: at, input: Input::Received { port, message } });
    }

    fn schedule(&mut self, at: Time, event: Event) {
        self.queue.push(Reverse((at, self.events.len())));
        self.events.push(event);
    }

    fn up_to(&mut self, microseconds: u64) -> Duration {
        Duration::from_micros(self.rng.u64(1..=microseconds))
    }
}
