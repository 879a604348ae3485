//! SNMP, RESTCONF and the metrics, as views of one node.

use std::fs;

use serde_json::json;
use switchback_machines::linear::Path;
use switchback_plan::Cut;

use super::{Curl, GROUPS, group};
use crate::harness::{Engine, TestLab, eventually, example, succeed};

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

#[test]
fn any_two_surfaces_make_ends_that_protect_together_with_their_defaults() {
    let by_file = |lab: &TestLab, node: &str| {
        let entry =
            "[[group]]\nname = \"g\"\nworking = \"branch-working\"\nprotection = \"branch-protection\"\n";
        fs::write(lab.node_file(node), fs::read_to_string(lab.node_file(node)).unwrap() + entry).unwrap();
        lab.run(node, "switchback reload");
    };
    let by_snmp = |lab: &TestLab, node: &str| {
        let set = |bindings: String| lab.inside(node, &format!("snmpset -t 20 localhost {bindings}"));
        eventually("the agent is there", || {
            set(format!("{NAME}.3 s g {ROW_STATUS}.3 i 4")).output().unwrap().status.success()
        });
        let lsps = lab.plan.node(node).unwrap().model().unwrap().lsps;
        for (name, path) in [("branch-working", 1), ("branch-protection", 2)] {
            let me = 10_000_000 + lsps.iter().find(|lsp| lsp.name == name).unwrap().in_label.value();
            succeed(&mut set(format!("{ME_DOMAIN}.{me}.1.1 u 3 {ME_PATH}.{me}.1.1 i {path}")));
        }
    };
    let by_restconf = |lab: &TestLab, node: &str| {
        let path = |lsp| json!({"technology": "itut-mpls-tp-oam:mpls-tp", "md-name-string": "lsp", "ma-name-string": lsp});
        let group = json!({
            "linear-protection-id": "g",
            "working-path-ma": path("branch-working"),
            "protection-path-ma": path("branch-protection"),
        });
        Curl::at(lab, node).send("POST", GROUPS, json!({"mpls-tp-linear-protection": [group]})).is(201);
    };
    let surfaces: [fn(&TestLab, &str); 3] = [by_file, by_snmp, by_restconf];
    for first in 0..surfaces.len() {
        let lab = TestLab::up(example("managed", Engine::Xdp));
        surfaces[first](&lab, "a");
        surfaces[(first + 1) % surfaces.len()](&lab, "z");
        lab.settle();
        lab.cut("w", "z", Cut::OneWay).unwrap();
        for node in ["a", "z"] {
            let status =
                || lab.snapshot(node).unwrap().groups.into_iter().find(|it| it.name == "g").unwrap().status;
            eventually("both ends switch", || {
                status().selector == Path::Protection && status().alarms.is_empty()
            });
        }
    }
}
