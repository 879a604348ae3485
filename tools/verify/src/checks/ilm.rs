//! Asking a node's forwarding core whether it accepts a label. The answer is that of the node's own compiled incoming
//! label map (ILM), so the checks have no copy of the rules.

use switchback_core::Reason;
use switchback_core::control::Selector;
use switchback_core::ethernet;
use switchback_core::mpls::Lse;
use switchback_machines::rps::{Direction, Tunnel};
use switchback_model::{Model, PortId, ServerLayer};
use switchback_node::compile;
use switchback_tables::{Interface, Tables, TablesBuilder};
use switchback_trace::DryRun;
use switchback_wire::Label;

/// One node's tables, compiled but never started. So even a node that would refuse to start can be asked.
pub struct Ilm<'a> {
    model: &'a Model,
    tables: Tables,
}

fn ifindex(position: usize) -> u32 {
    position as u32 + 1
}

impl<'a> Ilm<'a> {
    pub fn of(model: &'a Model) -> Self {
        let interfaces: Vec<_> = (model.interfaces.iter().enumerate())
            .map(|(position, known)| Interface { index: ifindex(position), ..Interface::absent(&known.name) })
            .collect();
        let mut builder = TablesBuilder::default();
        compile(model, &interfaces, &mut builder);
        Self { model, tables: Tables::private(builder) }
    }

    /// Whether the node accepts a label that comes out of `carrier`, whatever state its protection is in.
    pub fn accepts(&self, label: Label, carrier: ServerLayer) -> bool {
        let (port, mut labels) = self.encapsulation(carrier);
        labels.push(label);
        let port = &self.model[port];

        // An OAM frame, since the label of an LSP, of a transit LSP and of a service can each carry one.
        let mut frame = vec![0xff; ethernet::ADDRESSES];
        if let Some(vlan) = port.vlan {
            frame.extend(ethernet::tag(port.tpid, 0, vlan).to_be_bytes());
        }
        frame.extend(ethernet::MPLS.to_be_bytes());
        for label in labels {
            frame.extend(Lse::new(label.value(), 0, false, u8::MAX).0.to_be_bytes());
        }
        frame.extend(Lse::new(Lse::GAL, 0, true, 1).0.to_be_bytes());
        frame.resize(ethernet::SHORTEST, 0);

        let node = DryRun::new(&self.tables).with_selectors(Selector::TAKE_FIRST | Selector::TAKE_SECOND);
        let outcome = node.forward(ifindex(port.interface.index()), &frame);
        !matches!(outcome, Err(Reason::UnknownLabel | Reason::MisplacedLabel))
    }

    /// A port on which a carrier's frames arrive, and their labels, outermost first.
    fn encapsulation(&self, carrier: ServerLayer) -> (PortId, Vec<Label>) {
        match carrier {
            ServerLayer::Port(port) => (port, Vec::new()),
            ServerLayer::Lsp(lsp) => {
                let (port, mut labels) = self.encapsulation(self.model[lsp].over);
                labels.push(self.model[lsp].in_label);
                (port, labels)
            }
            ServerLayer::Group(group) => self.encapsulation(ServerLayer::Lsp(self.model[group].working)),
            ServerLayer::Ring(crossing) => {
                let ring = &self.model[crossing.ring];
                let own = ring.egresses.iter().find(|egress| egress.nodes == [ring.config.ring.this()]);
                let own = own.expect("each node of a ring is an egress");
                (
                    ring.ports[Direction::Anticlockwise],
                    vec![own.in_label(Tunnel::Working(Direction::Clockwise))],
                )
            }
        }
    }
}
