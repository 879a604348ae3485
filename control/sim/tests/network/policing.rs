//! Policers, and the traffic class of OAM.

use std::collections::BTreeSet;
use std::time::Duration;

use switchback_plan::Plan;

use crate::harness::{Lab, ms};

fn lab(service: &str, oam: &str) -> Lab {
    let text = format!(
        r#"
        version = 1
        nodes = ["a", "w", "p", "z"]
        links = ["a-w-z", "a-p-z"]
        hosts = [{{ name = "h1", at = "a" }}, {{ name = "h2", at = "z" }}]
        oam = {{ {oam} }}
        group = [{{ name = "office", working = "a-w-z", protection = "a-p-z" }}]
        service = [{{ name = "office", hosts = ["h1", "h2"], over = "office", {service} }}]
        "#
    );
    Lab::up(Plan::parse("policing", &text).unwrap(), 1)
}

/// The traffic class of a frame's outermost label.
fn class(frame: &[u8]) -> u8 {
    frame[16] >> 1 & 7
}

#[test]
fn colours_are_those_of_the_standards_two_buckets() {
    // One byte and two bytes in each microsecond.
    let policer = "cir = '8Mbit/s', cbs = 3000, pir = '16Mbit/s', pbs = 5000, yellow_class = 1";
    let mut lab = lab(&format!("traffic_class = 5, policer = {{ {policer} }}"), "");
    let (customer, port) = (lab.attachment("h1"), lab.end("a", "w"));
    let mut random = fastrand::Rng::with_seed(2698);
    let (mut committed, mut peak, mut expected, mut red) = (3000, 5000, Vec::new(), 0);
    let passages = lab.network.trace(|network| {
        for _ in 0..3000 {
            let (size, pause) = (random.u64(100..1500), random.u64(0..700));
            network.inject(customer, vec![0xaa; size as usize]);
            network.run(Duration::from_micros(pause));
            // RFC 2698 section 3.
            if peak < size {
                red += 1;
            } else if committed < size {
                peak -= size;
                expected.push(1);
            } else {
                (peak, committed) = (peak - size, committed - size);
                expected.push(5);
            }
            (committed, peak) = ((committed + pause).min(3000), (peak + 2 * pause).min(5000));
        }
        network.run(ms(1));
    });
    let data = passages.iter().filter(|passage| passage.from == port && passage.frame.ends_with(&[0xaa; 50]));
    assert_eq!(data.map(|passage| class(&passage.frame)).collect::<Vec<_>>(), expected);

    let yellow = expected.iter().filter(|class| **class == 1).count() as u64;
    assert!(red > 100 && yellow > 100, "{red} red and {yellow} yellow");
    let a = lab.snapshot("a");
    let counts = a.services[0].policer.unwrap();
    let policed = a.drops.iter().find(|drops| drops.name == "policed").unwrap().frames;
    assert_eq!((counts.yellow.frames, counts.red.frames, policed), (yellow, red, red));
}

#[test]
fn a_burst_size_below_the_longest_frame_is_warned_of() {
    let warnings = |cbs| lab(&format!("policer = {{ cir = '1M', cbs = {cbs} }}"), "").snapshot("a").warnings;
    assert!(warnings(1517).concat().contains("set `cbs` and `pbs` to 1518 or more"));
    assert_eq!(warnings(1518), [""; 0]);
}

#[test]
fn continuity_checks_and_protection_messages_take_the_class_of_their_oam() {
    for (oam, expected) in [("", 7), ("traffic_class = 4", 4)] {
        let mut lab = lab("traffic_class = 2", oam);
        let a = lab.node("a");
        let passages = lab.network.trace(|network| {
            network.command(a, "office", "force", None).unwrap();
            network.run(ms(20));
        });
        assert!(passages.iter().any(|passage| passage.frame[24..26] == [0, 0x24]), "no PSC was seen");
        assert_eq!(
            BTreeSet::from_iter(passages.iter().map(|passage| class(&passage.frame))),
            [expected].into()
        );
    }
}
