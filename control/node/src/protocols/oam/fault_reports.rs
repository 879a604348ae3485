//! AIS with link down indication, and lock report (RFC 6427): telling the ends of each transit LSP that the link or
//! tunnel beneath it has failed or is locked.

use rustc_hash::FxHashMap;
use switchback_machines::oam::{FaultSender, Server};
use switchback_model::{ServerLayer, TransitId};
use switchback_tables::Outgoing;
use switchback_wire::oam::InterfaceId;

use super::Timer;
use crate::entity::{MaintenancePoint, interface_number, monitored_server};
use crate::layout::LoadedModel;
use crate::protocols::{Context, gach};

/// One server layer's reports.
struct Reporter {
    sender: FaultSender,
    state: Server,
    /// For the onward direction of each LSP that arrives through it.
    encapsulations: Vec<Outgoing>,
}

pub struct FaultReports {
    reporters: Vec<Reporter>,
    positions: FxHashMap<ServerLayer, usize>,
}

impl FaultReports {
    pub fn new(LoadedModel { model, layout, .. }: &LoadedModel) -> Self {
        let (mut reporters, mut positions) = (Vec::new(), FxHashMap::default());
        for (id, transit) in (0..).map(TransitId).zip(&model.transits).filter(|(_, transit)| transit.ais) {
            for side in 0..2 {
                let server = monitored_server(model, transit.sides[side].over);
                let position = *positions.entry(server).or_insert_with(|| {
                    let interface = InterfaceId {
                        node: model.settings.node_id,
                        interface: interface_number(model, server),
                    };
                    let sender = FaultSender::new(model.settings.global_id, interface);
                    reporters.push(Reporter { sender, state: Server::Up, encapsulations: Vec::new() });
                    reporters.len() - 1
                });
                let onward =
                    gach::encapsulation(model, layout, MaintenancePoint::Transit(id, 1 - side), None);
                reporters[position].encapsulations.push(onward);
            }
        }
        Self { reporters, positions }
    }

    /// Takes the state of a server layer, changed or not.
    pub fn set_server(&mut self, cx: &mut Context, server: ServerLayer, state: Server) {
        if let Some(&position) = self.positions.get(&server) {
            self.reporters[position].state = state;
            self.run(cx, position);
        }
    }

    pub fn fail_all(&mut self, cx: &mut Context) {
        for position in 0..self.reporters.len() {
            self.reporters[position].state = Server::Failed;
            self.run(cx, position);
        }
    }

    /// Sends what one reporter has due.
    pub fn run(&mut self, cx: &mut Context, position: usize) {
        let Reporter { sender, state, encapsulations } = &mut self.reporters[position];
        sender.handle(cx.now, *state);
        while let Some(message) = sender.poll_output() {
            cx.outbox
                .frames
                .extend(encapsulations.iter().map(|encapsulation| encapsulation.followed_by(&message)));
        }
        Timer::FaultReporter(position).set(cx, sender.poll_timeout());
    }
}
