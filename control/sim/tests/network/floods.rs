//! A neighbour that floods one group with control messages, on the port that another group's protection uses.

use switchback_plan::{Cut, Failure, Plan};
use switchback_wire::Mac;

use crate::harness::{Lab, ms};

const LAB: &str = r#"
version = 1
lab_timers = true
nodes = ["a", "w", "p", "z"]
links = ["a-w-z", "a-p-z"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }]
oam = { interval = "10ms" }
group = [
    { name = "office", working = "a-w-z", protection = "a-p-z", wait_to_restore = "1s" },
    { name = "other", working = "a-w-z", protection = "a-p-z", wait_to_restore = "1s" },
]
service = [{ name = "office", hosts = ["h1", "h2"], over = "office" }]
"#;
const FLOOD: u64 = 5000;

/// Floods the group `other` with `messages` in turn, just as the working path of `office` fails beyond w.
fn flood(messages: &[&[u8]]) {
    let mut lab = Lab::up(Plan::parse("flood", LAB).unwrap(), 1);
    let lsps = lab.snapshot("a").lsps;
    let label = lsps.iter().find(|lsp| lsp.name == "other-protection").unwrap().in_label.value();
    let stack = [label << 12 | 255, 13 << 12 | 1 << 8 | 1].map(u32::to_be_bytes);
    let header =
        [&Mac::MPLS_TP_POINT_TO_POINT.0[..], &[2, 0, 0, 0, 0, 1, 0x88, 0x47], stack.as_flattened()].concat();

    // Only z can notice this, so a must hear of it through the flooded port.
    lab.set(&Failure::Link { a: "w".into(), b: "z".into(), cut: Cut::OneWay }, true);
    for message in messages.iter().cycle().take(FLOOD as usize) {
        lab.network.inject(lab.end("a", "p"), [&header, *message].concat());
        lab.network.run(ms(45) / FLOOD as u32);
    }
    let node = lab.snapshot("a");
    let office = node.groups.iter().find(|group| group.name == "office").unwrap();
    assert_eq!(office.status.selector.to_string(), "protection");
    lab.assert_carries();

    // The source's burst, and a frame for each millisecond.
    let limited = node.drops.iter().find(|drops| drops.name == "control_rate_limited").unwrap().frames;
    assert!(limited >= FLOOD - 64 - 45, "only {limited} frames were held back");
}

#[test]
fn a_flood_of_psc_delays_no_other_group() {
    // Forced switch, and no request.
    flood(&[
        &[0x10, 0, 0, 0x24, 0x72, 0x80, 1, 1, 0, 0, 0, 0],
        &[0x10, 0, 0, 0x24, 0x42, 0x80, 0, 0, 0, 0, 0, 0],
    ]);
}

#[test]
fn a_flood_of_oam_delays_no_other_group() {
    // AIS with link down, and its removal.
    flood(&[&[0x10, 0, 0, 0x58, 0x10, 1, 2, 1, 0], &[0x10, 0, 0, 0x58, 0x10, 1, 3, 1, 0]]);
}

#[test]
fn a_flood_of_malformed_messages_delays_no_other_group() {
    flood(&[&[0x10, 0, 0, 0x24, 0xff], &[0x10, 0, 0, 0x22, 0xff, 0xff], &[0xff; 40]]);
}

#[test]
fn a_flood_of_raps_goes_no_further_than_the_first_node() {
    let mut lab = Lab::up(crate::harness::example("erps"), 1);
    let ring = lab.snapshot("b").ethernet_rings.remove(0);
    let [high, low] = ring.raps_vlan.to_be_bytes();
    let frame =
        [&ring.ring_id.destination().0[..], &[2, 0, 0, 0, 0, 1, 0x81, 0, high, low, 0x89, 2], &[0; 42]]
            .concat();
    let (entrance, exit) = (lab.end("b", "a"), lab.end("b", "c"));
    let passages = lab.network.trace(|network| {
        for _ in 0..FLOOD {
            network.inject(entrance, frame.clone());
            network.run(ms(10) / FLOOD as u32);
        }
    });
    // The burst, and ten frames for each millisecond.
    let passed = passages.iter().filter(|passage| passage.from == exit && passage.frame == frame).count();
    assert!((1024..=1024 + 101).contains(&passed), "{passed} frames were passed on");
    lab.assert_carries();
}
