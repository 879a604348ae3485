//! Binding each incoming label: of the LSPs that end here, of those that pass through, and of services.

use std::collections::HashMap;

use switchback_core::control::Selector;
use switchback_core::ethernet::{self, HEADER, TAG};
use switchback_core::mpls::{Action, Binding, Gate, IlmEntry, IlmSlot, Lse, Service};
use switchback_core::{Id, counter::Counter};
use switchback_model::{Carrier, GroupId, LspId, PwMode, Side, TtlModel};
use switchback_wire::Label;

use super::{Compiler, EndRows, MOST_LOOPBACKS, ServiceRows, interface_id};

/// A pseudowire is one hop, but the label may be swapped at a switching PE.
const PSEUDOWIRE_TTL: u8 = 255;

impl Compiler<'_> {
    pub(super) fn bind(&mut self, label: Label, bound: Binding) {
        self.draft.at(Id::<IlmSlot>::new(label.value())).set(bound);
        self.layout.bindings.insert(label, bound);
    }

    /// Binds `label`, as it comes through `over`, to a new entry, which the caller may add to.
    pub(super) fn bind_entry(
        &mut self,
        label: Label,
        over: Carrier,
        action: Action,
        counter: Id<Counter>,
    ) -> &IlmEntry {
        let entry = self.draft.add::<IlmEntry>().0;
        let bound = Binding::Entry { entry, within: self.context(over), from: self.bare_link(over) };
        self.bind(label, bound);
        let row = self.draft.at(entry);
        row.set_action(action);
        row.counter.set(counter);
        row
    }

    /// `selector` is the word and the bit of the group that the end belongs to.
    fn end(&mut self, monitored: bool, selector: Option<(Id<Selector>, u32)>) -> EndRows {
        let point = if monitored || selector.is_some() { self.draft.add().0 } else { Id::NONE };
        let gate = selector
            .unwrap_or_else(|| (if monitored { self.draft.add().0 } else { Id::NONE }, Selector::TAKE_FIRST));
        EndRows { sent: self.counter(), received: self.counter(), point, gate }
    }

    fn bind_end(&mut self, label: Label, over: Carrier, action: Action, end: EndRows, selector: bool) {
        let entry = self.bind_entry(label, over, action, end.received);
        entry.punt_source.set(end.point);
        entry.set_gate(Gate::on(end.gate.0, end.gate.1, selector));
    }

    pub(super) fn lsps(&mut self) {
        let model = self.model;
        let mut members = HashMap::new();
        for (id, group) in (0..).map(GroupId).zip(&model.groups) {
            self.own("group", &group.name);
            let word = self.draft.add().0;
            self.layout.groups.push(word);
            members.insert(group.working, (id, (word, Selector::TAKE_FIRST)));
            members.insert(group.protection, (id, (word, Selector::TAKE_SECOND)));
        }
        for (id, lsp) in (0..).map(LspId).zip(&model.lsps) {
            self.own("lsp", &lsp.name);
            let (group, selector) = members.get(&id).copied().unzip();
            let end = self.end(lsp.oam.is_some(), selector);
            self.layout.lsps.push(end);
            let into = self.context(group.map_or(Carrier::Lsp(id), Carrier::Group));
            let action = Action::Pop { into, uniform: lsp.ttl_model == TtlModel::Uniform };
            self.bind_end(lsp.in_label, lsp.over, action, end, group.is_some());
        }
        // An LSP's OAM leaves by the route of what carries it.
        for lsp in &model.lsps {
            self.route(lsp.over);
        }
    }

    pub(super) fn transits(&mut self) {
        for transit in &self.model.transits {
            self.own("transit", &transit.name);
            let [west, east] = transit.sides;
            let counters = [self.swap(west, east), self.swap(east, west)];
            self.layout.transits.push(counters);
        }
    }

    fn swap(&mut self, from: Side, to: Side) -> Id<Counter> {
        let (counter, label, route) = (self.counter(), to.out_label.value(), self.route(to.over));
        if let (Carrier::Port(arrival), Carrier::Port(exit)) = (from.over, to.over) {
            let [arrival, exit] = [arrival, exit].map(|port| self.layout.ports[port.index()].link);
            self.bind(from.in_label, Binding::Swap { from: arrival, to: exit, label, counter });
        } else {
            let hand_over = self.hand_over(from, to, counter);
            let entry = self.bind_entry(from.in_label, from.over, Action::Swap { label, route }, counter);
            hand_over.into_iter().for_each(|gate| entry.set_gate(gate));
        }
        counter
    }

    pub(super) fn spare_entries(&mut self) {
        self.own("spare", "");
        for _ in 0..MOST_LOOPBACKS {
            let (id, entry) = self.draft.add::<IlmEntry>();
            entry.is_override.set(true);
            self.layout.loopbacks.push(id);
        }
        let never_set = self.draft.add().0;
        let (blocked, entry) = self.draft.add::<IlmEntry>();
        entry.is_override.set(true);
        entry.set_action(Action::Swap { label: 0, route: Id::NONE });
        entry.set_gate(Gate::on(never_set, Selector::TAKE_FIRST, false));
        self.layout.blocked = blocked;
    }

    pub(super) fn services(&mut self) {
        for service in &self.model.services {
            let label = Lse::new(service.out_label.value(), service.traffic_class, true, PSEUDOWIRE_TTL);
            let (policer, colours) = self.policer(service, label).unzip();
            self.own("service", &service.name);
            let end = self.end(service.oam.is_some(), None);
            let (suspects, route, mtu) = (self.counter(), self.route(service.over), self.mtu_of(service));
            let sequence = self.sequence(service);
            let wait = service.hitless.and_then(|hitless| hitless.in_order_wait).unwrap_or_default();
            let (id, row) = self.draft.add::<Service>();
            row.label.set(label.0);
            row.policer.set(policer.unwrap_or_default());
            row.sequence.set(sequence);
            row.in_order_wait.set(wait.as_nanos() as u32);
            row.route.set(route);
            row.tag.set(service.vlan.map_or(0, |vlan| ethernet::tag(service.tpid, 0, vlan)));
            // As in the kernel, one tag rides free of the MTU.
            row.longest.set(mtu + (HEADER + TAG) as u32);
            row.counter.set(end.sent);
            row.suspects.set(suspects);
            row.interface.set(interface_id(service.interface).0);
            row.control_word.set(service.control_word);
            row.tagged.set(service.mode == PwMode::Tagged);
            self.claim(service.interface, (service.tpid, service.vlan), id.index());
            self.bind_end(service.in_label, service.over, Action::Deliver(id), end, false);
            self.layout.services.push(ServiceRows { end, row: id, suspects, colours, sequence });
        }
    }
}
