//! A lab's `oam` tables, to which it adds the identifiers of each path's two ends.

use std::time::Duration;

use switchback_config::file::Table;
use switchback_config::lab;
use switchback_config::node::{self, NodeFile, OamSettings};
use switchback_config::value::{MegName, Number, Time, U32};
use switchback_machines::oam::{BfdConfig, Continuity};
use switchback_model::resolve::{self, Timers};

use crate::lock::Series;

#[derive(Clone)]
pub(crate) struct Oam {
    settings: OamSettings,
    continuity: Continuity,
}

impl Default for Oam {
    fn default() -> Self {
        Self { settings: OamSettings::default(), continuity: Continuity::Bfd(BfdConfig::default()) }
    }
}

/// One end of one member of a series of paths.
pub(crate) struct PathEnd<'a> {
    pub own: &'a NodeFile,
    pub peer: &'a NodeFile,
    pub is_first: bool,
    /// The numbers that tell the members from all other paths.
    pub numbers: &'a Series,
    pub member: u32,
}

impl Oam {
    /// The `oam` table of `parent`, if it has one.
    pub fn of(parent: Table, keys: &Option<lab::Oam>, timers: Timers) -> Option<Self> {
        let settings = keys.clone()?.settings;
        Some(Self {
            continuity: resolve::oam::config(parent.table("oam"), &settings, timers).continuity,
            settings,
        })
    }

    /// The same, but checking no more often than every `interval`.
    pub fn no_faster_than(&self, interval: Duration) -> Self {
        let own = match self.continuity {
            Continuity::Bfd(bfd) => Some(bfd.interval),
            Continuity::Ccm(ccm) => Some(ccm.period.duration()),
            Continuity::Off => None,
        };
        let interval = own.map(|own| Time(own.max(interval)));
        Self { settings: OamSettings { interval, ..self.settings.clone() }, continuity: self.continuity }
    }

    /// A node's `oam` table. `ids` makes the layer's identifiers of the path's number.
    pub fn at<Ids: Default>(&self, end: PathEnd, ids: impl FnOnce(u32) -> Ids) -> Box<node::Oam<Ids>> {
        let mut oam = node::Oam {
            settings: self.settings.clone(),
            peer_node_id: end.peer.node_id,
            peer_global_id: foreign_global_id(end.own, end.peer),
            ids: ids(end.numbers.at(end.member)),
            ..node::Oam::default()
        };
        if let Continuity::Ccm(_) = self.continuity {
            // The members of a count share a MEG ID, and their MEP IDs count up.
            let meps = if end.is_first { [1, 2] } else { [2, 1] };
            [oam.mep_id, oam.peer_mep_id] =
                meps.map(|first| Some(Number((first + end.member).try_into().unwrap_or(u16::MAX))));
            oam.meg_id = meg_id(end.numbers.at(0));
        }
        Box::new(oam)
    }
}

/// The `global_id` of `other`, if `own` has another.
pub(crate) fn foreign_global_id(own: &NodeFile, other: &NodeFile) -> Option<U32> {
    let [own, other] = [own, other].map(|file| file.settings.global_id.unwrap_or_default());
    (own != other).then_some(other)
}

pub(crate) const MEG_PREFIX: &str = "icc:SWBLAB";

/// The MEG ID of the CCMs on the path that has this number.
pub(crate) fn meg_id(number: u32) -> Option<MegName> {
    format!("{MEG_PREFIX}{number:07}").parse().ok()
}
