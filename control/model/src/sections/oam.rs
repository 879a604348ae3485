//! The `oam` table of a port, an LSP or a service.

use std::num::NonZeroU32;
use std::time::Duration;

use switchback_machines::oam::{
    Activation, BfdConfig, BfdMode, CcmConfig, Config, Continuity, Degrade, Transport,
};
use switchback_wire::gach::Channel;
use switchback_wire::oam::ccm::MegId;

use super::identifiers::{self, Layer};
use super::{Draft, Series};
use crate::limits::MAX_OAM_SESSIONS;
use crate::reader::Table;
use crate::timers::{Timers, bounded};

const BFD_KEYS: [&str; 5] = ["multiplier", "bfd_mode", "channel", "verify", "discriminator"];
const CCM_KEYS: [&str; 4] = ["level", "meg_id", "mep_id", "peer_mep_id"];
const MAX_HOLD_UP: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    /// BFD, if the far end runs it.
    Auto,
    Bfd,
    Ccm,
    Off,
}

/// Reads the keys that say what an end point does, which a lab file has too. Its identifiers are left blank.
pub fn read_behaviour(table: &Table, timers: Timers) -> Config {
    let protocols =
        [("bfd", Protocol::Bfd), ("ccm", Protocol::Ccm), ("auto", Protocol::Auto), ("off", Protocol::Off)];
    let protocol = table.choice("continuity", &protocols).unwrap_or(Protocol::Bfd);
    let continuity = match protocol {
        Protocol::Bfd | Protocol::Auto => Continuity::Bfd(read_bfd(table, timers)),
        Protocol::Ccm => Continuity::Ccm(read_ccm(table, Transport::Gach)),
        Protocol::Off => {
            table.refuse(&["interval"], "has no use with `continuity = \"off\"`; remove one of them");
            Continuity::Off
        }
    };
    if !matches!(continuity, Continuity::Bfd(_)) {
        table.refuse(&BFD_KEYS, "is for BFD; remove it, or set `continuity = \"bfd\"`");
    }
    if !matches!(continuity, Continuity::Ccm(_)) {
        table.refuse(&CCM_KEYS, "is for CCM; remove it, or set `continuity = \"ccm\"`");
    }
    Config {
        continuity,
        activation: if protocol == Protocol::Auto { Activation::WhenHeard } else { Activation::AtStart },
        default_interval: matches!(protocol, Protocol::Auto | Protocol::Ccm) && !table.has("interval"),
        hold_up: read_hold_up(table),
        loss: table.get("loss").unwrap_or(false),
        delay: table.get("delay").unwrap_or(false),
        degrade: read_degrade(table),
        traffic_class: table.number("traffic_class", 0..=7),
        ..Config::default()
    }
}

pub(super) fn read_hold_up(table: &Table) -> Duration {
    table.get_with("hold_up", |time| bounded(time, Duration::ZERO..=MAX_HOLD_UP)).unwrap_or_default()
}

fn read_bfd(table: &Table, timers: Timers) -> BfdConfig {
    let bfd = BfdConfig::default();
    let interval = timers.read(table, "interval", "BFD's", BfdConfig::INTERVALS, Duration::from_micros(1));
    let modes = [("coordinated", BfdMode::Coordinated), ("independent", BfdMode::Independent)];
    BfdConfig {
        interval: interval.unwrap_or(bfd.interval),
        multiplier: table.number("multiplier", 2..=255).unwrap_or(bfd.multiplier),
        mode: table.choice("bfd_mode", &modes).unwrap_or(bfd.mode),
        channel: table.get("channel").map_or(bfd.channel, Channel),
        verify: table.get("verify").unwrap_or(bfd.verify),
        ..bfd
    }
}

/// Reads a CCM's `interval` and `level`. Its identifiers are left blank.
pub fn read_ccm(table: &Table, transport: Transport) -> CcmConfig {
    CcmConfig {
        transport,
        period: table
            .get_with("interval", |time: Duration| time.try_into())
            .unwrap_or(CcmConfig::DEFAULT_PERIOD),
        level: table.number("level", 0..=7).unwrap_or(CcmConfig::DEFAULT_LEVEL),
        meg: MegId([0; 48]),
        local_mep: 0,
        peer_mep: CcmConfig::ANY_PEER,
    }
}

