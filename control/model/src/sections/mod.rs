//! Turns a node file into a [`Model`], one section to a module.
//!
//! To add a section, give [`Model`] a list for it, and call its reader from [`Draft::read`].

pub mod bridge;
pub mod ethernet_ring;
pub mod group;
pub mod hitless;
pub mod link_check;
pub mod metrics;
pub mod oam;
pub mod restconf;
pub mod service;
pub mod shared_ring;
pub mod snmp;

mod claims;
mod default_checks;
mod identifiers;
mod lsp;
mod nesting;
mod port;
mod series;
mod transit;

use std::collections::HashMap;
use std::path::Path;

use crate::limits::MAX_LABELS;
use crate::reader::{self, BadFile, Names, Place, Source, Table};
use crate::timers::Timers;
use crate::{Carrier, GroupId, LspId, Model, PortId, Settings};
use claims::Claims;
pub(crate) use series::COUNTED_KEYS;
use series::Series;
pub use series::VLANS;

impl Model {
    /// Reads and validates a node file.
    pub fn load(path: &Path) -> Result<Self, BadFile> {
        Self::read(&Source::open(path)?)
    }

    pub fn read(source: &Source) -> Result<Self, BadFile> {
        reader::read(source, |top| Some(Draft::read(top)))
    }
}

/// A model being read. Once the file has shown a problem, its indices may point anywhere.
struct Draft {
    model: Model,
    timers: Timers,
    claims: Claims,
    ports: Names<PortId>,
    /// LSPs and groups, which `over` can name, and transit LSPs, which it can't.
    paths: Names<Option<Carrier>>,
    shared_rings: shared_ring::RingNames,
    sessions: usize,
    hitless_services: usize,
    /// Every use of `over`, to check once all LSPs and groups are known.
    uses: Vec<nesting::Use>,
    /// Where each group names its working and its protection LSP.
    group_places: Vec<[Place; 2]>,
    domains: snmp::Indexes,
    /// The group that each working LSP stands for, once all groups are read.
    protected: HashMap<LspId, GroupId>,
}

impl Draft {
    fn read(top: &Table) -> Model {
        let settings = Settings::read(top);
        let mut draft = Self {
            timers: Timers { lab: settings.lab_timers },
            model: Model { settings, ..Model::default() },
            claims: Claims::default(),
            ports: Names::new("port"),
            paths: Names::new("LSP or group"),
            shared_rings: Names::new("shared ring"),
            sessions: 0,
            hitless_services: 0,
            uses: Vec::new(),
            group_places: Vec::new(),
            domains: HashMap::new(),
            protected: HashMap::new(),
        };
        top.each("port", |table| port::read(table, &mut draft));
        // An entry may name an LSP or a group that is written further down.
        draft.declare_paths(top, "lsp", |index| Carrier::Lsp(LspId(index)));
        draft.declare_paths(top, "group", |index| Carrier::Group(GroupId(index)));
        top.each("shared_ring", |table| shared_ring::read(table, &mut draft));
        top.each("lsp", |table| lsp::read(table, &mut draft));
        top.each("group", |table| group::read(table, &mut draft));
        draft.protected =
            draft.model.groups.iter().map(|group| group.working).zip((0..).map(GroupId)).collect();
        top.each("transit", |table| transit::read(table, &mut draft));
        let mut services = Names::new("service");
        top.each("service", |table| service::read(table, &mut draft, &mut services));
        bridge::read(top, &mut draft);
        draft.model.restconf = top.table("restconf", |table| Some(restconf::read(table)));
        draft.model.metrics = top.table("metrics", |table| Some(metrics::read(table)));
        draft.model.snmp = snmp::read(top);

        if top.is_sound() {
            nesting::check(top, &draft);
        }
        let mut model = Model { interfaces: draft.claims.into_interfaces(), ..draft.model };
        if top.is_sound() {
            default_checks::complete(&mut model);
        }
        model
    }

    fn declare_paths(&mut self, top: &Table, key: &'static str, carrier: fn(u32) -> Carrier) {
        let mut indices = 0..;
        top.preview(key, |table| {
            let series = Series::read(table, MAX_LABELS.saturating_sub(self.paths.count()));
            series.declare(table, &mut self.paths, indices.by_ref().map(|index| Some(carrier(index))));
        });
    }

    /// What the `over` key of an entry names, for each of its series. A group's working LSP stands for the
    /// group, so that what an LSP carries becomes protected when a group is made of it.
    fn over(&self, table: &Table, series: &Series, key: &'static str) -> Option<Vec<Carrier>> {
        table.get_with(key, |name: String| {
            if self.ports.get(&name).is_some() && self.paths.get(&name).is_none() {
                return Err(format!("{name:?} is a port; name an LSP or a group here"));
            }
            let protect = |carrier| match carrier {
                Carrier::Lsp(lsp) => self.protected.get(&lsp).map_or(carrier, |&group| Carrier::Group(group)),
                _ => carrier,
            };
            let found = series.find(&self.paths, &name)?;
            let carriers: Option<_> = found.into_iter().map(|carrier| carrier.map(protect)).collect();
            carriers
                .ok_or_else(|| format!("{name:?} only passes through this node; name an LSP that ends here"))
        })
    }

    /// What an entry names with `port`, `over` or `ring`, for each of its series.
    fn port_or_over(&self, table: &Table, series: &Series) -> Option<Vec<Carrier>> {
        if table.has("ring") {
            table.refuse(&["port", "over"], "contradicts `ring`; remove one of them");
            return Some(vec![Carrier::Ring(shared_ring::read_crossing(table, self)?); series.len()]);
        }
        match (table.has("port"), table.has("over")) {
            (true, true) => table.error("over", "contradicts `port`; remove one of them"),
            (false, false) => _ = table.required("port", "\"eth1\"` or `over = \"the-tunnel\""),
            _ => {}
        }
        let over = self.over(table, series, "over");
        let ports = table.get_with("port", |name: String| series.find(&self.ports, &name));
        ports.map(|ports| ports.into_iter().map(Carrier::Port).collect()).or(over)
    }
}
