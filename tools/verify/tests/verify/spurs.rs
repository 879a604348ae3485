//! A shared risk is accepted for one link, and for no other.

use switchback_verify::Check::SharedRisk;
use switchback_verify::Severity::Error;
use switchback_verify::Waiver;

use crate::*;

/// Node a hangs on s by one link.
const SPUR: &str = r#"
version = 1
nodes = ["a", "s", "w", "p", "z"]
links = ["a-s-w-z", "s-p-z", "w-p"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }]
group = [{ name = "office", working = "a-s-w-z", protection = "a-s-p-z" }]
service = [{ name = "office", hosts = ["h1", "h2"], over = "office" }]
"#;

fn allowing(text: &str, link: &str) -> Plan {
    lab(&format!("{text}[[link]]\nbetween = \"{link}\"\nallow_shared_risk = true\n"))
}

#[test]
fn a_spur_fails_until_its_link_is_allowed_and_is_then_named() {
    let shared = "both paths of group office at a cross link a-s and node s;";
    assert_findings(&report(&lab(SPUR)), &[(Error, SharedRisk, shared)]);
    for report in [report, exported_report].map(|report| report(&allowing(SPUR, "s-a"))) {
        assert_findings(&report, &[]);
        assert_eq!(report.waivers, [Waiver { link: "a-s".into(), groups: vec!["office".into()] }]);
    }
}

#[test]
fn another_shared_link_of_the_same_group_still_fails() {
    let plan = allowing(&SPUR.replace("\"a-s-p-z\"", "\"a-s-w-p-z\""), "a-s");
    for report in [report(&plan), exported_report(&plan)] {
        assert_findings(
            &report,
            &[(Error, SharedRisk, "both paths of group office at a cross link s-w and node w;")],
        );
    }
}

#[test]
fn the_spurs_node_is_still_a_risk_to_a_group_that_doesnt_cross_the_spur() {
    let other = "group = [{ name = \"bank\", working = \"x-s-z\", protection = \"x-w-s-p-z\" }, ";
    let text =
        SPUR.replace("group = [", other).replace("\"w-p\"", "\"w-x-s-z\"").replace("\"z\"]", "\"z\", \"x\"]");
    let shared = "both paths of group bank at z cross node s;";
    assert_findings(&report(&allowing(&text, "a-s")), &[(Error, SharedRisk, shared)]);
}

#[test]
fn a_waiver_that_matches_nothing_is_an_error() {
    let text = example_text("linear").replace("\"a-p-z\"]", "\"a-p-z\", \"w-p\"]");
    let idle = [(Error, SharedRisk, "link a-w has `allow_shared_risk`")];
    assert_findings(&report(&allowing(&text, "a-w")), &idle);
    assert_findings(&exported_report(&allowing(&text, "a-w")), &idle);
    // No path crosses this one.
    assert_findings(
        &report(&allowing(&text, "w-p")),
        &[(Error, SharedRisk, "link w-p has `allow_shared_risk`")],
    );
}
