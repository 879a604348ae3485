//! What only one entry may have: a label, an interface's role, a VLAN of an interface.

use std::collections::HashMap;
use std::hash::Hash;

use switchback_wire::Label;
use switchback_wire::oam::MepId;

use crate::limits::{MAX_INTERFACES, MAX_LABELS};
use crate::reader::{Place, Table};
use crate::{Carrier, Interface, InterfaceId, Role};

/// `IFNAMSIZ`, less the terminator.
const MAX_INTERFACE_NAME: usize = 15;

/// Who has taken what. Each method reports a clash, and then returns `None`.
#[derive(Default)]
pub(super) struct Claims {
    in_labels: HashMap<Label, Place>,
    out_labels: HashMap<(Carrier, Label), Place>,
    vlans: HashMap<(InterfaceId, Option<u16>), Place>,
    mep_ids: HashMap<MepId, Place>,
    interfaces: Vec<(Interface, Place)>,
}

impl Claims {
    /// How many more incoming labels the node can hold.
    pub fn label_room(&self) -> usize {
        MAX_LABELS.saturating_sub(self.in_labels.len())
    }

    /// Claims an entry's `in_label` in the node's one label space.
    pub fn in_labels(&mut self, table: &Table, labels: Vec<Label>) -> Option<Vec<Label>> {
        self.labels(table, "in_label", labels.iter().copied()).map(|()| labels)
    }

    /// Claims incoming labels that `key` stands for.
    pub fn labels(&mut self, table: &Table, key: &str, labels: impl Iterator<Item = Label>) -> Option<()> {
        claim(&mut self.in_labels, table, key, labels, |label, line| {
            format!("duplicate label {label}, also {line}; a node has one label space, so pick another")
        })
    }

    /// Claims an entry's `out_label` on its carriers, since the far end couldn't tell two alike apart.
    pub fn out_labels(&mut self, table: &Table, over: &[Carrier], labels: &[Label]) -> Option<()> {
        let pairs = over.iter().copied().zip(labels.iter().copied());
        let pairs = pairs.filter(|(_, label)| *label >= Label::FIRST_UNRESERVED);
        claim(&mut self.out_labels, table, "out_label", pairs, |(_, label), line| {
            format!("duplicate label {label}, also sent the same way {line}; pick another")
        })
    }

    pub fn vlans(&mut self, table: &Table, interface: InterfaceId, vlans: &[Option<u16>]) -> Option<()> {
        let key = if table.has("vlan") { "vlan" } else { "interface" };
        let name = &self.interfaces[interface.index()].0.name;
        let pairs = vlans.iter().map(|&vlan| (interface, vlan));
        claim(&mut self.vlans, table, key, pairs, |(_, vlan), line| match vlan {
            Some(vlan) => format!("VLAN {vlan} of {name} is already used {line}; pick another"),
            None => format!("{name} is already used without a VLAN {line}; give each entry its own `vlan`"),
        })
    }

    /// Claims end points' identifiers, since verification can't tell two paths with the same one apart.
    pub fn mep_ids(&mut self, table: &Table, key: &str, ids: impl Iterator<Item = MepId>) -> Option<()> {
        claim(&mut self.mep_ids, table, key, ids, |id, line| {
            format!("duplicate end point {id}, also {line}; give each path its own numbers")
        })
    }

    /// Finds or adds the interface that `key` names.
    pub fn interface(&mut self, table: &Table, key: &str, name: &str, role: Role) -> Option<InterfaceId> {
        let index = self.interfaces.iter().position(|(known, _)| known.name == name);
        let problem = match index.map(|index| (index, &self.interfaces[index])) {
            Some((index, (known, _))) if known.role == role => return Some(InterfaceId(index as u32)),
            Some((_, (known, place))) => {
                let (role, line) = (known.role, table.line(*place));
                format!("{name} is a {role} interface {line}, and can have only one role; use another")
            }
            None if !is_interface_name(name) => format!(
                "{name:?} can't be a Linux interface, whose name has up to {MAX_INTERFACE_NAME} characters \
                 and no `/`, `:` or space; set `interface` to one that `ip link` lists"
            ),
            None if self.interfaces.len() == MAX_INTERFACES => {
                format!("a node has at most {MAX_INTERFACES} interfaces; share them by VLAN")
            }
            None => {
                self.interfaces.push((Interface { name: name.into(), role }, table.place(key)));
                return Some(InterfaceId(self.interfaces.len() as u32 - 1));
            }
        };
        table.error(key, problem);
        None
    }

    pub fn into_interfaces(self) -> Vec<Interface> {
        self.interfaces.into_iter().map(|(interface, _)| interface).collect()
    }
}

pub(super) fn is_interface_name(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_graphic() && c != '/' && c != ':';
    (1..=MAX_INTERFACE_NAME).contains(&name.len()) && name.chars().all(allowed)
}

fn claim<K: Copy + Eq + Hash>(
    taken: &mut HashMap<K, Place>,
    table: &Table,
    key: &str,
    wanted: impl Iterator<Item = K>,
    clash: impl FnOnce(K, String) -> String,
) -> Option<()> {
    let place = table.place(key);
    for item in wanted {
        if let Some(first) = taken.insert(item, place) {
            table.error(key, clash(item, table.line(first)));
            return None;
        }
    }
    Some(())
}
