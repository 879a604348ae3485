//! What the end points know of their peers: what to store of it, and what an operator should be told.

use switchback_api::snapshot::EventKind;
use switchback_machines::Time;
use switchback_machines::oam::{self, KnownPeer, Verification};

use super::State;
use crate::KnownPeers;
use crate::entity::{MaintenanceEntity, peer_key};

impl State {
    /// What is worth keeping for a cold start.
    pub fn known_peers(&self) -> &KnownPeers {
        &self.known_peers
    }

    /// Takes over what was known, of the paths that are still there.
    pub fn adopt_known_peers(&mut self, mut known: KnownPeers) {
        if !known.is_empty() {
            let paths = MaintenanceEntity::all(&self.model);
            let may_have_peer = |path: &MaintenanceEntity| {
                matches!(path, MaintenanceEntity::BridgePort(_)) || path.oam(&self.model).is_some()
            };
            let keys = paths.filter(may_have_peer).map(|path| peer_key(&self.model, path));
            self.known_peers = keys.filter_map(|key| known.remove_entry(&key)).collect();
        }
    }

    /// Logs what is new of an end point's peer. Says whether anything was.
    pub(super) fn note_peer(&mut self, now: Time, path: MaintenanceEntity, peer: KnownPeer) -> bool {
        if peer.is_empty() && self.known_peers.is_empty() {
            return false;
        }
        let key = peer_key(&self.model, path);
        let before =
            if peer.is_empty() { self.known_peers.remove(&key) } else { self.known_peers.insert(key, peer) };
        let before = before.unwrap_or_default();
        let mut changes = Vec::new();
        if before.armed != peer.armed {
            changes.push(if peer.armed { "check armed".into() } else { String::from("check disarmed") });
        }
        if before.learned != peer.learned {
            changes.push(
                peer.learned.map_or("peer forgotten".into(), |peer| format!("peer learned: {}", peer.id)),
            );
        }
        if !changes.is_empty() {
            self.record(now, EventKind::Mep(path.kind()), path.name(&self.model).into(), changes.join("; "));
        }
        !changes.is_empty()
    }

    /// The paths on which a fault could go unnoticed, or that wait for the operator.
    pub(super) fn peer_warnings(&self) -> impl Iterator<Item = String> {
        let warn = |applies: fn(&oam::Status) -> bool, text: fn(&str) -> String| {
            let mut paths = self.end_points.values().filter(|(_, status)| applies(status));
            let first = peer_key(&self.model, paths.next()?.0);
            let others = match paths.count() {
                0 => String::new(),
                more => format!("; so are {more} more, in `switchback show oam`"),
            };
            Some(text(&first) + &others)
        };
        let unmonitored = warn(
            |status| {
                status.state == oam::State::Unmonitored && status.ready && status.send_interval.is_some()
            },
            |path| {
                format!(
                    "{path} is unmonitored: no continuity check is heard, so a silent cut would go unnoticed"
                )
            },
        );
        let unverified = warn(
            |status| {
                status.verification == Some(Verification::Unverified)
                    && status.ready
                    && status.known_peer.own_id.is_some()
            },
            |path| {
                format!(
                    "{path} is unverified: its far end sends no MEP ID, so swapped fibres could go unnoticed"
                )
            },
        );
        let replaced = warn(
            |status| status.stranger.is_some() && status.learned_peer.is_some(),
            |path| {
                format!(
                    "{path} is blocked, since it leads to another far end than before (if that is meant, run: switchback command {path} accept-peer)"
                )
            },
        );
        [replaced, unmonitored, unverified].into_iter().flatten()
    }
}
