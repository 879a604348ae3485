//! The `oam` table of a bridge port, and the CCMs of a ring port that has none.

use std::time::Duration;

use switchback_config::file::Table;
use switchback_config::limits::VLANS;
use switchback_config::node::{self, LinkCheckSettings, LinkContinuity};
use switchback_config::refuse;
use switchback_config::value::Given;
use switchback_machines::oam::{CcmConfig, Transport, stable_hash};
use switchback_wire::oam::ccm::MegId;

use super::oam::{self, CHECK_IS_OFF};
use crate::{InterfaceId, LinkCheck, Model};

/// The MEG of every link that has no identifiers.
const DEFAULT_MEG: &str = "switchback-link";
/// The lowest, so that customers' OAM passes.
const DEFAULT_LEVEL: u8 = 0;

/// A check whose identifiers are left blank. `None` is one that is turned off.
pub fn unnamed(table: Table, keys: &LinkCheckSettings) -> Option<LinkCheck> {
    if keys.continuity == Some(LinkContinuity::Off) {
        refuse!(table, keys, [interval, level, vlan, hold_up], CHECK_IS_OFF);
        return None;
    }
    Some(LinkCheck {
        vlan: keys.vlan.get(),
        ccm: oam::ccm(table, Transport::Ethernet, keys.interval, keys.level),
        default_interval: keys.interval.is_none(),
        hold_up: keys.hold_up.get().unwrap_or_default(),
    })
}

pub fn check(table: Table, keys: &node::LinkCheck) -> Option<LinkCheck> {
    let Some(mut check) = unnamed(table, &keys.settings) else {
        refuse!(table, keys, [meg_id, mep_id, peer_mep_id], CHECK_IS_OFF);
        return None;
    };
    if keys.meg_id.is_some() || keys.mep_id.or(keys.peer_mep_id).is_some() {
        oam::name_ccm(table, &mut check.ccm, keys.meg_id, keys.mep_id, keys.peer_mep_id);
    } else if keys.settings.level.is_none() {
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
