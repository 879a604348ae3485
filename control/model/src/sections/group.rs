//! `[[group]]`: linear protection of one LSP by another.

use std::time::Duration;

use switchback_machines::linear::{Config, Mode};
use switchback_machines::oam::{self, Activation};
use switchback_wire::gach::Channel;
use switchback_wire::linear::ProtectionType;

use super::oam::read_degrade;
use super::snmp::DomainKeys;
use super::{Draft, Series};
use crate::limits::MAX_GROUPS;
use crate::reader::Table;
use crate::timers::Timers;
use crate::{Carrier, Group, LspId};

const STANDARD: &str = "RFC 8150's";

pub(super) fn read(table: &Table, draft: &mut Draft) {
    let series = Series::read(table, MAX_GROUPS.saturating_sub(draft.model.groups.len()));
    let keys = ["working", "protection"];
    let [working, protection] = keys.map(|key| members(table, draft, &series, key).unwrap_or_default());
    let (config, follows_mode) = read_behaviour(table, draft.timers);
    let (degrade, domain_keys) = (read_degrade(table), DomainKeys::read(table, &series));

    let groups = series.names().zip(working.into_iter().zip(protection));
    for (position, (name, (working, protection))) in groups.enumerate() {
        if working == protection {
            return table.error("protection", "is the working LSP; name another");
        }
        for id in [working, protection] {
            let Some(lsp) = draft.model.lsps.get_mut(id.index()) else { return };
            let is_new = lsp.oam.is_none();
            let oam = lsp.oam.get_or_insert_with(|| Box::new(oam::Config::auto(Activation::WhenHeard)));
            oam.standby = id == protection;
            oam.degrade = degrade.or(oam.degrade);
            if config.sd_protection {
                oam.degrade.get_or_insert_default();
            }
            draft.count_sessions(table, "name", is_new.into());
        }
        draft.group_places.push(keys.map(|key| table.place(key)));
        let domain = domain_keys.claim(table, position, (&name, &draft.model[working]), &mut draft.domains);
        draft.model.groups.push(Group { name, working, protection, config, follows_mode, domain });
    }
}

fn members(table: &Table, draft: &Draft, series: &Series, key: &'static str) -> Option<Vec<LspId>> {
    let lsp = |carrier| match carrier {
        Carrier::Lsp(lsp) => Some(lsp),
        _ => None,
    };
    let carriers = draft.over(table, series, table.required(key, "\"the-lsp\""))?;
    let lsps: Option<_> = carriers.into_iter().map(lsp).collect();
    if lsps.is_none() {
        table.error(key, "is a group, and groups don't nest; name an LSP");
    }
    lsps
}

/// Reads the keys that say how a group protects, which a lab file has too.
pub fn read_config(table: &Table, timers: Timers) -> Config {
    read_behaviour(table, timers).0
}

/// The same, and whether the mode follows the far end's.
fn read_behaviour(table: &Table, timers: Timers) -> (Config, bool) {
    let mut config = Config::DEFAULT;
    let modes = [
        ("psc", Some(Mode::Psc)),
        ("aps", Some(Mode::Aps)),
        ("pre-standard", Some(Mode::PreStandard)),
        ("auto", None),
    ];
    let mode = table.choice("mode", &modes).unwrap_or(Some(config.mode));
    config.mode = mode.unwrap_or(Mode::Aps);
    let types = [
        ("1:1", ProtectionType::OneToOne),
        ("1+1", ProtectionType::OnePlusOne),
        ("1+1-unidirectional", ProtectionType::OnePlusOneUnidirectional),
    ];
    config.protection_type = table.choice("type", &types).unwrap_or(config.protection_type);
    table.set("revertive", &mut config.revertive);

    let (second, microsecond) = (Duration::from_secs(1), Duration::from_micros(1));
    for (key, range, step, timer) in [
        (
            "wait_to_restore",
            Config::WAIT_TO_RESTORE,
            Config::WAIT_TO_RESTORE_STEP,
            &mut config.wait_to_restore,
        ),
        ("hold_off", Config::HOLD_OFF, Config::HOLD_OFF_STEP, &mut config.hold_off),
        ("rapid_interval", Config::RAPID_INTERVAL, microsecond, &mut config.rapid_interval),
        ("continual_interval", Config::CONTINUAL_INTERVAL, second, &mut config.continual_interval),
    ] {
        *timer = timers.read(table, key, STANDARD, range, step).unwrap_or(*timer);
    }

    table.set("sd_protection", &mut config.sd_protection);
    if config.sd_protection && config.mode == Mode::Psc {
        table.error("sd_protection", "PSC mode can't switch on signal degrade; set `mode = \"aps\"`");
    }
    match (table.get("capabilities_tlv"), config.mode) {
        (Some(false), Mode::Aps) | (Some(true), Mode::PreStandard) => {
            table.error("capabilities_tlv", "only PSC mode has the choice; remove it");
        }
        (choice, _) => config.capabilities_tlv = choice.unwrap_or(config.capabilities_tlv),
    }
    table.set("messages", &mut config.messages);
    if !config.messages && config.protection_type.is_bidirectional() {
        table.error(
            "messages",
            "the two ends need them to agree; remove it, or set `type = \"1+1-unidirectional\"`",
        );
    }
    if config.mode == Mode::PreStandard {
        config.channel = table.get("channel").map_or(config.channel, Channel);
        config.level = table.number("level", Config::LEVEL).unwrap_or(config.level);
    } else {
        table.refuse(&["channel", "level"], "is for `mode = \"pre-standard\"`; remove it");
    }
    (config, mode.is_none())
}
