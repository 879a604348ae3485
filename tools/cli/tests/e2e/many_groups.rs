//! So many groups failing at once that a node rations what it sends.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use switchback_plan::Cut;

use crate::harness::*;

const GROUPS: usize = 300;
const LAB: &str = r#"
version = 1
nodes = ["a", "w", "p", "z"]
links = ["a-w-z", "a-p-z"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }]
oam = { interval = "1s" }
group = [{ name = "g", count = 300, working = "a-w-z", protection = "a-p-z" }]
service = [{ name = "s", count = 300, hosts = ["h1", "h2"], vlan = 1, over = "g" }]
"#;
/// After the Ethernet header, a label and the GAL: PSC's channel, and a signal fail of version 1 in a 1:1 group.
const SIGNAL_FAIL: [u8; 5] = [0x10, 0, 0, 0x24, 0x6a];

#[test]
fn every_group_flips_is_logged_and_says_so_three_times() {
    let mut plan = plan(LAB, Engine::Xdp);
    plan.set_wait_to_restore(Duration::from_millis(200));
    let lab = TestLab::up(plan);
    let (before, mut capture) = (lab.switches().unwrap(), lab.capture(&[]).unwrap());
    lab.cut("a", "w", Cut::Carrier).unwrap();
    for node in ["a", "z"] {
        eventually("each group's flip is in the log, and confirmed", || {
            let events = lab.snapshot(node).unwrap().events.into_iter();
            let flips = events.filter(|event| event.text.starts_with("takes from protection"));
            let confirmed = flips.filter(|event| event.timeline.unwrap().confirmed_us.is_some());
            confirmed.map(|event| event.name).collect::<HashSet<_>>().len() == GROUPS
        });
    }
    // No continual message is due for seconds, so these are the rapid ones.
    std::thread::sleep(Duration::from_millis(500));
    let mut messages = HashMap::<_, u32>::new();
    for frame in
        capture.frames().iter().filter(|frame| frame.from == "a" && frame.bytes[22..27] == SIGNAL_FAIL)
    {
        *messages.entry(frame.bytes[14..17].to_vec()).or_default() += 1;
    }
    assert!(messages.len() == GROUPS && messages.values().all(|count| *count >= 3), "{messages:?}");
    lab.assert_carries(LIGHT);

    lab.heal("a", "w").unwrap();
    eventually("all go back, once", || lab.switches().unwrap() == before + 4 * GROUPS as u64);
    lab.settle();
}
