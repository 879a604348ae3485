//! `show --json`: the snapshot with a version, times in seconds, and only the lists that were asked for.

use std::mem::take;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use switchback_api::snapshot::{Lsp, Service};
use switchback_api::{Snapshot, Topic};

const JSON_VERSION: u32 = 1;

/// The two lists that can be huge hold no times, so they skip the costly step through [`Value`].
#[derive(Serialize)]
struct Document {
    version: u32,
    #[serde(flatten)]
    rest: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    services: Option<Vec<Service>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lsps: Option<Vec<Lsp>>,
}

/// The snapshot's lists that a topic fills.
const fn lists(topic: Topic) -> &'static [&'static str] {
    match topic {
        Topic::Groups => &["groups"],
        Topic::Rings => &["ethernet_rings", "shared_rings"],
        Topic::Oam => &["oam"],
        Topic::Services => &["services"],
        Topic::Ports => &["ports"],
        Topic::Counters => &["ports", "lsps", "services", "drops"],
        Topic::Addresses => &["addresses"],
        Topic::Events => &["events"],
    }
}

pub fn render(mut snapshot: Snapshot, topics: &[Topic]) -> serde_json::Result<String> {
    let among = |topics: &[Topic], key: &str| topics.iter().any(|&topic| lists(topic).contains(&key));
    let services = among(topics, "services").then(|| take(&mut snapshot.services));
    let lsps = among(topics, "lsps").then(|| take(&mut snapshot.lsps));
    let mut rest = serde_json::to_value(snapshot)?;
    if let Some(keys) = rest.as_object_mut() {
        keys.retain(|key, _| {
            key != "services"
                && key != "lsps"
                && (among(topics, key) || !among(&Topic::ALL, key) && key != "addresses")
        });
    }
    to_seconds(&mut rest);
    Ok(serde_json::to_string_pretty(&Document { version: JSON_VERSION, rest, services, lsps })? + "\n")
}

/// One item, on one line.
pub fn line(item: impl Serialize) -> serde_json::Result<String> {
    let mut value = serde_json::to_value(item)?;
    to_seconds(&mut value);
    Ok(value.to_string())
}

fn to_seconds(value: &mut Value) {
    match value {
        Value::Object(keys) if keys.contains_key("nanos") => {
            *value = Duration::deserialize(&*value).ok().map(|time| time.as_nanos() as f64 / 1e9).into();
        }
        Value::Object(keys) => keys.values_mut().for_each(to_seconds),
        Value::Array(items) => items.iter_mut().for_each(to_seconds),
        _ => {}
    }
}
