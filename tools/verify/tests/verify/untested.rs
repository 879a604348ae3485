//! No customer is left out of the simulation without a word.

use switchback_verify::Check::{Untested, Vlans};
use switchback_verify::Severity::{Error, Warning};

use crate::*;

/// A ring of a, b and c. Node x is linked to a, and is on no ring.
fn ring(vlans: &str) -> Plan {
    lab(&format!(
        r#"
        version = 1
        nodes = ["a", "b", "c", "x"]
        links = ["x-a-b-c-a"]
        hosts = [{{ name = "h1", at = "a" }}, {{ name = "h2", at = "b" }}, {{ name = "h3", at = "x" }}]
        ethernet_ring = [{{ name = "metro", path = "a-b-c-a", rpl = "a-c" }}]
        vlan = [{vlans}]
        "#
    ))
}

#[test]
fn a_vlan_with_a_site_that_no_link_joins_fails() {
    let plan = ring("{ id = 100, hosts = ['h1', 'h2', 'h3'] }");
    for report in [report(&plan), exported_report(&plan)] {
        assert_findings(&report, &[(Error, Vlans, "no links carry VLAN 100 between a:to-h1 and x:to-h3;")]);
    }
}

#[test]
fn a_vlan_with_one_site_fails() {
    let plan = ring("{ id = 100, hosts = ['h1', 'h2'] }, { id = 101, hosts = ['h3'] }");
    for report in [report(&plan), exported_report(&plan)] {
        assert_findings(&report, &[(Error, Untested, "VLAN 101 has no customer but x:to-h3")]);
    }
}

#[test]
fn a_host_in_no_service_is_named() {
    let unserved = [(Warning, Untested, "host h3 is in no service")];
    assert_findings(&report(&ring("{ id = 100, hosts = ['h1', 'h2'] }")), &unserved);

    let external = "[[node]]\nname = 'z'\nexternal = true\n\
        [[link]]\nbetween = 'w-z'\ninterface = 'eth1'\n[[link]]\nbetween = 'p-z'\ninterface = 'eth2'\n";
    let text = example_text("linear").replace("hosts = [{", "hosts = [{ name = 'h3', at = 'z' }, {");
    assert_findings(&report(&lab(&(text + external))), &unserved);
}

#[test]
fn a_network_with_no_service_fails() {
    let text = example_text("linear");
    let plan = lab(text.split("[[service]]").next().unwrap());
    assert_findings(&exported_report(&plan), &[(Error, Untested, "no service or VLAN joins two customers")]);
}
