//! What a node writes down for its next daemon, and taking that up again: a warm restart.
//!
//! Each machine is saved whole under its name, when its status is reported. So a command is saved before it is
//! confirmed, and a switch never waits for it. Only a G.8032 ring is saved at once, before its messages leave: a
//! ring that woke in an older state than it had announced could open a port that others count on.
//!
//! A machine's fields are the format, which the release before must be able to read if an upgrade fails. So what is new
//! follows the record, where an older reader doesn't look and an older writer leaves nothing.
//!
//! Times are those of the monotonic clock, which runs for as long as the pins last.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_core::interface::InterfaceId;
use switchback_machines::oam::{Continuity, KnownPeer, Mep};
use switchback_machines::rps::{Rps, Sides};
use switchback_machines::{Time, erps, linear};
use switchback_model::{GroupId, SharedRingId};
use switchback_tables::CheckpointStore;

use super::attachments::Hold;
use super::{Changed, MaintenanceEntity, MaintenancePoint, Node};

/// How long peers may seem silent while new tables, which have heard nobody, wait to replace the old.
const CHANGE_OVER: Duration = Duration::from_secs(1);

// The most bytes of each kind of record, besides its name.
const GROUP_ROOM: usize = 320;
const PLAIN_END_POINT_ROOM: usize = 640;
const ROOM: usize = 1024;
/// The slots of the two lists come first, and then the rings', the groups' and the end points'.
const LISTS: usize = 2;

#[derive(Serialize, Deserialize)]
enum Record<'a> {
    /// By interface.
    Holds(Vec<(String, Hold)>),
    /// Each transit LSP and its side.
    Loopbacks(Vec<(String, usize)>),
    /// With its ports' names.
    EthernetRing(&'a str, Vec<String>, Cow<'a, erps::Ring>),
    SharedRing(&'a str, Cow<'a, Rps>, Sides<Option<bool>>),
    Group(&'a str, Cow<'a, linear::Group>),
    /// With the kind of its path. Its [`KnownPeer`] follows the record.
    EndPoint(u8, &'a str, Cow<'a, Mep>),
}

impl Record<'_> {
    /// Writes it, and what follows it, to the start of `room`.
    fn write<'a>(&self, room: &'a mut [u8]) -> postcard::Result<&'a mut [u8]> {
        match self {
            Self::EndPoint(.., mep) => postcard::to_slice(&(self, mep.known_peer()), room),
            _ => postcard::to_slice(self, room),
        }
    }
}

/// The machines of the last daemon, by name.
#[derive(Default)]
pub struct Checkpoint {
    holds: Vec<(String, Hold)>,
    loopbacks: Vec<(String, usize)>,
    pub(super) ethernet_rings: HashMap<(String, Vec<String>), erps::Ring>,
    pub(super) shared_rings: HashMap<String, (Rps, Sides<Option<bool>>)>,
    pub(super) groups: HashMap<String, linear::Group>,
    end_points: HashMap<(u8, String), (Mep, KnownPeer)>,
}

impl Checkpoint {
    /// A running daemon hands over only to a binary with its own version, so no field of a record may change.
    pub const VERSION: u64 = 1;

    /// A later record replaces an earlier one of the same machine. A machine without one starts from cold.
    pub fn read(records: &[Vec<u8>]) -> Self {
        let mut memory = Self::default();
        for (record, rest) in records.iter().filter_map(|bytes| postcard::take_from_bytes(bytes).ok()) {
            match record {
                Record::Holds(holds) => memory.holds = holds,
                Record::Loopbacks(loopbacks) => memory.loopbacks = loopbacks,
                Record::EthernetRing(name, ports, ring) => {
                    memory.ethernet_rings.insert((name.into(), ports), ring.into_owned());
                }
                Record::SharedRing(name, ring, failed) => {
                    memory.shared_rings.insert(name.into(), (ring.into_owned(), failed));
                }
                Record::Group(name, group) => drop(memory.groups.insert(name.into(), group.into_owned())),
                Record::EndPoint(kind, name, mep) => {
                    let known = postcard::from_bytes(rest).unwrap_or_default();
                    memory.end_points.insert((kind, name.into()), (mep.into_owned(), known));
                }
            }
        }
        memory
    }
}

impl Node {
    /// The room that each slot of [`Self::checkpoint_store`] needs.
    pub fn checkpoint_slot_sizes(&self) -> Vec<usize> {
        let rings = self.model.bridge.rings.len() + self.model.shared_rings.len();
        let groups = self.model.groups.iter().map(|group| GROUP_ROOM + group.name.len());
        let end_points = self.end_points.iter().map(|end| {
            let is_plain = end.path.oam(&self.model).is_some_and(|oam| {
                !(oam.loss
                    || oam.delay
                    || oam.degrade.is_some()
                    || matches!(oam.continuity, Continuity::Ccm(_)))
            });
            end.path.name(&self.model).len() + if is_plain { PLAIN_END_POINT_ROOM } else { ROOM }
        });
        let lists = [CheckpointStore::LONGEST; LISTS];
        lists.into_iter().chain(std::iter::repeat_n(ROOM, rings)).chain(groups).chain(end_points).collect()
    }

