//! From a model to the tables that forward it, and to a [`Layout`] that says where each part went.

mod bridge;
mod hitless;
mod labels;
mod mtu;
mod policers;
mod shared_rings;
mod ways;

use std::collections::HashMap;
use std::sync::Arc;

pub use bridge::bpdu_vlan;
use rustc_hash::FxHashMap;
pub use shared_rings::SharedRingRows;
use switchback_core::Id;
use switchback_core::control::{PuntSource, Selector};
use switchback_core::counter::Counter;
use switchback_core::ethernet;
use switchback_core::interface::{InterfaceId, Role, Vlan};
use switchback_core::mpls::{Binding, Context, IlmEntry, Link, Path, Route, Sequence, Service};
use switchback_model::{self as model, Carrier, Model};
use switchback_tables::{Interface, Owner, Tables, TablesBuilder};
use switchback_wire::Label;

/// How many paths may be looped back at once.
pub(crate) const MOST_LOOPBACKS: usize = 64;

/// The interfaces can't carry what the model asks for.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct Unfit(Vec<String>);

pub struct Compiled {
    pub layout: Layout,
    /// What can't work on these interfaces.
    pub unfit: Vec<String>,
    /// What works now, but may not after a switch.
    pub warnings: Vec<String>,
}

impl Compiled {
    /// Refuses a model that can't work as it stands.
    pub fn fit(self) -> Result<Self, Unfit> {
        if self.unfit.is_empty() { Ok(self) } else { Err(Unfit([self.unfit, self.warnings].concat())) }
    }
}

/// A model, the tables that it was compiled to, and where in them each part went.
#[derive(Clone)]
pub struct Parts {
    pub model: Arc<Model>,
    pub layout: Arc<Layout>,
    pub tables: Arc<Tables>,
}

/// The rows of each part of a model, in the model's order.
#[derive(Default)]
pub struct Layout {
    pub ports: Vec<PortRows>,
    pub lsps: Vec<EndRows>,
    /// By the side on which frames arrive.
    pub transits: Vec<[Id<Counter>; 2]>,
    pub groups: Vec<Id<Selector>>,
    pub services: Vec<ServiceRows>,
    pub bridge: bridge::BridgeRows,
    pub shared_rings: Vec<SharedRingRows>,
    /// The route of each carrier that something sends on.
    pub routes: HashMap<Carrier, Id<Route>>,
    /// The paths that put labels on each port that has OAM, and those that push the label of each LSP that has.
    pub paths: HashMap<Carrier, Vec<Id<Path>>>,
    /// What each incoming label means, unless it is blocked or looped back.
    pub bindings: FxHashMap<Label, Binding>,
    /// Spare entries, for the labels that are looped back.
    pub loopbacks: Vec<Id<IlmEntry>>,
    /// An entry that lets nothing through.
    pub blocked: Id<IlmEntry>,
}

#[derive(Clone, Copy)]
pub struct PortRows {
    pub link: Id<Link>,
    pub section: Id<PuntSource>,
    pub stray: Id<PuntSource>,
}

/// The end of an LSP or of a pseudowire.
#[derive(Clone, Copy)]
pub struct EndRows {
    pub sent: Id<Counter>,
    pub received: Id<Counter>,
    /// None without OAM.
    pub point: Id<PuntSource>,
    /// The word and the bit that let its data in: its group's, or its own. None without OAM.
    pub gate: (Id<Selector>, u32),
}

#[derive(Clone, Copy)]
pub struct ServiceRows {
    pub end: EndRows,
    pub row: Id<Service>,
    pub suspects: Id<Counter>,
    /// Its policer's yellow and red frames.
    pub colours: Option<[Id<Counter>; 2]>,
    /// None unless it is hitless.
    pub sequence: Id<Sequence>,
}

/// The core's name for one of the model's interfaces.
pub(crate) fn interface_id(id: model::InterfaceId) -> InterfaceId {
    InterfaceId(id.0 as u8)
}

/// Compiles `model` for `interfaces`, which are the model's own, in its order.
///
/// Each part takes its rows under its own name, so that a later model keeps the rows of all that it doesn't change.
pub fn compile(model: &Model, interfaces: &[Interface], draft: &mut TablesBuilder) -> Compiled {
    let mut compiler =
        Compiler { model, interfaces, draft, layout: Layout::default(), contexts: HashMap::new() };
    compiler.ports();
    compiler.shared_rings();
    compiler.lsps();
    compiler.transits();
    compiler.services();
    compiler.spare_entries();
    compiler.bridge();
    let (unfit, warnings) = compiler.check_mtus();
    let warnings = [warnings, compiler.check_bridge_mtus(), compiler.check_bursts()].concat();
    Compiled { layout: compiler.layout, unfit, warnings }
}

struct Compiler<'a> {
    model: &'a Model,
    interfaces: &'a [Interface],
    draft: &'a mut TablesBuilder,
    layout: Layout,
    contexts: HashMap<Carrier, Context>,
}

impl Compiler<'_> {
    /// Gives the rows that are added from now on to the part of this kind and name.
    fn own(&mut self, kind: &str, name: &str) {
        self.draft.own(Owner::named(&[kind, name]));
    }

    fn counter(&mut self) -> Id<Counter> {
        self.draft.add().0
    }

    /// Gives the frames of an interface, or of one VLAN of it, to a link or a service.
    fn claim(&mut self, interface: model::InterfaceId, (tpid, vlan): (u16, Option<u16>), owner: u32) {
        let role =
            if self.model[interface].role == model::Role::Network { Role::Network } else { Role::Customer };
        let id = interface_id(interface);
        if role == Role::Customer {
            self.draft.isolate(&self.interfaces[interface.index()]);
        }
        let ingress = self.draft.interface(id, &self.interfaces[interface.index()], role);
        let Some(vlan) = vlan else {
            return if role == Role::Network {
                ingress.link.set(Id::new(owner))
            } else {
                ingress.service.set(Id::new(owner))
            };
        };
        ingress.has_vlans.set(true);
        // All of the interface's rows must exist, since a frame may name any.
        self.draft.at(Vlan::slot(id, ethernet::VLAN_ID as u16));
        self.draft.at(Vlan::slot(id, vlan)).set(role, tpid, owner);
    }

    fn ports(&mut self) {
        for (id, port) in (0..).map(model::PortId).zip(&self.model.ports) {
            let interface = &self.interfaces[port.interface.index()];
            self.own("port", &port.name);
            let (section, stray) = (self.draft.add().0, self.draft.add().0);
            let (link, row) = self.draft.add::<Link>();
            row.set_addresses(port.next_hop.0, interface.address);
            row.tag.set(port.vlan.map_or(0, |vlan| ethernet::tag(port.tpid, port.priority, vlan)));
            row.mtu.set(interface.mtu);
            row.interface.set(interface_id(port.interface).0);
            row.section.set(section);
            row.exception_source.set(stray);
            self.claim(port.interface, (port.tpid, port.vlan), link.index());
            self.draft.oam_queues.extend(port.oam_queue.then_some(interface_id(port.interface)));
            self.layout.ports.push(PortRows { link, section, stray });
            self.route(Carrier::Port(id));
        }
    }
}
