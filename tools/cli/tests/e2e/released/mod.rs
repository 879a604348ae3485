//! The store's `paths`, as release 0.1.0 wrote it with group `office` on its protection path. Don't make it again.

use std::fs;

use switchback_config::value::Flag;
use switchback_machines::linear::Path;

use crate::harness::{Engine, TestLab, example};

#[test]
fn a_cold_start_takes_the_active_path_that_the_release_stored() {
    let mut plan = example("linear", Engine::Xdp);
    for group in plan.nodes.iter_mut().flat_map(|node| &mut node.file.group) {
        group.settings.revertive = Some(Flag(false));
    }
    let (lab, ends) = (TestLab::up(plan), ["a", "z"]);
    let active = || ends.map(|node| lab.snapshot(node).unwrap().groups[0].status.selector);
    assert_eq!(active(), [Path::Working; 2]);
    for node in ends {
        lab.fail(node).unwrap();
        let state = lab.socket(node).with_added_extension("state");
        fs::write(state.join("paths"), include_str!("paths")).unwrap();
    }
    for node in ends {
        lab.restore(node).unwrap();
    }
    lab.settle();
    assert_eq!(active(), [Path::Protection; 2]);
}
