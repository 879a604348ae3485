//! The `oam` table of a bridge port, and the CCMs of a ring port that has none.

use std::time::Duration;

use switchback_machines::oam::{CcmConfig, Transport, stable_hash};
use switchback_wire::oam::ccm::MegId;

use super::{VLANS, oam};
use crate::reader::Table;
use crate::{InterfaceId, LinkCheck, Model};

const IDENTIFIERS: [&str; 3] = ["meg_id", "mep_id", "peer_mep_id"];
/// The MEG of every link that has no identifiers.
const DEFAULT_MEG: &str = "switchback-link";
/// The lowest, so that customers' OAM passes.
const DEFAULT_LEVEL: u8 = 0;

/// Reads the keys that a lab file has too, and leaves the identifiers blank. `None` is a check that is turned off.
pub fn read_behaviour(table: &Table) -> Option<LinkCheck> {
    let is_on = table.choice("continuity", &[("ccm", true), ("off", false)]).unwrap_or(true);
    let check = LinkCheck {
        vlan: table.number("vlan", VLANS),
        ccm: oam::read_ccm(table, Transport::Ethernet),
        default_interval: !table.has("interval"),
        hold_up: oam::read_hold_up(table),
    };
    if !is_on {
        let keys = ["interval", "level", "vlan", "hold_up"];
        table.refuse(&keys, "has no use with `continuity = \"off\"`; remove one of them");
    }
    is_on.then_some(check)
}

pub(super) fn read(table: &Table) -> Option<LinkCheck> {
    let Some(mut check) = read_behaviour(table) else {
        table.refuse(&IDENTIFIERS, "has no use with `continuity = \"off\"`; remove one of them");
        return None;
    };
    if IDENTIFIERS.iter().filter(|key| table.has(key)).count() > 0 {
        let read_mep = |key| table.number(key, CcmConfig::MEP_IDS);
        let (meg, local_mep, peer_mep) = oam::read_ccm_ids(table, "\"icc:ABCDEFLINK001\"", read_mep)?;
        check.ccm = CcmConfig { meg, local_mep, peer_mep, ..check.ccm };
    } else if !table.has("level") {
        check.ccm.level = DEFAULT_LEVEL;
    }
    Some(check)
}

/// Gives a check to each ring port but the `unchecked`, and names every end that has no identifiers.
pub(super) fn complete(model: &mut Model, unchecked: &[InterfaceId]) {
    let meg: MegId = DEFAULT_MEG.parse().expect("it is an IEEE association's name");
    for (index, port) in model.bridge.ports.iter_mut().enumerate() {
        let rings = || model.bridge.rings.iter().filter(|ring| ring.ports.contains(&index));
        if rings().next().is_some() && !unchecked.contains(&port.interface) {
            let ccm = CcmConfig {
                transport: Transport::Ethernet,
                period: CcmConfig::DEFAULT_PERIOD,
                level: DEFAULT_LEVEL,
                meg,
                local_mep: 0,
                peer_mep: CcmConfig::ANY_PEER,
            };
            port.check.get_or_insert(LinkCheck {
                vlan: None,
                ccm,
                default_interval: true,
                hold_up: Duration::ZERO,
            });
        }
        let Some(check) = port.check.as_mut().filter(|check| !check.has_identifiers()) else { continue };
        // A neighbour without a check would flood the CCMs in a VLAN that the link carries, and drops them in another.
        let is_carried = |vlan: &u16| {
            port.vlans.0.contains(vlan)
                || rings().any(|ring| ring.raps_vlan == *vlan || ring.vlans.0.contains(vlan))
        };
        check.vlan = check.vlan.or(VLANS.rev().find(|vlan| !is_carried(vlan)));
        // In another VLAN or at another level it is another end point.
        let name = format!("{} {:?}", model.settings.name, check.vlan);
        let number = stable_hash(name.as_bytes()) % u32::from(*CcmConfig::MEP_IDS.end());
        check.ccm = CcmConfig { meg, local_mep: number as u16 + 1, ..check.ccm };
    }
}
