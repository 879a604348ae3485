//! One simulated machine: a node, its tables and its state, from power-on to power-off.

use std::collections::HashMap;
use std::sync::Arc;

use switchback_core::interface::{Ingress, InterfaceId};
use switchback_core::{Id, Verdict};
use switchback_dataplane::{Draft, Interface, Outgoing, Repetition, Tables, View};
use switchback_machines::Time;
use switchback_model::Model;
use switchback_node::{Compiled, Node, Parts, State, Unfit, compile};
use switchback_wire::Mac;

/// What a real node would learn of an interface from the kernel.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub address: Mac,
    pub mtu: u32,
}

/// Frames to send, each with its interface.
pub type Sent = Vec<(InterfaceId, Vec<u8>)>;

pub struct Station {
    pub node: Node,
    pub state: State,
    /// What the beacon repeats in each slot, and when it next does.
    pub repetitions: HashMap<u32, (Repetition, Time)>,
    /// When the node has asked to be woken.
    pub wake: Option<Time>,
    tables: Arc<Tables>,
}

fn ifindex(interface: InterfaceId) -> u32 {
    u32::from(interface.0) + 1
}

impl Station {
    pub fn start(now: Time, model: &Arc<Model>, ports: &[Port], down: &[InterfaceId]) -> Result<Self, Unfit> {
        let found: Vec<_> = ((0..).map(InterfaceId).zip(&model.interfaces).zip(ports))
            .map(|((id, interface), port)| Interface {
                name: interface.name.clone(),
                index: ifindex(id),
                address: port.address.0,
                mtu: port.mtu,
                queues: 1,
            })
            .collect();
        let mut draft = Draft::default();
        let Compiled { layout, warnings, .. } = compile(model, &found, &mut draft).fit()?;
        let parts = Parts {
            model: model.clone(),
            layout: Arc::new(layout),
            tables: Arc::new(Tables::private(draft)),
        };
        let mut node = Node::new(now, parts.clone(), down);
        node.start(now, None);
        let tables = parts.tables.clone();
        Ok(Self {
            node,
            state: State::new(now, parts, found, warnings),
            repetitions: HashMap::new(),
            wake: None,
            tables,
        })
    }

    /// Runs a frame through the core, and gives the node what is for it.
    pub fn receive(&mut self, now: Time, interface: InterfaceId, frame: &[u8], sent: &mut Sent) {
        let engine = View::new(&self.tables, Id::new(0), || now.0);
        let ingress = &self.tables[Ingress::slot(ifindex(interface))];
        let Some(role) = ingress.role() else { return };
        let mut scratch = Vec::new();
        let mut frame = View::<fn() -> u64>::copy(frame, &mut scratch);
        let copy = role.copy_for_control(&engine, ingress, &mut frame);
        let verdict = role.receive(&engine, ingress, &mut frame);
        engine.emit(verdict, frame.contents(), &mut Vec::new(), |to, bytes| sent.push((to, bytes.to_vec())));
        if let Some(copy) = copy {
            self.node.receive(now, &copy);
        }
        if verdict == Verdict::Control {
            self.node.receive(now, frame.contents());
        }
    }

    pub fn originate(&self, now: Time, outgoing: &Outgoing, sent: &mut Sent) {
        let engine = View::new(&self.tables, self.tables.control_lane(), || now.0);
        engine.originate(outgoing, |to, bytes| sent.push((to, bytes)));
    }

    pub fn publish(&mut self, now: Time) {
        while let Some(report) = self.node.poll_report(now) {
            self.state.apply(now, report);
        }
    }
}