/// Reads a CCM's MEG ID, and with `read_mep` this end's MEP ID and the far end's.
pub(super) fn read_ccm_ids<Mep: PartialEq>(
    table: &Table,
    example: &'static str,
    read_mep: impl Fn(&'static str) -> Option<Mep>,
) -> Option<(MegId, Mep, Mep)> {
    let meg = table.get_with(table.required("meg_id", example), |text: String| text.parse());
    let local = read_mep(table.required("mep_id", "1"));
    let peer = read_mep(table.required("peer_mep_id", "2"));
    if local.is_some() && local == peer {
        table.error("peer_mep_id", "is the same as `mep_id`; give the two ends different numbers");
    }
    Some((meg?, local?, peer?))
}

/// Any of the three keys turns the detection of signal degrade on.
pub(super) fn read_degrade(table: &Table) -> Option<Degrade> {
    let threshold = table.number("sd_threshold", Degrade::THRESHOLDS);
    let bad = table.number("sd_bad_seconds", Degrade::SECONDS);
    let good = table.number("sd_good_seconds", Degrade::SECONDS);
    let default = Degrade::default();
    threshold.or(bad).or(good).map(|_| Degrade {
        threshold_percent: threshold.unwrap_or(default.threshold_percent),
        bad_seconds: bad.unwrap_or(default.bad_seconds),
        good_seconds: good.unwrap_or(default.good_seconds),
    })
}

/// Reads an entry's `oam` table, and returns an end point or `None` for each of its series.
pub(super) fn read(
    entry: &Table,
    draft: &mut Draft,
    series: &Series,
    layer: Layer,
) -> Vec<Option<Box<Config>>> {
    let configs = entry.table("oam", |table| {
        let behaviour = read_behaviour(table, draft.timers);
        if layer == Layer::Section {
            let keys = ["loss", "sd_threshold", "sd_bad_seconds", "sd_good_seconds"];
            table.refuse(&keys, "needs counts that a port doesn't keep; measure loss on an LSP or a service");
        }
        let megs = identifiers::read_megs(table, draft, series, layer);
        let continuities = identify(table, series, behaviour.continuity)?;
        draft.count_sessions(entry, "oam", series.len())?;
        let config = |(meg, continuity)| Some(Box::new(Config { meg, continuity, ..behaviour.clone() }));
        Some(megs?.into_iter().zip(continuities).map(config).collect())
    });
    configs.unwrap_or_else(|| vec![None; series.len()])
}

/// Gives each of a series the continuity check's own identifiers.
fn identify(table: &Table, series: &Series, continuity: Continuity) -> Option<Vec<Continuity>> {
    match continuity {
        Continuity::Bfd(bfd) if table.has("discriminator") => {
            let numbers = series.numbers(table, "discriminator", 1..=u32::MAX)?;
            let with = |number| Continuity::Bfd(BfdConfig { discriminator: NonZeroU32::new(number), ..bfd });
            Some(numbers.into_iter().map(with).collect())
        }
        Continuity::Ccm(ccm) => {
            let read_meps = |key| series.numbers(table, key, CcmConfig::MEP_IDS);
            let (meg, local, peer) = read_ccm_ids(table, "\"icc:ABCDEFLSP0001\"", read_meps)?;
            let with = |(local_mep, peer_mep)| Continuity::Ccm(CcmConfig { meg, local_mep, peer_mep, ..ccm });
            Some(local.into_iter().zip(peer).map(with).collect())
        }
        _ => Some(vec![continuity; series.len()]),
    }
}

impl Draft {
    /// Counts end points against the limit.
    pub(super) fn count_sessions(&mut self, table: &Table, key: &str, count: usize) -> Option<()> {
        self.sessions += count;
        if self.sessions > MAX_OAM_SESSIONS {
            let remedy = "watch a tunnel that carries many paths, and not each path";
            table.error(key, format!("a node has at most {MAX_OAM_SESSIONS} OAM end points; {remedy}"));
            return None;
        }
        Some(())
    }
}
