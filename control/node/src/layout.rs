//! Where in the tables each part of a model went.

use std::collections::HashMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use switchback_core::Id;
use switchback_core::control::{PuntSource, Selector};
use switchback_core::counter::Counter;
use switchback_core::interface::InterfaceId;
use switchback_core::mpls::{Binding, IlmEntry, Link, Nhlfe, Route, Sequence, Service};
use switchback_machines::linear;
use switchback_machines::rps::{Direction, Sides};
use switchback_model::{GroupId, Model, ServerLayer, SharedRing};
use switchback_tables::Tables;
use switchback_wire::{Label, Mac};

use crate::entity::MaintenanceEntity;

/// A model, the tables that it was compiled to, and where in them each part went.
#[derive(Clone)]
pub struct LoadedModel {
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
    /// By LSP: the group that it belongs to, and as which path.
    pub members: Vec<Option<(GroupId, linear::Path)>>,
    pub services: Vec<ServiceRows>,
    pub bridge: BridgeRows,
    pub shared_rings: Vec<SharedRingRows>,
    /// The route of each server layer that something sends on.
    pub routes: HashMap<ServerLayer, Id<Route>>,
    /// The paths that put labels on each port that has OAM, and those that push the label of each LSP that has.
    pub paths: HashMap<ServerLayer, Vec<Id<Nhlfe>>>,
    /// The ILM: each incoming label's binding, unless it is blocked or looped back.
    pub bindings: FxHashMap<Label, Binding>,
    /// Spare entries, for the labels that are looped back.
    pub loopbacks: Vec<Id<IlmEntry>>,
    /// An entry that lets nothing through.
    pub blocked: Id<IlmEntry>,
}

impl Layout {
    /// The group that an entity belongs to, and as which path.
    pub fn member(&self, entity: MaintenanceEntity) -> Option<(GroupId, linear::Path)> {
        if let MaintenanceEntity::Lsp(id) = entity { self.members[id.index()] } else { None }
    }

    pub fn end(&self, entity: MaintenanceEntity) -> Option<&EndRows> {
        match entity {
            MaintenanceEntity::Section(_) | MaintenanceEntity::BridgePort(_) => None,
            MaintenanceEntity::Lsp(id) => Some(&self.lsps[id.index()]),
            MaintenanceEntity::Service(id) => Some(&self.services[id.index()].end),
        }
    }

    /// What punts an entity's OAM messages.
    pub fn punt_source(&self, entity: MaintenanceEntity) -> Id<PuntSource> {
        match entity {
            MaintenanceEntity::Section(id) => self.ports[id.index()].section,
            MaintenanceEntity::Lsp(id) => self.lsps[id.index()].source,
            MaintenanceEntity::Service(id) => self.services[id.index()].end.source,
            MaintenanceEntity::BridgePort(port) => self.bridge.ports[port].source,
        }
    }
}

#[derive(Clone, Copy)]
pub struct PortRows {
    pub link: Id<Link>,
    pub section: Id<PuntSource>,
}

/// The end of an LSP or of a pseudowire.
#[derive(Clone, Copy)]
pub struct EndRows {
    pub sent: Id<Counter>,
    pub received: Id<Counter>,
    /// None without OAM.
    pub source: Id<PuntSource>,
    /// The selector and the bit that let its data in: its group's, or its own. None without OAM.
    pub gate: (Id<Selector>, u32),
}

#[derive(Clone, Copy)]
pub struct ServiceRows {
    pub end: EndRows,
    pub row: Id<Service>,
    pub unexpected_control_words: Id<Counter>,
    /// Its policer's yellow and red frames.
    pub colours: Option<[Id<Counter>; 2]>,
    /// None unless it is hitless.
    pub sequence: Id<Sequence>,
}

/// The rows of the bridge, in the order of the model's ports and rings.
#[derive(Default)]
pub struct BridgeRows {
    pub node_id: Mac,
    pub ports: Vec<BridgePortRows>,
    pub rings: Vec<RingRows>,
}

#[derive(Clone, Copy)]
pub struct BridgePortRows {
    pub interface: InterfaceId,
    pub address: Mac,
    /// Holds its own `PortState`, for the VLANs that no ring protects.
    pub state: Id<Selector>,
    /// Punts its link's CCMs.
    pub source: Id<PuntSource>,
}

/// By ring port. At the end of a sub-ring, port 1's source punts the virtual channel.
pub struct RingRows {
    pub states: [Id<Selector>; 2],
    pub sources: [Id<PuntSource>; 2],
    /// The ports of other rings that the virtual channel leaves by, each with its state.
    pub virtual_channel: Vec<(usize, Id<Selector>)>,
}

pub struct SharedRingRows {
    /// For the tunnels that pass through or end here. Holds [`Self::PROTECTION_OPEN`] and [`Self::switched`].
    pub transit: Id<Selector>,
    /// By egress and working direction. Each holds its route's `SEND_` bit, and [`Self::via_partner`].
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
    pub const fn via_partner(nth: usize) -> u16 {
        1 << (u16::BITS as usize - 1 - nth)
    }
}

const _: () =
    assert!(SharedRingRows::via_partner(SharedRing::MAX_INTERCONNECTIONS - 1) as u32 > Selector::SEND_SECOND);

/// The core's name for one of the model's interfaces.
pub(crate) fn interface_id(id: switchback_model::InterfaceId) -> InterfaceId {
    InterfaceId(id.0 as u8)
}
