//! `[snmp]`, and the keys that place a group in MPLS-LPS-MIB.

use std::collections::HashMap;

use switchback_wire::Label;

use super::Series;
use crate::reader::Table;
use crate::settings::socket_path;
use crate::{Domain, Lsp, Snmp, derived_index};

/// mplsStdMIB (RFC 3811), under which the standard modules are served.
const MPLS_STD_MIB: [u32; 8] = [1, 3, 6, 1, 2, 1, 10, 166];
/// An OID has at most 128 numbers, and a ring's name takes up to 64 of them.
const MAX_ROOT: usize = 48;

pub(super) fn read(top: &Table) -> Option<Snmp> {
    top.table("snmp", |table| {
        let snmp = read_behaviour(table);
        let agentx_socket = table.get_with("agentx_socket", socket_path).unwrap_or(snmp.agentx_socket);
        Some(Snmp { agentx_socket, ..snmp })
    })
}

/// Reads the keys that a lab file has too.
pub fn read_behaviour(table: &Table) -> Snmp {
    let mut snmp = Snmp::default();
    table.set("read_only", &mut snmp.read_only);
    table.set("notifications", &mut snmp.notifications);
    snmp.ring_mib_root = table.get_with("ring_mib_root", root).unwrap_or(snmp.ring_mib_root);
    snmp
}

fn root(text: String) -> Result<Vec<u32>, String> {
    let numbers = text.strip_prefix('.').unwrap_or(&text).split('.').map(str::parse);
    match numbers.collect::<Result<Vec<u32>, _>>() {
        Ok(oid) if oid.starts_with(&MPLS_STD_MIB) || MPLS_STD_MIB.starts_with(&oid) => {
            Err("overlaps the standard MPLS modules; use a branch of your own under 1.3.6.1.4.1".into())
        }
        Ok(oid) if matches!(oid[..], [0..=2, 0..=39, ..]) && oid.len() <= MAX_ROOT => Ok(oid),
        _ => Err(format!(
            "{text:?} is not an OID; write up to {MAX_ROOT} numbers, as in \"1.3.6.1.4.1.32473.1\""
        )),
    }
}

/// The group that has each index: its name, and its working LSP's label.
pub(super) type Indexes = HashMap<u32, (String, Label)>;

/// What a `[[group]]` says of its rows.
pub(super) struct DomainKeys {
    indexes: Option<Vec<u32>>,
    name: Option<String>,
}

impl DomainKeys {
    pub fn read(table: &Table, series: &Series) -> Self {
        let name = table.get_with("snmp_name", |name: String| match name.len() {
            0..=Domain::MAX_NAME => Ok(name),
            _ => Err(format!("is too long; keep it to {} bytes", Domain::MAX_NAME)),
        });
        Self { indexes: series.numbers(table, "snmp_index", 1..=u32::MAX), name }
    }

    /// The row of the group at `position` in its series.
    pub fn claim(
        &self,
        table: &Table,
        position: usize,
        (group, working): (&str, &Lsp),
        taken: &mut Indexes,
    ) -> Domain {
        let index =
            self.indexes.as_ref().map_or(derived_index(working.in_label), |indexes| indexes[position]);
        // Two groups with one working LSP derive one index, and are refused for the LSP.
        if let Some((other, label)) = taken.insert(index, (group.into(), working.in_label))
            && label != working.in_label
        {
            table.error("snmp_index", format!("group {other:?} has index {index} already; pick another"));
        }
        Domain { index, name: self.name.clone() }
    }
}
