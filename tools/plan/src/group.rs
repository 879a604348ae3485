//! `[[group]]`: linear protection between two nodes, by a working and a protection route.

use switchback_model::limits::MAX_GROUPS;
use switchback_model::reader::{Name, Names, Table};
use switchback_model::sections::group::read_config;

use crate::lsp::{Lsp, Oam};
use crate::network::Network;

pub(crate) struct Groups {
    pub names: Names<usize>,
    /// `None` for a group that has errors.
    pub list: Vec<Option<Group>>,
}

pub(crate) struct Group {
    pub name: String,
    pub count: Option<u32>,
    /// Both routes run the same way.
    pub working: Vec<usize>,
    pub protection: Vec<usize>,
    /// Otherwise the lab lays the two LSPs, and leaves the group to a manager.
    pub created: bool,
}

impl Group {
    /// What the node files put a service on.
    pub fn carrier(&self) -> String {
        if self.created { self.name.clone() } else { format!("{}-working", self.name) }
    }
}

pub(crate) fn read_all(top: &Table, network: &mut Network) -> Groups {
    let mut groups = Groups { names: Names::new("group"), list: Vec::new() };
    top.each("group", |table| {
        let name = table.get(table.required("name", "\"office\"")).map(|Name(name)| name);
        let name = name.filter(|name| groups.names.declare(table, "name", name, groups.list.len()).is_some());
        groups.list.push(read(table, network, name));
    });
    groups
}

fn read(table: &Table, network: &mut Network, name: Option<String>) -> Option<Group> {
    let count = table.number("count", 1..=MAX_GROUPS as u32);
    let working = table.get_with(table.required("working", "\"a-w-z\""), |text: String| network.route(&text));
    let protection = table.get_with(table.required("protection", "\"a-p-z\""), |text: String| {
        let route = network.route(&text)?;
        let Some(working) = &working else { return Ok(route) };
        let ends = ends(working);
        let names = network.names(&ends).join(" and ");
        oriented(&route, ends)
            .ok_or_else(|| format!("{text:?} ends elsewhere than the working path; join {names}"))
    });
    let (_, settings) = table.capture(|| read_config(table, network.timers));
    let oam = Oam::read(table, network.timers).unwrap_or_else(|| network.oam.clone());

    let created = table.get("create").unwrap_or(true);
    let (_, index) = table.capture(|| table.number("snmp_index", 1..=u32::MAX));
    if let Some((key, _)) = settings.iter().chain(&index).next().filter(|_| !created) {
        table.error(key, "has no use with `create = false`; set it when you create the group");
    }

    let group = Group { name: name?, count, working: working?, protection: protection?, created };
    let [working, protection] =
        [("working", &group.working), ("protection", &group.protection)].map(|(role, route)| {
            let name = format!("{}-{role}", group.name);
            Lsp { name: &name, count, route, over: &[], oam: &oam }.write(network);
            name
        });
    let settings = [settings, index].concat().into();
    for node in ends(&group.working).into_iter().filter(|_| created) {
        let entry = network.nodes[node].file.add_named("[[group]]", &group.name, count);
        entry.set("working", working.as_str()).set("protection", protection.as_str()).set_all(&settings);
    }
    Some(group)
}

pub(crate) fn ends(route: &[usize]) -> [usize; 2] {
    [route[0], route[route.len() - 1]]
}

/// The route from the first of `wanted` to the second, if those are its ends.
pub(crate) fn oriented(route: &[usize], wanted: [usize; 2]) -> Option<Vec<usize>> {
    let backwards = route.iter().rev().copied().collect();
    [route.to_vec(), backwards].into_iter().find(|route| ends(route) == wanted)
}
