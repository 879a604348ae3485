//! Where rows are kept: in `[[group]]` entries, and in notes of the node's store.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use switchback_config::Section;
use switchback_config::node::{self, Listed};
use switchback_config::value::{Name, Number, read_text};
use switchback_model::LspId;
use switchback_model::configuration::{Configuration, Edit, Storage};

use super::row::{Row, StorageType};
use super::{ALL_NOTIFICATIONS, Member, Rows};
use crate::value::dotted;

// The tables of notes. Each name ends in the version of its format.
const MEGS: &str = "snmp-meg/1";
const MES: &str = "snmp-me/1";
const MEMBERS: &str = "snmp-member/1";
const DOMAINS: &str = "snmp-domain/1";
const ENABLED: &str = "snmp-enabled/1";

fn load_notes<const N: usize, T: DeserializeOwned>(
    configuration: &Configuration,
    table: &str,
) -> BTreeMap<[u32; N], T> {
    let notes = configuration.overlay().notes(table).filter_map(|(key, value, _)| {
        let numbers: Vec<_> = key.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
        Some((numbers.try_into().ok()?, T::deserialize(value).ok()?))
    });
    notes.collect()
}

/// Makes `notes` all that a table has.
fn save_notes<'a, const N: usize, T: Serialize + 'a>(
    edit: &mut Edit,
    table: &str,
    notes: impl IntoIterator<Item = (&'a [u32; N], &'a T, StorageType)>,
) {
    for (key, _, _) in edit.before().overlay().notes(table) {
        edit.delete_note(table, key);
    }
    for (index, note, storage) in notes {
        let value = serde_json::to_value(note).expect("rows are plain data");
        edit.put_note(table, &dotted(index), value, storage.into());
    }
}

/// The rows that a manager has made.
fn made<const N: usize, R: Row>(
    rows: &BTreeMap<[u32; N], R>,
) -> impl Iterator<Item = (&[u32; N], &R, StorageType)> {
    let all = rows.iter().map(|(index, row)| (index, row, row.life().storage));
    all.filter(|(_, _, storage)| *storage != StorageType::ReadOnly)
}

impl Rows {
    pub(super) fn from_notes(configuration: &Configuration) -> Self {
        let from_the_start = configuration.model().snmp.as_ref().is_some_and(|snmp| snmp.notifications);
        let default = if from_the_start { ALL_NOTIFICATIONS } else { 0 };
        let mut rows = Self {
            megs: load_notes(configuration, MEGS),
            mes: load_notes(configuration, MES),
            domains: load_notes(configuration, DOMAINS),
            enabled: load_notes(configuration, ENABLED).remove(&[0]).unwrap_or(default),
            ..Self::default()
        };
        // A volatile MEG takes its MEs with it.
        rows.mes.retain(|index, _| rows.megs.contains_key(&[index[0]]));
        rows
    }

    /// Puts MEs into the domains that are there so far.
    pub(super) fn load_members(&mut self, configuration: &Configuration) {
        for (index, member) in load_notes::<3, Member>(configuration, MEMBERS) {
            if let Some(me) = self.mes.get_mut(&index)
                && (member.domain == 0 || self.domains.contains_key(&[member.domain]))
            {
                me.member = member;
            }
        }
    }

    /// Edits the configuration, of which `before` was read, into these rows. `formed` has the working and the
    /// protection LSP of each domain that gets new ones.
    pub(super) fn store(mut self, before: &Self, formed: &BTreeMap<u32, [LspId; 2]>, edit: &mut Edit) {
        let model = edit.before().model();
        for (index, old) in &before.domains {
            if let Some(group) = &old.group
                && self.domains.get(index).is_none_or(|new| new.group.is_none())
            {
                edit.delete(Section::Group, group, Storage::NonVolatile);
            }
        }
        for (index, domain) in &mut self.domains {
            let paths = formed.get(&index[0]);
            if paths.is_some() {
                domain.keys.snmp_index = Some(Number(index[0]));
                domain.group.get_or_insert_with(|| group_name(edit, index[0], &domain.name));
            }
            if let Some(group) = &domain.group
                && (paths.is_some() || before.domains.get(index) != Some(domain))
            {
                domain.keys.snmp_name = read_text(&domain.name).ok().filter(|_| domain.name != *group);
                let old = edit.before().entry(Section::Group, group);
                let mut entry = old.and_then(|old| node::Group::of(&old.entry).cloned()).unwrap_or_default();
                (entry.name, entry.settings) = (group.as_str().into(), domain.keys.clone());
                if let Some(paths) = paths {
                    [entry.working, entry.protection] = paths.map(|lsp| model[lsp].name.as_str().into());
                }
                edit.put(entry, domain.life.storage.into());
            }
        }

        let is_running = |domain| self.domains.get(&[domain]).is_some_and(|domain| domain.group.is_some());
        let members =
            self.mes.iter().filter(|(_, me)| me.member != Member::default() && !is_running(me.member.domain));
        save_notes(edit, MEMBERS, members.map(|(index, me)| (index, &me.member, me.life.storage)));
        save_notes(edit, MEGS, made(&self.megs));
        save_notes(edit, MES, made(&self.mes));
        save_notes(edit, DOMAINS, made(&self.domains).filter(|(_, domain, _)| domain.group.is_none()));
        if self.enabled != before.enabled {
            save_notes(edit, ENABLED, [(&[0], &self.enabled, StorageType::NonVolatile)]);
        }
    }
}

/// The domain's name if that can be a group's and is free, or else one made of its index.
fn group_name(edit: &Edit, index: u32, name: &str) -> String {
    let exists = |name: &str| {
        let sections =
            [Section::Group, Section::Lsp, Section::Transit, Section::SharedRing, Section::EthernetRing];
        sections.into_iter().any(|section| edit.entry(section, name).is_some())
    };
    // `office` would hide the series `office-1`, `office-2`, ... from the entries that name it.
    let is_free = |name: &String| !exists(name) && !exists(&format!("{name}-1"));
    let own = name.parse::<Name>().ok().map(|name| name.to_string());
    let numbered = (2..).map(|attempt| format!("domain-{index}.{attempt}"));
    let mut names = own.into_iter().chain([format!("domain-{index}")]).chain(numbered);
    names.find(is_free).expect("the names never end")
}
