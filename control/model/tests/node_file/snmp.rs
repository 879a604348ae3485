//! `[snmp]`, and what lets a manager make a group with one entry.

use switchback_machines::oam::Degrade;
use switchback_model::{GroupId, ServerLayer, Snmp};

use crate::{EXAMPLE, PORTS, edited, model, read};

fn problem(text: &str) -> String {
    read(text).unwrap_err().to_string()
}

#[test]
fn snmp_is_off_until_its_table_is_there() {
    assert_eq!(model(EXAMPLE).snmp, None);
    assert_eq!(model(&format!("{EXAMPLE}[snmp]")).snmp, Some(Snmp::default()));
}

#[test]
fn the_ring_root_is_an_oid_clear_of_the_standard_modules() {
    let with = |root: &str| format!("{EXAMPLE}[snmp]\nring_mib_root = {root:?}");
    assert_eq!(model(&with(".1.3.6.1.4.1.32473")).snmp.unwrap().ring_mib_root, [1, 3, 6, 1, 4, 1, 32473]);
    for root in ["", "enterprises.1", "1..3", "7.1", "1.3.4294967296"] {
        assert!(problem(&with(root)).contains("is not an OID"), "{root}");
    }
    for root in ["1.3.6", "1.3.6.1.2.1.10.166.22"] {
        assert!(problem(&with(root)).contains("overlaps"), "{root}");
    }
}

#[test]
fn what_names_a_working_lsp_rides_its_group() {
    let over = |name: &str| edited("over = \"office\"", &format!("over = {name:?}"));
    assert_eq!(model(&over("office-working")).services[0].over, ServerLayer::Group(GroupId(0)));
    assert!(problem(&over("office-protection")).contains("carries only group \"office\""));
}

#[test]
fn a_groups_thresholds_go_to_both_lsps() {
    let model = model(&edited("mode = \"psc\"", "sd_threshold = 5"));
    let degrades: Vec<_> = model.lsps.iter().map(|lsp| lsp.oam.as_ref().unwrap().degrade).collect();
    assert_eq!(degrades, [Some(Degrade { threshold_percent: 5, ..Degrade::default() }); 2]);
}

#[test]
fn each_group_has_an_index_of_its_own() {
    let groups = |first: &str, second: &str| {
        format!(
            r#"{PORTS}
            lsp = [{{ name = "l", count = 4, port = "eth1", in_label = 101, out_label = 101 }}]
            group = [
                {{ name = "one", working = "l-1", protection = "l-2"{first} }},
                {{ name = "two", working = "l-3", protection = "l-4"{second} }},
            ]"#
        )
    };
    let indexes: Vec<_> =
        model(&groups(", snmp_index = 7", "")).groups.iter().map(|g| g.domain.index).collect();
    assert_eq!(indexes, [7, 10_000_103]);
    for clash in [groups(", snmp_index = 7", ", snmp_index = 7"), groups(", snmp_index = 10000103", "")] {
        assert!(problem(&clash).contains("group \"one\" has index"), "{clash}");
    }
}
