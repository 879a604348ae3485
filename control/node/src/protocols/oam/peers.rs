//! What the MEPs have learned of their peers, as it is kept for a cold start.

use switchback_machines::oam::KnownPeer;
use switchback_model::Model;

use crate::entity::{KnownPeers, MaintenanceEntity, peer_key};

/// Those of `known` whose paths the model still has.
pub fn retain(mut known: KnownPeers, model: &Model) -> KnownPeers {
    if known.is_empty() {
        return known;
    }
    let may_have_peer = |entity: &MaintenanceEntity| {
        matches!(entity, MaintenanceEntity::BridgePort(_)) || entity.oam(model).is_some()
    };
    let keys = MaintenanceEntity::all(model).filter(may_have_peer).map(|entity| peer_key(model, entity));
    keys.filter_map(|key| known.remove_entry(&key)).collect()
}

/// Notes what a MEP reports of its peer. If that is a change, it returns the text of an event.
pub fn update(
    known: &mut KnownPeers,
    model: &Model,
    entity: MaintenanceEntity,
    peer: KnownPeer,
) -> Option<String> {
    if peer.is_empty() && known.is_empty() {
        return None;
    }
    let key = peer_key(model, entity);
    let before = if peer.is_empty() { known.remove(&key) } else { known.insert(key, peer) };
    let before = before.unwrap_or_default();
    let mut changes = Vec::new();
    if before.armed != peer.armed {
        changes.push(if peer.armed { "check armed".into() } else { String::from("check disarmed") });
    }
    if before.learned != peer.learned {
        changes
            .push(peer.learned.map_or("peer forgotten".into(), |peer| format!("peer learned: {}", peer.id)));
    }
    (!changes.is_empty()).then(|| changes.join("; "))
}
