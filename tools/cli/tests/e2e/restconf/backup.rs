//! Saving a configuration, and putting it back.

use switchback_config::file::parse;
use switchback_restconf::limits::MAX_BODY;

use super::{Curl, served};
use crate::harness::TestLab;

#[test]
fn a_saved_configuration_over_the_limit_of_other_bodies_is_put_back() {
    let mut plan = served("linear");
    let file = &mut plan.node_mut("a").unwrap().file;
    let keys = "count = 20_000\nport = 'to-w'\nin_label = 100_000\nout_label = 100_000";
    file.lsp.push(parse(&format!("name = '{}'\n{keys}", "l".repeat(58))).unwrap());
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
