//! The ring tunnels of MPLS-TP shared rings (RFC 8227 section 4), as labels gated by a few words.
//!
//! A ring has one word for the tunnels that pass through or end here, and two for each egress, one for each
//! direction in which traffic can enter. Every LSP to that egress shares them.

use switchback_core::Id;
use switchback_core::control::Selector;
use switchback_core::counter::Counter;
use switchback_core::mpls::{Action, Binding, Gate, IlmEntry, Lse, Push};
use switchback_machines::rps::{Direction, Mode, Sides, Tunnel};
use switchback_model::{Carrier, Crossing, Egress, SharedRing, SharedRingId, Side};

use super::Compiler;
use super::ways::{Stack, Way};

pub struct SharedRingRows {
    /// Holds [`Self::PROTECTION_OPEN`] and [`Self::switched`].
    pub gates: Id<Selector>,
    /// By egress and working direction. Each holds its route's `SEND_` bit, and [`Self::hand_over`].
    pub ingress: Vec<Sides<Id<Selector>>>,
    /// What arrives on the working tunnels, and on the protection tunnels.
    pub received: [Id<Counter>; 2],
}

impl SharedRingRows {
    pub const PROTECTION_OPEN: u16 = 1;

    pub const fn switched(side: Direction) -> u16 {
        2 << side as u16
    }

    /// Set while only the other node of the ring's `nth` interconnection group may reach the egress.
    pub const fn hand_over(nth: usize) -> u16 {
        1 << (u16::BITS as usize - 1 - nth)
    }
}

const _: () =
    assert!(SharedRingRows::hand_over(SharedRing::MAX_INTERCONNECTIONS - 1) as u32 > Selector::SEND_SECOND);

/// Stands for a whole ring, since an LSP's label is accepted whichever tunnel brings it.
pub(super) fn any_crossing(ring: SharedRingId) -> Carrier {
    Carrier::Ring(Crossing { ring, egress: 0, direction: Direction::Clockwise, interconnection: None })
}

impl Compiler<'_> {
    pub(super) fn shared_rings(&mut self) {
        for (id, ring) in (0..).map(SharedRingId).zip(&self.model.shared_rings) {
            self.own("shared ring", &ring.name);
            let rows = SharedRingRows {
                gates: self.draft.add().0,
                ingress: ring.egresses.iter().map(|_| Sides::from_fn(|_| self.draft.add().0)).collect(),
                received: [self.counter(), self.counter()],
            };
            self.layout.shared_rings.push(rows);
            for egress in &ring.egresses {
                for tunnel in Tunnel::ALL {
                    self.bind_tunnel(id, egress, tunnel);
                }
            }
        }
    }

    fn bind_tunnel(&mut self, id: SharedRingId, egress: &Egress, tunnel: Tunnel) {
        let (ring, rows) = (&self.model[id], &self.layout.shared_rings[id.index()]);
        let (mode, word) = (ring.config.mode, rows.gates);
        let is_working = matches!(tunnel, Tunnel::Working(_));
        let counter = rows.received[usize::from(!is_working)];
        let [ahead, behind] = [tunnel.direction(), tunnel.direction().opposite()];
        let [from, to] = [behind, ahead].map(|side| ring.ports[side]);
        let (label, ends_here) = (egress.in_label(tunnel), ends_here(ring, egress, tunnel));

        if is_working && !ends_here && mode == Mode::Steering {
            let [from, to] = [from, to].map(|port| self.layout.ports[port.index()].link);
            return self
                .bind(label, Binding::Swap { from, to, label: egress.out_label(tunnel).value(), counter });
        }

        let mut gate = Gate { selector: word, mask: 0, open: 0, otherwise: Id::NONE, is_selector: false };
        if !is_working {
            // Section 5.2.3.1.
            (gate.mask, gate.open) = (SharedRingRows::PROTECTION_OPEN, SharedRingRows::PROTECTION_OPEN);
        }
        if !ends_here {
            let [ahead, behind] = [ahead, behind].map(SharedRingRows::switched);
            gate.mask |= ahead;
            // Section 4.3.2.2: only wrapping takes traffic from protection back to working.
            if is_working || mode == Mode::Wrapping {
                let action = self.tunnel_action(id, egress, tunnel.partner());
                let (wrap, row) = self.draft.add::<IlmEntry>();
                row.set_action(action);
                row.set_gate(Gate { mask: ahead | behind, open: ahead, ..gate });
                row.counter.set(counter);
                gate.otherwise = wrap;
            }
        }
        let action = self.tunnel_action(id, egress, tunnel);
        self.bind_entry(label, Carrier::Port(from), action, counter).set_gate(gate);
    }

    /// What this node does with a frame that is in `tunnel`.
    fn tunnel_action(&mut self, id: SharedRingId, egress: &Egress, tunnel: Tunnel) -> Action {
        let ring = &self.model[id];
        if ends_here(ring, egress, tunnel) {
            return Action::Pop { into: self.context(any_crossing(id)), uniform: false };
        }
        let route = self.route(Carrier::Port(ring.ports[tunnel.direction()]));
        Action::Swap { label: egress.out_label(tunnel).value(), route }
    }

    /// Into the working tunnel, or into the one that protects it.
    pub(super) fn ring_way(&self, crossing: Crossing) -> Way {
        let (ring, egress) = (&self.model[crossing.ring], usize::from(crossing.egress));
        let stack = |tunnel: Tunnel| {
            let entry = Lse::new(ring.egresses[egress].out_label(tunnel).value(), 0, false, ring.ttl());
            let push = Push { entry, inherit: Lse::CLASS, counter: Id::NONE };
            Stack { port: ring.ports[tunnel.direction()], labels: vec![(push, None)] }
        };
        let working = Tunnel::Working(crossing.direction);
        Way {
            stacks: vec![stack(working), stack(working.partner())],
            word: self.ingress_word(crossing),
            duplicates: false,
        }
    }

    fn ingress_word(&self, crossing: Crossing) -> Id<Selector> {
        self.layout.shared_rings[crossing.ring.index()].ingress[usize::from(crossing.egress)]
            [crossing.direction]
    }

    /// Section 4.4.5: the gate of an LSP that an interconnection group stitches. While it is shut, frames go
    /// back into the first ring with the label that they came with, for the group's other node to stitch.
    pub(super) fn hand_over(&mut self, from: Side, to: Side, counter: Id<Counter>) -> Option<Gate> {
        let (Carrier::Ring(first), Carrier::Ring(second)) = (from.over, to.over) else { return None };
        let (ring, group) = (&self.model[first.ring], first.interconnection?);
        let direction = ring.shorter_way(&ring.egresses[usize::from(group)]);
        let route = self.route(Carrier::Ring(Crossing { egress: group, direction, ..first }));
        let mask = SharedRingRows::hand_over(
            usize::from(second.interconnection?) - self.model[second.ring].node_count(),
        );
        let word = self.ingress_word(second);
        let (otherwise, row) = self.draft.add::<IlmEntry>();
        row.set_action(Action::Swap { label: from.in_label.value(), route });
        row.counter.set(counter);
        Some(Gate { selector: word, mask, open: 0, otherwise, is_selector: false })
    }
}

/// In wrapping, a protection tunnel is a closed ring (section 4.3.1).
fn ends_here(ring: &SharedRing, egress: &Egress, tunnel: Tunnel) -> bool {
    egress.nodes.contains(&ring.config.ring.this())
        && (matches!(tunnel, Tunnel::Working(_)) || ring.config.mode != Mode::Wrapping)
}
