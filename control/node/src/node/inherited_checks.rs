//! Carrying end points over a reload or a warm restart, and ending those that are no longer wanted.

use std::collections::HashMap;

use switchback_machines::Time;
use switchback_machines::oam::{self, KnownPeer, Mep, Output, Slot};
use switchback_model::Model;
use switchback_tables::{OamTxRequest, Outgoing};
use switchback_wire::Label;

use super::end_points::EndPoint;
use super::{MaintenanceEntity, MepId, Node, peer_key};

/// What a far end knows a path by, which a new name doesn't change.
#[derive(PartialEq, Eq, Hash)]
enum PathKey<'a> {
    Label(Label),
    /// An interface, and a VLAN of it.
    Link(&'a str, Option<u16>),
}

impl<'a> PathKey<'a> {
    fn of(model: &'a Model, path: MaintenanceEntity) -> Self {
        match path {
            MaintenanceEntity::Section(port) => {
                Self::Link(&model[model[port].interface].name, model[port].vlan)
            }
            MaintenanceEntity::BridgePort(_) => Self::Link(path.name(model), None),
            MaintenanceEntity::Lsp(lsp) => Self::Label(model[lsp].in_label),
            MaintenanceEntity::Service(service) => Self::Label(model[service].in_label),
        }
    }
}

impl Node {
    /// Takes over each end point that is still wanted, and silences the others.
    pub(super) fn inherit_end_points(&mut self, now: Time, old: &mut Self) {
        let (model, mut paths) = (self.model.clone(), None);
        let index_paths = || {
            MaintenanceEntity::all(&model)
                .map(|path| (PathKey::of(&model, path), path))
                .collect::<HashMap<_, _>>()
        };
        for was in &mut old.end_points {
            let Some(&id) = self.listeners.get(&was.point) else {
                // The path may have lost its end point, or have another name. If it is gone, its far end must find it failed.
                let remains = paths.get_or_insert_with(index_paths).get(&PathKey::of(&old.model, was.path));
                self.known_peers.extend(remains.map(|path| (peer_key(&model, *path), was.mep.known_peer())));
                was.mep.end_check(&oam::Config::default());
                self.close_check(was, &Vec::from_iter(remains.map(|_| was.head.clone())));
                continue;
            };
            let end = &self.end_points[id.index()];
            if end.config != was.config {
                // After a change of labels, either way may be the only one that works.
                let mut heads = vec![was.head.clone(), end.head.clone()];
                heads.dedup();
                was.mep.end_check(&end.config);
                self.close_check(was, &heads);
                was.mep.reconfigure(now, &self.end_points[id.index()].config);
            }
            let end = &mut self.end_points[id.index()];
            std::mem::swap(&mut end.mep, &mut was.mep);
            (end.condition, end.repetitions) = (was.condition, std::mem::take(&mut was.repetitions));
            if end.head != was.head {
                let repeated = Slot::ALL.into_iter().filter(|slot| end.repetitions[*slot as usize].is_some());
                self.outbox.oam_tx.extend(repeated.map(|slot| end.repeat(slot)));
            }
        }
    }

    /// Takes back this node's locks, once its successor has put on its own.
    pub(super) fn release_locks(&self) {
        for end in self.end_points.iter().filter(|end| end.condition.block_sent) {
            if !matches!(end.path, MaintenanceEntity::Service(_)) {
                self.lock(end.path, false);
            }
        }
    }

    /// Does what an end point asks as its check ends, and sends its last messages by `heads`.
    fn close_check(&mut self, was: &mut EndPoint, heads: &[Outgoing]) {
        while let Some(output) = was.mep.poll_output() {
            match output {
                Output::Repeat { slot, .. } if was.repetitions[slot as usize].take().is_some() => {
                    self.outbox.oam_tx.push_back(was.repeat(slot));
                }
                Output::Expect { slot, .. } => {
                    self.tables[was.point].patterns[slot as usize].expect(&[], &[])
                }
                Output::Send(message) => {
                    self.outbox
                        .oam_tx
                        .extend(heads.iter().map(|head| OamTxRequest::Send(head.followed_by(&message))));
                }
                _ => {}
            }
        }
    }

    /// Takes up the last daemon's end point, if there was one.
    pub(super) fn resume_end_point(
        &mut self,
        now: Time,
        id: MepId,
        saved: Option<(Mep, KnownPeer)>,
        heard: Time,
    ) {
        let end = &mut self.end_points[id.index()];
        let Some((mut mep, known)) = saved else {
            return self.tables[end.point].patterns.iter().for_each(|pattern| pattern.expect(&[], &[]));
        };
        // The journal is newer than the store.
        if !self.known_peers.is_empty() {
            self.known_peers.remove(&peer_key(&self.model, end.path));
        }
        end.condition = mep.condition();
        mep.resume(now, heard, known, &end.config);
        end.mep = mep;
    }
}
