use std::fs;

use switchback_config::file::Source;
use switchback_verify::{Check, Design, Options};
use tempfile::TempDir;

use crate::*;

/// The two machines, with one change to their network file.
fn two_machines(from: &str, to: &str) -> Result<Design, String> {
    let directory = TempDir::new().unwrap();
    for name in ["a", "z", "network"] {
        let text = example_text(&format!("two-machines/{name}"));
        let text = if name == "network" { text.replacen(from, to, 1) } else { text };
        fs::write(directory.path().join(format!("{name}.toml")), text).unwrap();
    }
    Design::load(directory.path()).map_err(|bad| bad.to_string())
}

fn checks(design: &Design) -> Vec<Check> {
    run(design, &Options::default()).findings.iter().map(|finding| finding.check).collect()
}

#[test]
fn an_exported_lab_verifies_as_the_lab_does() {
    let plan = example("segment");
    assert_eq!(format!("{:?}", exported_report(&plan)), format!("{:?}", report(&plan)));
}

/// A count that has outgrown its room, a port that has left its position, and an interconnection that has left its own.
#[test]
fn a_design_that_has_been_edited_since_its_first_export_passes() {
    let design = |count: u32, first_group: &str, first_ring: &str| {
        format!(
            r#"
            version = 1
            nodes = ["a", "b", "c", "d", "w", "x", "y", "z"]
            links = ["a-b-c-d-a", "a-y-b", "c-z-d", "a-x-z", "a-w-z", "a-z"]
            hosts = [{{ name = "h1", at = "a", node_interface = "eth0" }}, {{ name = "h2", at = "z" }}]
            oam = {{ continuity = "ccm", interval = "10ms" }}
            link = [{{ between = "a-w", interfaces = ["eth1", "eth1"] }}]
            shared_ring = [
                {{ name = "core", nodes = ["a", "b", "c", "d"] }}, {first_ring}
                {{ name = "south", nodes = ["d", "c", "z"] }},
            ]
            group = [{first_group} {{ name = "office", working = "a-z", protection = "a-w-z", count = {count} }}]
            service = [
                {{ name = "office", hosts = ["h1", "h2"], over = "office", vlan = 10, count = {count}, oam = {{}} }},
                {{ name = "bank", hosts = ["h1", "h2"], ring = ["core", "south"], vlan = 20 }},
            ]
            "#
        )
    };
    let first = design(
        2,
        "{ name = 'old', working = 'a-x-z', protection = 'a-z' },",
        "{ name = 'north', nodes = ['b', 'a', 'y'] },",
    );
    let plan =
        Plan::read_locked("lab", &Source::new("lab.toml", design(4, "", "")), &lab(&first).lock).unwrap();
    let a = plan.node("a").unwrap().file.to_string();
    assert!(["\"office-working-3\"", "if_num", "RcW_c-d"].iter().all(|words| a.contains(words)), "{a}");
    for report in [report(&plan), exported_report(&plan)] {
        assert_findings(&report, &[]);
        assert_eq!(report.services.len(), 5);
    }
}

#[test]
fn external_nodes_are_simulated_too() {
    let outside = "node = [{ name = \"w\", external = true }, { name = \"z\", external = true }]\n\
        link = [{ between = \"a-w\", interface = \"eth1\" }, { between = \"p-z\", interface = \"eth2\" }]\n[oam]";
    let report = report(&lab(&example_text("linear").replace("[oam]", outside)));
    assert_eq!((report.failures, &report.findings[..]), (24, &[][..]));
}

#[test]
fn parallel_links_are_told_apart_and_a_delay_lengthens_the_outage() {
    let report =
        run(&two_machines("\"z:eth2\"]", "\"z:eth2\"]\ndelay = \"5ms\"").unwrap(), &Options::default());
    let case = &report.services[0].cases[0];
    assert_eq!(
        (&*case.failures[0], &*case.paths[0], case.outage.as_millis()),
        ("a:eth1-z:eth1 carrier", "a:eth2-z", 5)
    );
}

#[test]
fn cabling_that_the_nodes_dont_expect_is_found() {
    assert!(checks(&two_machines("z:eth1", "z:eth0").unwrap()).contains(&Check::Links));
    let jumbo = "[[interface]]\nname = \"a:eth0\"\nmtu = 9000\n[[link]]";
    assert!(checks(&two_machines("[[link]]", jumbo).unwrap()).contains(&Check::Mtu));
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_remedy() {
    for (from, to, words) in [
        (
            "z:eth1",
            "z:eth7",
            "network.toml:7:8: link.ends: node z uses no interface \"eth7\"; it has eth1, eth2, eth0",
        ),
        ("z:eth1", "y:eth1", "no file has `name = \"y\"`"),
        ("z:eth2", "z:eth1", "z:eth1 has a link already"),
        ("z:eth1", "a:eth1", "a:eth1 is at both ends"),
        ("z:eth1", "eth1", "write the node's name first"),
        ("\"z.toml\"", "\"a.toml\"", "a second node named \"a\""),
        ("\"z.toml\"", "\"y.toml\"", "y.toml: can't be read"),
        ("version = 1", "version = 2", "this release reads version 1"),
    ] {
        let refusal = two_machines(from, to).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
    let alone = Design::load(format!("{EXAMPLES}/two-machines/a.toml").as_ref()).unwrap_err();
    assert!(alone.to_string().contains("is the file of one node"));
}
