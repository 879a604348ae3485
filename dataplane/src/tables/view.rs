//! The forwarding core's engine in user space, for a worker or for the simulator.

use switchback_core::counter::Lane;
use switchback_core::interface::{InterfaceId, MAX_INTERFACES};
use switchback_core::{Buffer, Engine, Has, Id, Verdict, bridge, ethernet, mpls};

use super::Tables;

/// A frame of the node's own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub exit: Exit,
    pub bytes: Vec<u8>,
}

impl Outgoing {
    /// The frame that puts `message` behind these bytes.
    pub fn followed_by(&self, message: &[u8]) -> Self {
        Self { exit: self.exit, bytes: [&self.bytes, message].concat() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The bytes are a whole frame.
    Interface(InterfaceId),
    /// The bytes start with a label, and go wherever the route sends data at the moment of sending.
    Route(Id<mpls::Route>),
}

/// The tables as one lane sees them.
pub struct View<'a, Clock> {
    tables: &'a Tables,
    lane: &'a Lane,
    first_counter: u32,
    clock: Clock,
}

impl<'a, Clock: Fn() -> u64> View<'a, Clock> {
    pub fn new(tables: &'a Tables, lane: Id<Lane>, clock: Clock) -> Self {
        Self { tables, lane: &tables[lane], first_counter: lane.index() * tables.counters_per_lane, clock }
    }

    /// Gives `send` each frame that `verdict` makes of `frame`, building copies in `scratch`.
    pub fn emit(
        &self,
        verdict: Verdict,
        frame: &[u8],
        scratch: &mut Vec<u8>,
        mut send: impl FnMut(InterfaceId, &[u8]),
    ) {
        match verdict {
            Verdict::Send(interface) => send(interface, frame),
            // A worker holds such a frame back instead.
            Verdict::InOrder(interface) => {
                let frame = &frame[mpls::Ticket::LEN..];
                self.lane.sent(interface).count(frame.len() as u32);
                send(interface, frame);
            }
            Verdict::Both(_) => {
                for second in [false, true] {
                    let mut copy = Self::copy(frame, scratch);
                    if let Verdict::Send(interface) = mpls::finish_copy(self, &mut copy, second) {
                        send(interface, copy.contents());
                    }
                }
            }
            Verdict::Flood { from, .. } => {
                let ports = bridge::flood_ports(self, from, &mut Self::copy(frame, scratch));
                for to in (0..MAX_INTERFACES as u8).filter(|to| ports >> to & 1 == 1).map(InterfaceId) {
                    let mut copy = Self::copy(frame, scratch);
                    if bridge::finish_copy(self, &mut copy, to) == Verdict::Send(to) {
                        send(to, copy.contents());
                    }
                }
            }
            Verdict::Control | Verdict::Absorbed | Verdict::Pass | Verdict::Drop(_) => {}
        }
    }

    /// Gives `send` each frame that `outgoing` becomes, padded as Ethernet requires.
    pub fn originate(&self, outgoing: &Outgoing, mut send: impl FnMut(InterfaceId, Vec<u8>)) {
        self.originate_in(outgoing, &mut Vec::new(), |interface, bytes| {
            let mut padded = bytes.to_vec();
            padded.resize(bytes.len().max(ethernet::SHORTEST), 0);
            send(interface, padded);
        });
    }

    /// The same without the padding, building the frame in `scratch`.
    pub(crate) fn originate_in(
        &self,
        outgoing: &Outgoing,
        scratch: &mut Vec<u8>,
        send: impl FnMut(InterfaceId, &[u8]),
    ) {
        let mut frame = Self::copy(&outgoing.bytes, scratch);
        let verdict = match outgoing.exit {
            Exit::Interface(interface) => {
                self.lane.settle(Ok(Verdict::Send(interface)), outgoing.bytes.len() as u32)
            }
            Exit::Route(route) => mpls::originate(self, &mut frame, route),
        };
        self.emit(verdict, frame.contents(), &mut Vec::new(), send);
    }

    /// A copy of `frame` in `scratch`, with room to grow.
    pub fn copy<'s>(frame: &[u8], scratch: &'s mut Vec<u8>) -> Buffer<'s> {
        scratch.clear();
        scratch.extend_from_slice(frame);
        scratch.resize(frame.len() + Buffer::GROWTH, 0);
        Buffer::new(scratch, frame.len())
    }
}

impl<T, Clock> Has<T> for View<'_, Clock>
where
    Tables: Has<T>,
{
    #[inline(always)]
    fn lookup(&self, id: Id<T>) -> Option<&T> {
        self.tables.lookup(id)
    }
}

impl<Clock: Fn() -> u64> Engine for View<'_, Clock> {
    #[inline(always)]
    fn now(&self) -> u64 {
        (self.clock)()
    }

    #[inline(always)]
    fn lane(&self) -> &Lane {
        self.lane
    }

    #[inline(always)]
    fn first_counter(&self) -> u32 {
        self.first_counter
    }
}
