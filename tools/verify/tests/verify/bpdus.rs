//! Trunks that don't hear each other's untagged BPDUs.

use crate::*;

/// The trunks h1 and h2 share VLAN 20, and h1 has a lower one too.
const TRUNKS: &str = r#"
version = 1
nodes = ["a", "b", "c"]
links = ["a-b-c-a"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "b" }, { name = "h3", at = "c" }]
ethernet_ring = [{ name = "metro", path = "a-b-c-a", rpl = "a-c" }]
vlan = [{ id = 10, hosts = ["h1", "h3"], tagged = true }, { id = 20, hosts = ["h1", "h2"], tagged = true }]
"#;

#[test]
fn trunks_that_share_a_vlan_and_differ_in_bpdu_vlan_are_named() {
    let plan = lab(TRUNKS);
    let message = "a:to-h1 and b:to-h2 share a VLAN, but their untagged BPDUs cross in VLANs 10 and 20,";
    assert_findings(&report(&plan), &[(Severity::Warning, Check::Vlans, message)]);
}

#[test]
fn the_same_bpdu_vlan_ends_the_warning() {
    let text = TRUNKS.replace(r#"["h1", "h2"]"#, r#"["h1", "h2", "h3"]"#);
    assert_findings(
        &exported_report(&lab(&text)),
        &[(Severity::Warning, Check::Vlans, "a:to-h1 and b:to-h2")],
    );
    assert_findings(&exported_report(&lab(&text.replace("id = 20,", "id = 20, bpdu_vlan = 20,"))), &[]);
}