    /// What a complete journal would hold now, in the order of its slots.
    pub fn records(&self) -> Vec<Vec<u8>> {
        let any_interface = InterfaceId(0);
        let all = ([Changed::Hold(any_interface), Changed::Loopbacks].into_iter())
            .chain((0..self.bridge.rings.len()).map(Changed::EthernetRing))
            .chain((0..self.shared_rings.len() as u32).map(|id| Changed::SharedRing(SharedRingId(id))))
            .chain((0..self.groups.len() as u32).map(|id| Changed::Group(GroupId(id))))
            .chain(self.each_end_point().map(|(id, _)| Changed::Mep(id)));
        let mut room = [0; CheckpointStore::LONGEST];
        all.filter_map(|what| Some(self.record(what)?.1.write(&mut room).ok()?.to_vec())).collect()
    }

    /// Whether the record of loopbacks can take one more. With the longest names it is full a few short of the
    /// limit on their number.
    pub(super) fn can_save_loopback(&self, place: MaintenancePoint) -> bool {
        let MaintenancePoint::Transit(id, side) = place else { return true };
        let mut looped = self.looped_transits();
        looped.push((self.model[id].name.clone(), side));
        postcard::to_slice(&Record::Loopbacks(looped), &mut [0; CheckpointStore::LONGEST]).is_ok()
    }

    pub(super) fn save(&mut self, what: Changed) {
        let Some(mut journal) = self.checkpoint_store.take() else { return };
        if let Some((slot, record)) = self.record(what) {
            let mut room = [0; CheckpointStore::LONGEST];
            journal.write(slot, record.write(&mut room).unwrap_or_default());
        }
        self.checkpoint_store = Some(journal);
    }

    fn record(&self, what: Changed) -> Option<(usize, Record<'_>)> {
        let model = &self.model;
        let shared_rings = LISTS + model.bridge.rings.len();
        let groups = shared_rings + model.shared_rings.len();
        Some(match what {
            Changed::Hold(_) => {
                let holds = self.attachments.holds();
                (
                    0,
                    Record::Holds(
                        holds.map(|(id, hold)| (model.interfaces[id.index()].name.clone(), hold)).collect(),
                    ),
                )
            }
            Changed::Loopbacks => (1, Record::Loopbacks(self.looped_transits())),
            Changed::EthernetRing(index) => {
                let (name, ring) =
                    (&model.bridge.rings[index].name, Cow::Borrowed(&self.bridge.rings[index]));
                (LISTS + index, Record::EthernetRing(name, self.ring_port_names(index), ring))
            }
            Changed::SharedRing(id) => {
                let ring = &self.shared_rings[id.index()];
                (
                    shared_rings + id.index(),
                    Record::SharedRing(&model[id].name, Cow::Borrowed(&ring.machine), ring.failed),
                )
            }
            Changed::Group(id) => (
                groups + id.index(),
                Record::Group(&model[id].name, Cow::Borrowed(&self.groups[id.index()].machine)),
            ),
            Changed::Mep(id) => {
                let end = &self.end_points[id.index()];
                let (kind, name) = self.key_of(end.path);
                (
                    groups + model.groups.len() + id.index(),
                    Record::EndPoint(kind, name, Cow::Borrowed(&end.mep)),
                )
            }
            _ => return None,
        })
    }

    /// The kind and the name under which an end point is saved.
    fn key_of(&self, path: MaintenanceEntity) -> (u8, &str) {
        let kind = match path {
            MaintenanceEntity::Section(_) => 0,
            MaintenanceEntity::Lsp(_) => 1,
            MaintenanceEntity::Service(_) => 2,
            MaintenanceEntity::BridgePort(_) => 3,
        };
        (kind, path.name(&self.model))
    }

    pub(super) fn ring_port_names(&self, ring: usize) -> Vec<String> {
        let ports = self.model.bridge.rings[ring].ports.iter();
        ports.map(|port| MaintenanceEntity::BridgePort(*port).name(&self.model).into()).collect()
    }

    /// Starts in the place of a daemon that has ended, with its tables if they are `adopted`. Each machine that
    /// `memory` has, and whose settings allow it, carries on.
    pub fn resume(&mut self, now: Time, mut memory: Checkpoint, adopted: bool) {
        let heard = if adopted { now } else { now + CHANGE_OVER };
        for (id, path) in self.each_end_point().collect::<Vec<_>>() {
            let (kind, name) = self.key_of(path);
            self.resume_end_point(now, id, memory.end_points.remove(&(kind, name.into())), heard);
        }
        // The end points that are still locked say so again as they start.
        self.layout.paths.values().flatten().for_each(|path| self.tables[*path].locks.set(0));
        self.layout.services.iter().for_each(|service| self.tables[service.row].locked.set(false));

        for (name, hold) in &memory.holds {
            if let Some(id) = self.model.interfaces.iter().position(|interface| interface.name == *name) {
                self.inherit_hold(now, InterfaceId(id as u8), *hold);
            }
        }
        self.loop_transits(&memory.loopbacks);
        self.memory = memory;
        self.start(now, None);
        self.memory = Checkpoint::default();
    }
}
