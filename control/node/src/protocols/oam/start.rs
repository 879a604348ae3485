//! Starting OAM: from cold, after a reload, or from a checkpoint.
//!
//! A MEP that carries on keeps its session, timers and commands. Then every state is given again, from carrier upwards.
//! A machine ignores a state that it knows already, so only what is new or changed reacts.

use std::collections::HashMap;
use std::time::Duration;

use switchback_core::interface::InterfaceId;
use switchback_machines::oam::{Condition, Config};
use switchback_model::{Model, ServiceId};
use switchback_wire::Label;

use super::Oam;
use crate::entity::{KnownPeers, MaintenanceEntity, peer_key};
use crate::layout::interface_id;
use crate::protocols::{Changed, Context, OamId, Protocol, Saved};

/// How long peers may seem silent while new tables, which have received nothing, wait to replace the old.
const CHANGE_OVER: Duration = Duration::from_secs(1);

pub fn start(oam: &mut Oam, cx: &mut Context, saved: &mut Saved, mut old: Option<&mut Oam>) {
    let model = cx.model;
    if let Some(old) = &mut old {
        inherit(oam, cx, old, &mut saved.known_peers);
    } else if saved.is_warm {
        resume(oam, cx, saved);
    }
    for mep in &mut oam.meps {
        if !saved.known_peers.is_empty()
            && let Some(peer) = saved.known_peers.get(&peer_key(model, mep.entity))
        {
            mep.machine.restore_peer(cx.now, *peer);
        }
        if mep.condition.block_sent {
            mep.lock(&oam.parts, true);
        }
    }
    for (id, service) in (0..).map(ServiceId).zip(&model.services) {
        let mep = oam.mep_of(cx, MaintenanceEntity::Service(id));
        let is_locked = mep.is_some_and(|mep| oam.meps[mep.index()].condition.block_sent);
        cx.tables[cx.layout.services[id.index()].row].locked.set(is_locked);
        // A node that was killed may have left the port down.
        if mep.is_some() && service.follow_far_end {
            cx.changed(Changed::Oam(OamId::Hold(interface_id(service.interface))));
        }
    }
    for id in oam.ids() {
        oam.apply_condition(cx, id, Condition::default());
        oam.run_outputs(cx, id);
    }
    // The old locks go only once the new ones are on. A service's is a flag, which has been set above.
    if let Some(old) = &old {
        for mep in &old.meps {
            if mep.condition.block_sent && !matches!(mep.entity, MaintenanceEntity::Service(_)) {
                mep.lock(&old.parts, false);
            }
        }
    }
    for interface in 0..cx.carrier.len() as u8 {
        oam.on_carrier(cx, InterfaceId(interface));
    }
    oam.loopbacks.restore_stale_bindings(cx, old.map(|old| &old.loopbacks));
    // These two have a slot even if they never change.
    for id in [OamId::Loopbacks, OamId::Hold(InterfaceId(0))] {
        cx.save(Changed::Oam(id), || oam.record(model, id));
    }
}

/// Takes over each MEP that is still wanted, and ends the checks of the others.
fn inherit(oam: &mut Oam, cx: &mut Context, old: &mut Oam, known_peers: &mut KnownPeers) {
    let (model, old_model) = (cx.model, &old.parts.model);
    let mut entities: Option<HashMap<_, _>> = None;
    for was in &mut old.meps {
        if let Some(id) = oam.by_source.get(&was.source) {
            oam.meps[id.index()].inherit(cx, was);
            continue;
        }
        let entities = entities.get_or_insert_with(|| {
            MaintenanceEntity::all(model).map(|entity| (WireKey::of(model, entity), entity)).collect()
        });
        // The entity may have lost its MEP, or have another name. If it is gone, the far end must find it failed, and
        // so is told nothing.
        let mut encapsulations = Vec::new();
        if let Some(&entity) = entities.get(&WireKey::of(old_model, was.entity)) {
            known_peers.insert(peer_key(model, entity), was.machine.known_peer());
            encapsulations.push(was.encapsulation.clone());
        }
        was.end_check(cx, &Config::default(), &encapsulations);
    }
    oam.attachments.restore(cx, &old.attachments.holds(old_model));
    oam.loopbacks.restore(cx, &old.loopbacks.transits(old_model));
}

fn resume(oam: &mut Oam, cx: &mut Context, saved: &mut Saved) {
    let heard = if saved.adopted { cx.now } else { cx.now + CHANGE_OVER };
    for mep in &mut oam.meps {
        let record = saved.checkpoint.meps.remove(&(mep.record_kind(), mep.entity.name(cx.model).into()));
        // The checkpoint is newer than the store on disk.
        if record.is_some() && !saved.known_peers.is_empty() {
            saved.known_peers.remove(&peer_key(cx.model, mep.entity));
        }
        mep.resume(cx, record, heard);
    }
    // The MEPs that are still locked count again as they start.
    for path in cx.layout.paths.values().flatten() {
        cx.tables[*path].locks.set(0);
    }
    oam.attachments.restore(cx, &saved.checkpoint.holds);
    oam.loopbacks.restore(cx, &saved.checkpoint.loopbacks);
}

/// What identifies an entity on the wire, which a new name doesn't change.
#[derive(PartialEq, Eq, Hash)]
enum WireKey<'a> {
    Label(Label),
    /// An interface, and a VLAN of it.
    Link(&'a str, Option<u16>),
}

impl<'a> WireKey<'a> {
    fn of(model: &'a Model, entity: MaintenanceEntity) -> Self {
        match entity {
            MaintenanceEntity::Section(port) => {
                Self::Link(&model[model[port].interface].name, model[port].vlan)
            }
            MaintenanceEntity::BridgePort(_) => Self::Link(entity.name(model), None),
            MaintenanceEntity::Lsp(lsp) => Self::Label(model[lsp].in_label),
            MaintenanceEntity::Service(service) => Self::Label(model[service].in_label),
        }
    }
}
