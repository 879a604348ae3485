//! Whether two entries differ only in how they are spelled, as `"10ms"` and `"10 ms"` do.
//!
//! Text is compared exactly unless its key is listed here, since names such as `a` and `A` are different names.

use std::time::Duration;

use serde_json::Value;
use switchback_wire::Mac;

use super::Keys;
use crate::Rate;
use crate::reader::{self, OrOff, choose, read_text};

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
const DURATIONS: [&str; 13] = [
    "ageing",
    "carrier_poll",
    "continual_interval",
    "guard",
    "hold_off",
    "hold_up",
    "in_order_wait",
    "interval",
    "rapid_interval",
    "restart_grace",
    "stall_discount",
    "status_refresh",
    "wait_to_restore",
];

pub(super) fn same_entry(a: Option<&Keys>, b: Option<&Keys>) -> bool {
    match (a, b) {
        (Some(a), Some(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| same_value(key, Some(a), b.get(key)))
        }
        _ => a == b,
    }
}

pub(super) fn same_value(key: &str, a: Option<&Value>, b: Option<&Value>) -> bool {
    match a.zip(b) {
        _ if a == b => true,
        Some((Value::Object(a), Value::Object(b))) => same_entry(Some(a), Some(b)),
        Some((Value::Array(a), Value::Array(b))) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_value(key, Some(a), Some(b)))
        }
        Some((Value::String(a), Value::String(b))) => match key {
            "next_hop" => reads_alike::<Mac>(a, b),
            "cir" | "pir" => reads_alike::<Rate>(a, b),
            _ if DURATIONS.contains(&key) => reads_alike::<OrOff<Duration>>(a, b),
            _ if CHOICES.contains(&key) => choose(a.trim(), &[(b.trim(), ())]).is_ok(),
            _ => a.trim() == b.trim(),
        },
        Some((Value::String(text), bare) | (bare, Value::String(text))) => {
            text.trim().eq_ignore_ascii_case(&bare.to_string())
        }
        _ => false,
    }
}

fn reads_alike<T: reader::Value + PartialEq>(a: &str, b: &str) -> bool {
    read_text::<T>(a).is_ok_and(|a| read_text(b) == Ok(a))
}
