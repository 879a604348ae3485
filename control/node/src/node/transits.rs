//! Telling the ends of each transit LSP that the link or tunnel beneath it has failed or is locked (RFC 6427).

use rustc_hash::FxHashMap;
use switchback_machines::Time;
use switchback_machines::oam::{FaultSender, Server};
use switchback_model::{Carrier, TransitId};
use switchback_tables::Outgoing;
use switchback_wire::oam::InterfaceId;

use super::servers::server_of;
use super::{MaintenancePoint, Node, Timer};

/// One server layer's reports.
struct Reporter {
    sender: FaultSender,
    server: Server,
    /// The way onward of each LSP that arrives through it.
    heads: Vec<Outgoing>,
}

#[derive(Default)]
pub struct FaultReports {
    reporters: Vec<Reporter>,
    positions: FxHashMap<Carrier, usize>,
}

impl Node {
    pub(super) fn add_fault_reports(&mut self) {
        let model = self.model.clone();
        for (id, transit) in (0..).map(TransitId).zip(&model.transits) {
            for side in (0..2).filter(|_| transit.ais) {
                let server = server_of(&model, transit.sides[side].over);
                let head = self.head(MaintenancePoint::Transit(id, 1 - side), None);
                let interface =
                    InterfaceId { node: model.settings.node_id, interface: self.interface_number(server) };
                let FaultReports { reporters, positions } = &mut self.fault_reports;
                let position = *positions.entry(server).or_insert_with(|| {
                    let sender = FaultSender::new(model.settings.global_id, interface);
                    reporters.push(Reporter { sender, server: Server::Up, heads: Vec::new() });
                    reporters.len() - 1
                });
                reporters[position].heads.push(head);
            }
        }
    }

    /// Takes the state of a server layer, changed or not.
    pub(super) fn report_server(&mut self, now: Time, carrier: Carrier, state: Server) {
        if let Some(&position) = self.fault_reports.positions.get(&carrier) {
            self.fault_reports.reporters[position].server = state;
            self.run_fault_reporter(now, position);
        }
    }

    pub(super) fn report_all_servers_failed(&mut self, now: Time) {
        for position in 0..self.fault_reports.reporters.len() {
            self.fault_reports.reporters[position].server = Server::Failed;
            self.run_fault_reporter(now, position);
        }
    }

    pub(super) fn run_fault_reporter(&mut self, now: Time, position: usize) {
        let Reporter { sender, server, heads } = &mut self.fault_reports.reporters[position];
        sender.handle(now, *server);
        while let Some(message) = sender.poll_output() {
            self.outbox.frames.extend(heads.iter().map(|head| head.followed_by(&message)));
        }
        self.agenda.set(now, Timer::FaultReporter(position), sender.poll_timeout());
    }
}
