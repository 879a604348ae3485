//! Saving a configuration, and putting it back.

use switchback_restconf::limits::MAX_BODY;

use super::{Curl, served};
use crate::harness::TestLab;

#[test]
fn a_saved_configuration_over_the_limit_of_other_bodies_is_put_back() {
    let mut plan = served("linear");
    let file = &mut plan.node_mut("a").unwrap().file;
    file.add("[[lsp]]")
        .set("name", "l".repeat(58).as_str())
        .set("count", 20_000)
        .set("port", "to-w")
        .set("in_label", 100_000)
        .set("out_label", 100_000);
    let lab = TestLab::up(plan);
    let a = Curl::at(&lab, "a");
    let save = || a.get("data?content=config").is(200).body;
    let saved = save();
    assert!(saved.len() > MAX_BODY, "{}", saved.len());

    a.delete("data/switchback:services/service=office").is(204);
    assert!(save() != saved);
    a.request("PUT", "data", saved.as_bytes()).is(204);
    assert!(save() == saved);
    a.with(&["-H", "Transfer-Encoding: chunked"]).request("PUT", "data", saved.as_bytes()).is(204);
}
