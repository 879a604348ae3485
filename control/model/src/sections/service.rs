//! `[[service]]`: an Ethernet pseudowire.

use std::time::Duration;

use switchback_machines::oam::Config;

use super::identifiers::Layer;
use super::nesting::{Use, User};
use super::{Draft, Series, oam, port};
use crate::limits::MTUS;
use crate::reader::{Human, Names, Table};
use crate::{Hitless, Policer, PwMode, Role, Service};

/// How a pseudowire carries frames. The two ends must agree, so a lab file has these keys too.
#[derive(Clone, Copy, Debug)]
pub struct Encapsulation {
    pub control_word: bool,
    pub mode: PwMode,
    pub traffic_class: u8,
    pub mtu: Option<u16>,
}

impl Encapsulation {
    pub fn read(table: &Table) -> Self {
        Self {
            control_word: table.get("control_word").unwrap_or(true),
            mode: table
                .choice("mode", &[("raw", PwMode::Raw), ("tagged", PwMode::Tagged)])
                .unwrap_or_default(),
            traffic_class: table.number("traffic_class", 0..=7).unwrap_or(0),
            mtu: table.number("mtu", MTUS),
        }
    }
}

/// Static pseudowire status (RFC 6478). A lab file has these keys too.
#[derive(Clone, Copy, Debug)]
pub struct Status {
    /// In seconds. `None` signals no status.
    pub refresh: Option<u16>,
    pub follow_far_end: bool,
}

impl Status {
    pub fn read(table: &Table) -> Self {
        if table.get("status") != Some(true) {
            table.refuse(
                &["status_refresh", "follow_far_end"],
                "needs pseudowire status; add `status = true`",
            );
            return Self { refresh: None, follow_far_end: false };
        }
        let refresh =
            table.get_with("status_refresh", |time: Duration| match u16::try_from(time.as_secs()) {
                Ok(seconds) if time.subsec_nanos() == 0 => Ok(seconds),
                _ => Err(format!(
                    "{} doesn't fit the message; use whole seconds up to {}s",
                    Human(time),
                    u16::MAX
                )),
            });
        Self {
            refresh: refresh.or(Some(Config::DEFAULT_PW_STATUS_REFRESH)),
            follow_far_end: table.get("follow_far_end").unwrap_or(false),
        }
    }
}

pub(super) fn read(table: &Table, draft: &mut Draft, names: &mut Names<()>) {
    let series = Series::read(table, draft.claims.label_room());
    series.declare(table, names, std::iter::repeat(()));
    let key = table.required("interface", "\"eth0\"");
    let interface =
        table.get(key).and_then(|name: String| draft.claims.interface(table, key, &name, Role::Customer));
    let vlans = series.vlans(table);
    let tpid = port::read_tpid(table);
    let over = draft.over(table, &series, table.required("over", "\"the-lsp-or-group\""));
    let in_labels = series.labels(table, "in_label").and_then(|labels| draft.claims.in_labels(table, labels));
    let out_labels = series.labels(table, "out_label");
    let Encapsulation { control_word, mode, traffic_class, mtu } = Encapsulation::read(table);
    let policer = table.table("policer", Policer::read);
    let hitless = Hitless::read(table);
    if let Some((hitless, over)) = hitless.zip(over.as_ref()) {
        hitless.check(table, draft, over, control_word);
    }
    let mut oam = oam::read(table, draft, &series, Layer::Pseudowire);
    let Status { refresh, follow_far_end } = Status::read(table);
    if refresh.is_some()
        && (table.has("oam") || draft.count_sessions(table, "status", series.len()).is_some())
    {
        oam.iter_mut().for_each(|config| config.get_or_insert_default().pw_status_refresh = refresh);
    }
    if follow_far_end && table.has("vlan") {
        let remedy = "remove it, or give the service the whole interface";
        table.error("follow_far_end", format!("would take down other VLANs' services too; {remedy}"));
    }

    if let (Some(interface), Some(vlans)) = (interface, &vlans) {
        draft.claims.vlans(table, interface, vlans);
    }
    let (Some(interface), Some(vlans), Some(over), Some(in_labels), Some(out_labels)) =
        (interface, vlans, over, in_labels, out_labels)
    else {
        return;
    };
    draft.claims.out_labels(table, &over, &out_labels);
    Use::note(&mut draft.uses, table, User::Service, &over);
    for (index, (name, oam)) in series.names().zip(oam).enumerate() {
        draft.model.services.push(Service {
            name,
            interface,
            vlan: vlans[index],
            tpid,
            over: over[index],
            in_label: in_labels[index],
            out_label: out_labels[index],
            control_word,
            mode,
            traffic_class,
            mtu,
            oam,
            follow_far_end,
            policer,
            hitless,
        });
    }
}
