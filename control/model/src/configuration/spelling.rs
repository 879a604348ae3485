//! Whether two entries differ only in how they are spelled, as `"10ms"` and `"10 ms"` do.
//!
//! Two values are the same if the reader takes them for the same. A key that is written out with its default is
//! a change, since that is how a file overrules a stored row.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use switchback_wire::Mac;
use switchback_wire::oam::ccm::{MegId, Period};

use super::Keys;
use crate::reader::{self, OneOrMore, OrOff, Subnet, choose, read_json};
use crate::{Rate, Vlans};

/// Keys whose text may look like a number or a time, and is neither: `"01"` and `"1"` are two names.
const NAMES: [&str; 17] = [
    "anticlockwise_port",
    "attached_to",
    "clockwise_port",
    "egress",
    "interconnection",
    "interface",
    "name",
    "node",
    "nodes",
    "over",
    "port",
    "ports",
    "protection",
    "ring",
    "rpl",
    "snmp_name",
    "working",
];
/// Keys that take a word in any letter case.
const CHOICES: [&str; 12] = [
    "access",
    "bfd_mode",
    "continuity",
    "direction",
    "engine",
    "mode",
    "out_label",
    "role",
    "tag",
    "ttl_model",
    "type",
    "xdp_mode",
];
/// Other words for a choice.
const SYNONYMS: [(&str, &str); 4] = [
    ("counterclockwise", "anticlockwise"),
    ("explicit-null", "0"),
    ("ipv6-explicit-null", "2"),
    ("neighbor", "neighbour"),
];

pub(super) fn same_entry(a: Option<&Keys>, b: Option<&Keys>) -> bool {
    match (a, b) {
        (Some(a), Some(b)) => a.len() == b.len() && a.keys().all(|key| same_key(key, a, b)),
        _ => a == b,
    }
}

/// Whether two tables say the same with `key`.
pub(super) fn same_key(key: &str, a: &Keys, b: &Keys) -> bool {
    let Some((first, second)) = a.get(key).zip(b.get(key)) else { return a.get(key) == b.get(key) };
    // A CCM has one of seven periods, and takes a time that is near it.
    let is_period = key == "interval" && a.contains_key("meg_id");
    same_value(key, first, second)
        || is_period && alike(first, second, |time: Duration| Period::try_from(time).ok())
}

fn same_value(key: &str, a: &Value, b: &Value) -> bool {
    match (key, a, b) {
        _ if a == b => true,
        ("password", ..) => false,
        ("vlans", ..) => reads_alike::<Vlans>(a, b),
        ("ports", ..) => reads_alike::<OneOrMore<String>>(a, b),
        (_, Value::Object(a), Value::Object(b)) => same_entry(Some(a), Some(b)),
        (_, Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_value(key, a, b))
        }
        ("meg_id", ..) => alike(a, b, |text: String| text.parse::<MegId>().ok()),
        ("tunnel", ..) => alike(a, b, |text: String| {
            text.split_once('_').map(|(kind, egress)| (kind.to_ascii_lowercase(), egress.to_owned()))
        }),
        ("ring_mib_root", ..) => alike(a, b, |text: String| {
            text.trim_start_matches('.')
                .split('.')
                .map(|number| number.parse().ok())
                .collect::<Option<Vec<u32>>>()
        }),
        _ if NAMES.contains(&key) => reads_alike::<String>(a, b),
        _ if CHOICES.contains(&key) => choose(&word(a), &[(&word(b), ())]).is_ok(),
        _ => {
            reads_alike::<String>(a, b)
                || reads_alike::<i64>(a, b)
                || reads_alike::<bool>(a, b)
                || alike(a, b, |OrOff::<Duration>(time)| Some(time.unwrap_or_default()))
                || reads_alike::<Rate>(a, b)
                || reads_alike::<Mac>(a, b)
                || reads_alike::<Ipv4Addr>(a, b)
                || reads_alike::<Subnet>(a, b)
                || reads_alike::<SocketAddr>(a, b)
                || reads_alike::<PathBuf>(a, b)
        }
    }
}

/// A choice by its usual word. An `out_label` may be a number.
fn word(value: &Value) -> String {
    let text = read_json::<i64>(value).map(|number| number.to_string()).or_else(|| read_json(value));
    let text = text.unwrap_or_else(|| value.to_string());
    choose(&text, &SYNONYMS).map_or(text, Into::into)
}

fn reads_alike<T: reader::Value + PartialEq>(a: &Value, b: &Value) -> bool {
    alike(a, b, Some::<T>)
}

fn alike<T: reader::Value, U: PartialEq>(a: &Value, b: &Value, meaning: impl Fn(T) -> Option<U>) -> bool {
    let [a, b] = [a, b].map(|value| read_json(value).and_then(&meaning));
    a.is_some() && a == b
}
