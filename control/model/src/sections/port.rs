//! `[[port]]`: a link to a neighbour.

use switchback_wire::Mac;

use super::identifiers::Layer;
use super::{Draft, Series, oam};
use crate::limits::MAX_PORTS;
use crate::reader::Table;
use crate::{BridgePort, Port, PortId, Role};

const NEEDS_VLAN: &str = "is part of a VLAN tag; add `vlan`, or remove it";

pub(super) fn read(table: &Table, draft: &mut Draft) {
    let series = Series::read(table, MAX_PORTS.saturating_sub(draft.ports.count()));
    let first = draft.ports.count() as u32;
    series.declare(table, &mut draft.ports, (first..).map(PortId));

    let key = if table.has("interface") { "interface" } else { "name" };
    let interface =
        table.get(key).and_then(|name: String| draft.claims.interface(table, key, &name, Role::Network));
    let vlans = series.vlans(table);
    let tpid = read_tpid(table);
    let priority = table.number("priority", 0..=7).unwrap_or(0);
    if !table.has("vlan") {
        table.refuse(&["priority"], NEEDS_VLAN);
    }
    let next_hop = next_hop(table);
    let oam_queue = table.get("oam_queue").unwrap_or(false);
    let numbers = series.numbers(table, "if_num", 1..=u32::MAX);
    let oam = oam::read(table, draft, &series, Layer::Section);

    let (Some(interface), Some(vlans), Some(next_hop)) = (interface, vlans, next_hop) else { return };
    draft.claims.vlans(table, interface, &vlans);
    for (position, ((name, vlan), oam)) in series.names().zip(vlans).zip(oam).enumerate() {
        let if_num = numbers.as_ref().map(|numbers| numbers[position]);
        if if_num.is_some() && oam.as_ref().is_some_and(|oam| oam.meg.is_some()) {
            return table.error("if_num", "is in the port's `oam` too; remove it here");
        }
        draft.model.ports.push(Port {
            name,
            interface,
            vlan,
            tpid,
            priority,
            next_hop,
            if_num,
            oam_queue,
            oam,
        });
    }
}

/// Reads the EtherType of an entry's VLAN tag.
pub(super) fn read_tpid(table: &Table) -> u16 {
    let tpid = table.get_with("tpid", |tpid| match tpid {
        _ if !table.has("vlan") => Err(NEEDS_VLAN.into()),
        BridgePort::CUSTOMER_TAG | BridgePort::SERVICE_TAG => Ok(tpid),
        _ => Err(format!("{tpid:#06x} is not a VLAN tag; use 0x8100 (802.1Q) or 0x88a8 (802.1ad)")),
    });
    tpid.unwrap_or(BridgePort::CUSTOMER_TAG)
}

fn next_hop(table: &Table) -> Option<Mac> {
    let address = table.get("next_hop");
    match (table.has("next_hop"), table.get("point_to_point")) {
        (true, Some(true)) => {
            table.error("next_hop", "contradicts `point_to_point = true`; remove one of them")
        }
        (true, _) => return address,
        (false, Some(true)) => return Some(Mac::MPLS_TP_POINT_TO_POINT),
        (false, _) => {
            table.required(
                "next_hop",
                "\"02:00:5e:00:00:01\"` with the neighbour's MAC, or set `point_to_point = true",
            );
        }
    }
    None
}
