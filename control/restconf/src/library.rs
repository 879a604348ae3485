//! What the server says of itself: the YANG library (RFC 8525, and the older list that RFC 8040 asks for) and
//! its capabilities and streams.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde_json::{Value, json};

use crate::schema::own::{OWN, Own};
use crate::tree::{instances, leaf_list};

pub const LIBRARY_REVISION: &str = "2019-01-04";
pub const STREAM: &str = "/restconf/streams/NETCONF/json";
pub const DATASTORES: [&str; 3] =
    ["ietf-datastores:running", "ietf-datastores:intended", "ietf-datastores:operational"];

const DEVIATIONS: &str = "switchback-deviations";
const IETF: &str = "urn:ietf:params:xml:ns:yang";
const ITU_OAM: &str = "urn:itu:t:rec:mpls-tp-ne-oam:yang";
const ITU_RESILIENCE: &str = "urn:itu:t:rec:mpls-tp-ne-resilience:yang";

#[derive(Clone, Copy, PartialEq)]
enum Use {
    Imported,
    Implemented,
    Deviated,
}

const STANDARD: [(&str, &str, &str, Use); 11] = [
    ("itut-mpls-tp-linear-protection", "2025-06-13", ITU_RESILIENCE, Use::Deviated),
    ("itut-mpls-tp-shared-ring-protection", "2025-06-13", ITU_RESILIENCE, Use::Deviated),
    ("itut-mpls-tp-oam", "2025-06-13", ITU_OAM, Use::Deviated),
    ("ietf-connection-oriented-oam", "2019-04-16", IETF, Use::Deviated),
    ("ietf-yang-library", LIBRARY_REVISION, IETF, Use::Implemented),
    ("ietf-datastores", "2018-02-14", IETF, Use::Implemented),
    ("ietf-restconf", "2017-01-26", IETF, Use::Implemented),
    ("ietf-restconf-monitoring", "2017-01-26", IETF, Use::Implemented),
    ("ietf-interfaces", "2018-02-20", IETF, Use::Imported),
    ("ietf-inet-types", "2013-07-15", IETF, Use::Imported),
    ("ietf-yang-types", "2013-07-15", IETF, Use::Imported),
];

/// The text of an own module, by `name@revision.yang` or `name.yang`.
pub fn source(file: &str) -> Option<&'static str> {
    let is_it =
        |own: &&Own| own.file() == file || file.strip_suffix(".yang") == Some(&own.statement.argument);
    OWN.iter().find(is_it).map(|own| own.text)
}

/// The three top-level nodes. `origin` is the scheme and host by which the client reached the server.
pub fn describe(origin: &str) -> Value {
    let deviations = OWN.iter().find(|own| own.statement.argument == DEVIATIONS).map_or("", Own::revision);
    let standard = STANDARD
        .map(|(name, revision, prefix, used)| (name, revision, format!("{prefix}:{name}"), used, None));
    let own = OWN.iter().map(|own| {
        let namespace = own.statement.get("namespace").unwrap_or_default().into();
        let location = format!("{origin}/yang/{}", own.file());
        (own.statement.argument.as_str(), own.revision(), namespace, Use::Implemented, Some(location))
    });
    let (mut implemented, mut imported, mut older) = (Vec::new(), Vec::new(), Vec::new());
    for (name, revision, namespace, used, location) in standard.into_iter().chain(own) {
        let mut module = json!({"name": name, "revision": revision, "namespace": namespace});
        let mut old = module.clone();
        old["conformance-type"] = if used == Use::Imported { "import" } else { "implement" }.into();
        if let Some(location) = location {
            module["location"] = leaf_list([&location[..]]);
            old["schema"] = location.into();
        }
        if used == Use::Deviated {
            module["deviation"] = leaf_list([DEVIATIONS]);
            old["deviation"] =
                instances(&["name", "revision"], [json!({"name": DEVIATIONS, "revision": deviations})]);
        }
        if used == Use::Imported { &mut imported } else { &mut implemented }.push(module);
        older.push(old);
    }

    let mut hasher = DefaultHasher::new();
    (OWN.each_ref().map(|own| own.text), STANDARD.map(|(name, revision, ..)| (name, revision)))
        .hash(&mut hasher);
    let id = format!("{:016x}", hasher.finish());
    let capabilities = ["defaults:1.0?basic-mode=report-all", "depth:1.0", "fields:1.0", "with-defaults:1.0"];
    json!({
        "ietf-yang-library:yang-library": {
            "module-set": instances(&["name"], [json!({
                "name": "all",
                "module": instances(&["name"], implemented),
                "import-only-module": instances(&["name", "revision"], imported),
            })]),
            "schema": instances(&["name"], [json!({"name": "all", "module-set": leaf_list(["all"])})]),
            "datastore": instances(&["name"], DATASTORES.map(|name| json!({"name": name, "schema": "all"}))),
            "content-id": id,
        },
        "ietf-yang-library:modules-state": {"module-set-id": id, "module": instances(&["name", "revision"], older)},
        "ietf-restconf-monitoring:restconf-state": {
            "capabilities": {
                "capability": leaf_list(capabilities.map(|name| format!("urn:ietf:params:restconf:capability:{name}"))),
            },
            "streams": {"stream": instances(&["name"], [json!({
                "name": "NETCONF",
                "description": "Every event of the node",
                "replay-support": false,
                "access": instances(&["encoding"], [json!({"encoding": "json", "location": format!("{origin}{STREAM}")})]),
            })])},
        },
    })
}
