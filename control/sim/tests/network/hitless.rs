//! Zero-loss 1+1, through the real core.

use std::time::Duration;

use switchback_api::snapshot::Hitless;
use switchback_plan::{Cut, Failure, Plan};

use crate::harness::{Lab, Seen, example, ms};

fn hitless(lab: &mut Lab, node: &str) -> Hitless {
    *lab.snapshot(node).services.remove(0).hitless.unwrap()
}

#[track_caller]
fn assert_lossless(lab: &mut Lab, span: Duration) {
    for Seen { sent, received, duplicates, .. } in lab.probe(span) {
        assert_eq!((received, duplicates), (sent, 0));
    }
}

/// The example, with more keys for its service, and more sections.
fn example_with(more: &str) -> Plan {
    Plan::parse("hitless", &(include_str!("../../../../examples/hitless.toml").to_owned() + more)).unwrap()
}

#[test]
fn no_failure_of_the_drill_nor_its_repair_costs_a_frame() {
    let mut lab = Lab::up(example("hitless"), 1);
    assert!(lab.plan.failures.len() > 6);
    for failure in lab.plan.failures.clone() {
        for failed in [true, false] {
            lab.set(&failure, failed);
            assert_lossless(&mut lab, ms(100));
        }
        lab.settle();
    }
}

#[test]
fn a_path_is_taken_though_oam_and_the_operator_have_ruled_it_out() {
    let mut lab = Lab::up(example("hitless"), 2);
    let link = |a: &str, b: &str| Failure::Link { a: a.into(), b: b.into(), cut: Cut::Silent };
    lab.network.command(lab.node("a"), "office", "lockout", None).unwrap();
    lab.set(&link("a", "w"), true);
    assert_lossless(&mut lab, ms(100));
    // The working path is back, and the other gone, before any continuity check has seen either.
    lab.set(&link("a", "w"), false);
    lab.set(&link("p", "z"), true);
    assert_lossless(&mut lab, ms(100));
}

#[test]
fn random_loss_on_one_path_costs_nothing_and_is_shown_with_the_difference_in_delay() {
    for (slow, sign) in [("p", 1.0), ("w", -1.0)] {
        let mut lab = Lab::up(example("hitless"), 3);
        lab.network.fibre(lab.end("a", slow)).unwrap().delay += ms(7);
        lab.set_loss("a", "w", 0.1);
        assert_lossless(&mut lab, ms(2000));
        let Hitless { working, protection, delay_difference, .. } = hitless(&mut lab, "z");
        assert!((150..250).contains(&working.lost), "{working:?}");
        assert_eq!((working.received + working.lost, protection.received, protection.lost), (2000, 2000, 0));
        assert_eq!(protection.first, if slow == "p" { working.lost } else { 2000 });
        assert!((delay_difference.unwrap() - sign * 0.007).abs() < 1e-6, "{delay_difference:?}");
        assert_eq!(lab.snapshot("z").services[0].received.frames, 2000);
    }
}

#[test]
fn either_end_may_start_again_from_cold() {
    let mut lab = Lab::up(example("hitless"), 4);
    for node in ["a", "z", "a"] {
        assert_lossless(&mut lab, ms(100));
        lab.set(&Failure::Node(node.into()), true);
        lab.network.run(ms(600));
        lab.set(&Failure::Node(node.into()), false);
    }
    assert_lossless(&mut lab, ms(100));
}

#[test]
fn a_far_end_that_is_not_hitless_gets_plain_protection_and_is_named() {
    let mut plan = example("hitless");
    for service in &mut plan.node_mut("a").unwrap().file.service {
        service.settings.hitless = None;
    }
    let mut lab = Lab::up(plan, 5);
    lab.drill();
    let Hitless { unnumbered, working, .. } = hitless(&mut lab, "z");
    assert!(unnumbered > 0 && working.received == 0);
}

#[test]
fn other_services_and_oam_of_the_group_still_follow_its_selector() {
    let plain = "[[service]]\nname = \"plain\"\nhosts = [\"h1\", \"h2\"]\nover = \"office\"\nvlan = 7\n";
    let mut lab = Lab::up(example_with(&format!("oam = {{ interval = \"100ms\" }}\n{plain}")), 6);
    assert_lossless(&mut lab, ms(20));
    let frame = [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x81, 0, 0, 7, 0x88, 0xb6][..], &[0; 46]].concat();
    let not_selected = |lab: &mut Lab| {
        lab.snapshot("z").drops.into_iter().find(|drops| drops.name == "not_selected").unwrap().frames
    };
    assert!(not_selected(&mut lab) > 0, "the pseudowire's OAM is heard twice");
    lab.network.inject(lab.attachment("h1"), frame.clone());
    lab.network.run(ms(1));
    assert_eq!(lab.network.delivered().into_iter().map(|passage| passage.frame).collect::<Vec<_>>(), [frame]);
}

