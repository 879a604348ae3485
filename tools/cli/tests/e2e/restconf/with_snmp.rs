//! SNMP, RESTCONF and the metrics, as views of one node.

use serde_json::json;

use super::{Curl, GROUPS, group};
use crate::harness::{Engine, TestLab, eventually, example};

/// Columns of MPLS-LPS-MIB.
const NAME: &str = "1.3.6.1.2.1.10.166.22.1.2.1.2";
const SD_THRESHOLD: &str = "1.3.6.1.2.1.10.166.22.1.2.1.6";
const HOLD_OFF: &str = "1.3.6.1.2.1.10.166.22.1.2.1.10";
const COMMAND: &str = "1.3.6.1.2.1.10.166.22.1.2.1.13";
const ROW_STATUS: &str = "1.3.6.1.2.1.10.166.22.1.2.1.15";
const STATE: &str = "1.3.6.1.2.1.10.166.22.1.3.1.1";
const ME_DOMAIN: &str = "1.3.6.1.2.1.10.166.22.1.4.1.1";
const ME_PATH: &str = "1.3.6.1.2.1.10.166.22.1.4.1.2";

#[test]
fn what_snmp_makes_shows_over_restconf_and_the_reverse() {
    let lab = TestLab::up(example("managed", Engine::Xdp));
    let a = Curl::at(&lab, "a");
    let set = |bindings: String| lab.run("a", &format!("snmpset -t 20 localhost {bindings}"));
    let reads = |object: String, value: &str| {
        let get = || lab.inside("a", &format!("snmpget -OqveU localhost {object}")).output().unwrap().stdout;
        eventually(&format!("{object} is {value}"), || String::from_utf8_lossy(&get()).contains(value));
    };
    reads(format!("{NAME}.1"), "office");

    // The node's own MEs of the two free LSPs, whose labels are 1001 and 1002.
    set(format!("{NAME}.3 s LPDomain3 {ROW_STATUS}.3 i 4"));
    for (me, path) in [("10001001.1.1", 1), ("10001002.1.1", 2)] {
        set(format!("{ME_DOMAIN}.{me} u 3 {ME_PATH}.{me} i {path}"));
    }
    set(format!("{SD_THRESHOLD}.3 u 12"));
    set(format!("{COMMAND}.3 i 3"));
    let made = a.read(&group("LPDomain3"));
    assert_eq!(
        (&made["working-path-ma"]["ma-name-string"], &made["apc-protection-state"]),
        (&json!("branch-working"), &json!("unavailable"))
    );
    assert_eq!(
        (&made["switchback-protection:snmp-index"], &made["switchback-protection:sd-threshold"]),
        (&json!(3), &json!(12))
    );
    a.assert_valid();

    a.command_group("LPDomain3", "clear").is(204);
    a.command_group("LPDomain3", "forced-switch").is(204);
    reads(format!("{STATE}.3"), "12");
    a.send("PATCH", &group("LPDomain3"), json!({"mpls-tp-linear-protection": [{"hold-off-time": "700"}]}))
        .is(204);
    reads(format!("{HOLD_OFF}.3"), "7");

    let mut saved = a.read(&format!("{}?content=config", group("LPDomain3")));
    a.delete(&group("LPDomain3")).is(204);
    reads(format!("{NAME}.3"), "No Such");
    saved["linear-protection-id"] = "again".into();
    saved["switchback-protection:snmp-index"] = 4.into();
    saved.as_object_mut().unwrap().remove("switchback-protection:snmp-name");
    a.send("POST", GROUPS, json!({"mpls-tp-linear-protection": [saved]})).is(201);
    reads(format!("{NAME}.4"), "again");
    let metrics = Curl { origin: "http://localhost:9469", ..a.clone() }.get("/metrics").body;
    assert!(metrics.contains("\"again\"") && !metrics.contains("\"LPDomain3\""), "{metrics}");
    set(format!("{ROW_STATUS}.4 i 6"));
    a.get(&group("again")).is(404);
}
