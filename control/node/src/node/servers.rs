//! Telling each end point of the layer beneath it: carrier, a section, a tunnel or a protection group.

use rustc_hash::FxHashMap;
use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_machines::oam::{Condition, Input, Server};
use switchback_model::{Carrier, Model, PortId};

use super::{MaintenanceEntity, MepId, Node};
use crate::compile::interface_id;

#[derive(Default)]
pub struct Servers {
    sections: FxHashMap<PortId, MepId>,
    /// The end points that each port, monitored LSP and group serves, with the state that they were told.
    clients: FxHashMap<Carrier, (Option<Server>, Vec<MepId>)>,
}

impl Servers {
    pub fn add(&mut self, model: &Model, path: MaintenanceEntity, mep: MepId) {
        let over = match path {
            MaintenanceEntity::Section(port) => {
                self.sections.insert(port, mep);
                return;
            }
            MaintenanceEntity::BridgePort(_) => return,
            MaintenanceEntity::Lsp(lsp) => model[lsp].over,
            MaintenanceEntity::Service(service) => model[service].over,
        };
        self.clients.entry(server_of(model, over)).or_default().1.push(mep);
    }
}

/// The nearest layer of a carrier whose state is known: an LSP without OAM is as good as what carries it.
pub(super) fn server_of(model: &Model, carrier: Carrier) -> Carrier {
    match carrier {
        Carrier::Lsp(lsp) if model[lsp].oam.is_none() => server_of(model, model[lsp].over),
        _ => carrier,
    }
}

impl Node {
    pub(super) fn carrier_changed(&mut self, now: Time, interface: InterfaceId, up: bool) {
        let state = if up { Server::Up } else { Server::Failed };
        self.settle_attachment(now, interface, up);
        let model = self.model.clone();
        for (id, _) in
            (0..).map(PortId).zip(&model.ports).filter(|(_, port)| interface_id(port.interface) == interface)
        {
            match self.servers.sections.get(&id) {
                Some(&section) => self.tell_end_point(now, section, Input::Server(state)),
                None => self.set_server(now, Carrier::Port(id), state),
            }
        }
    }

    pub(super) fn condition_changed(&mut self, now: Time, path: MaintenanceEntity, condition: Condition) {
        let state = match condition {
            Condition { block_sent: true, .. } => Server::Locked,
            Condition { fail: Some(_), .. } => Server::Failed,
            _ => Server::Up,
        };
        match path {
            MaintenanceEntity::Section(port) => self.set_server(now, Carrier::Port(port), state),
            MaintenanceEntity::Lsp(lsp) => self.set_server(now, Carrier::Lsp(lsp), state),
            MaintenanceEntity::Service(_) => {}
            MaintenanceEntity::BridgePort(port) => self.bridge_link_changed(now, port, condition),
        }
    }

    pub(super) fn set_server(&mut self, now: Time, carrier: Carrier, state: Server) {
        self.report_server(now, carrier, state);
        let Some((told, clients)) = self.servers.clients.get_mut(&carrier) else { return };
        if told.replace(state) != Some(state) {
            for mep in clients.clone() {
                self.tell_end_point(now, mep, Input::Server(state));
            }
        }
    }
}