/// Two customers whose LSPs have the same labels, and whose working paths share node `w`.
fn two_customers(oam: &str) -> Lab {
    let text = format!(
        r#"
        version = 1
        nodes = ["a", "w", "p", "z", "y"]
        links = ["a-w-z", "a-p-z", "w-y", "p-y"]
        hosts = [{{ name = "h1", at = "a" }}, {{ name = "h2", at = "z" }}, {{ name = "h3", at = "a" }}, {{ name = "h4", at = "y" }}]
        node = [{{ name = "z", first_label = 9000 }}, {{ name = "y", first_label = 9000 }}]
        group = [
            {{ name = "office", working = "a-w-z", protection = "a-p-z", type = "1+1" }},
            {{ name = "other", working = "a-w-y", protection = "a-p-y", type = "1+1" }},
        ]
        service = [
            {{ name = "office", hosts = ["h1", "h2"], over = "office", hitless = true }},
            {{ name = "other", hosts = ["h3", "h4"], over = "other", hitless = true }},
        ]
        {oam}"#
    );
    Lab::up(Plan::parse("two", &text).unwrap(), 7)
}

#[test]
fn nothing_is_delivered_from_a_misconnected_path_or_section() {
    let by_sections = r#"
        oam = { continuity = "off" }
        link = [
            { between = "w-z", oam = { interval = "10ms" } }, { between = "w-y", oam = { interval = "10ms" } },
            { between = "p-z", oam = { interval = "10ms" } }, { between = "p-y", oam = { interval = "10ms" } },
        ]"#;
    for (oam, transit) in
        [r#"oam = { interval = "10ms" }"#, by_sections].into_iter().flat_map(|oam| [(oam, "w"), (oam, "p")])
    {
        let mut lab = two_customers(oam);
        let leaked = |lab: &mut Lab| {
            lab.snapshot("y").ports.into_iter().find(|port| port.name == "to-h4").unwrap().sent.frames
        };
        let [z, y, to_z, to_y] =
            [("z", transit), ("y", transit), (transit, "z"), (transit, "y")].map(|(a, b)| lab.end(a, b));
        lab.network.connect(to_z, y);
        lab.network.connect(to_y, z);
        assert_lossless(&mut lab, ms(20));
        let until_found = leaked(&mut lab);
        assert!((1..=11).contains(&until_found), "{transit}: {until_found}");
        assert_lossless(&mut lab, ms(1000));
        assert_eq!(leaked(&mut lab), until_found, "{transit}, {oam}");
    }
}

#[test]
fn nothing_is_delivered_from_a_locked_path() {
    let mut lab = Lab::up(example("hitless"), 8);
    // The far end never hears of the lock, and goes on sending.
    lab.set_loss("z", "p", 1.0);
    let model = lab.plan.node("z").unwrap().model().unwrap();
    lab.network.command(lab.node("z"), &model[model.groups[0].protection].name, "lock", None).unwrap();
    assert_lossless(&mut lab, ms(50));
    let Hitless { working, protection, .. } = hitless(&mut lab, "z");
    assert_eq!((working.received, protection.received), (50, 0));
}

/// Sends `frames` from h1, one each millisecond, and does `midway` after half of them. Says how often each came.
fn copies_around(lab: &mut Lab, frames: u8, midway: impl Fn(&mut Lab)) -> Vec<usize> {
    for number in 0..frames {
        if number == frames / 2 {
            midway(lab);
        }
        lab.network.inject(lab.attachment("h1"), [&[2; 14][..], &[number; 46]].concat());
        lab.network.run(ms(1));
    }
    lab.network.run(ms(500));
    let delivered = lab.network.delivered();
    (0..frames).map(|number| delivered.iter().filter(|passage| passage.frame[14] == number).count()).collect()
}

#[test]
fn a_far_end_with_a_blank_history_delivers_each_frame_once() {
    let cold = |lab: &mut Lab| lab.network.power_on(lab.node("z")).unwrap();
    let warm = |lab: &mut Lab| {
        lab.network.kill_daemon(lab.node("z"));
        lab.network.start_daemon(lab.node("z"), false);
    };
    // With the longest delay, the slower path brings nothing until the faster one has brought all.
    for (slow, delay) in [("w", 0), ("w", 30), ("p", 30), ("p", 300)] {
        for restart in [cold, warm] {
            let mut lab = Lab::up(example("hitless"), 9);
            lab.network.fibre(lab.end(slow, "z")).unwrap().delay += ms(delay);
            assert_eq!(copies_around(&mut lab, 200, restart), [1; 200], "{slow} is {delay} ms slower");
        }
    }
}

#[test]
fn a_far_end_that_starts_with_a_failed_path_does_not_wait_for_it() {
    let mut lab = Lab::up(example("hitless"), 10);
    lab.set(&Failure::Link { a: "w".into(), b: "z".into(), cut: Cut::Carrier }, true);
    assert_eq!(copies_around(&mut lab, 100, |lab| lab.network.power_on(lab.node("z")).unwrap()), [1; 100]);
}
