//! The continuity checks that a file gets without asking.

use switchback_machines::linear::Mode;
use switchback_machines::oam::State;
use switchback_plan::{Cut, Failure};

use super::{Design, OUTAGE, assert_outage_is_short, ethernet_ring, shared_ring};
use crate::harness::{Lab, ms};

const WORKING: &str = "in_label = 100000\nout_label = 100000";
const PORT: &str = "point_to_point = true";

fn silent(a: &str, b: &str) -> Failure {
    Failure::Link { a: a.into(), b: b.into(), cut: Cut::Silent }
}

fn states(lab: &mut Lab, node: &str) -> Vec<State> {
    lab.snapshot(node).oam.iter().map(|end| end.status.state).collect()
}

fn without_checks_at_z() -> Design {
    let off = |label| (format!("in_label = {label}\nout_label = {label}"), "oam = { continuity = \"off\" }");
    [off(300_000), off(400_000)]
        .iter()
        .fold(Design::linear(""), |design, (after, keys)| design.with("z", after, keys))
}

fn without_checks_at_d() -> Design {
    let ports =
        ["c", "e"].map(|to| format!("[[bridge_port]]\ninterface = \"to-{to}\"\noam.continuity = \"off\"\n"));
    ethernet_ring("f", "").with("d", "untagged = 100", &ports.concat())
}

/// With `count` more groups beside the one that carries the service.
fn crowd(count: u32) -> Design {
    let mut design = Design::linear("");
    for (node, text) in &mut design.files {
        let entries = text
            .split("[[")
            .filter(|entry| ["lsp", "group", "transit"].iter().any(|kind| entry.starts_with(kind)));
        let more = |entry: &str| {
            let entry = entry.replacen("]]", &format!("]]\ncount = {count}"), 1).replace("00000", "00001");
            let names = ["working", "protection", "g", "through"];
            names.iter().fold(format!("[[{entry}"), |entry, name| {
                entry.replace(&format!("\"{name}\""), &format!("\"more-{name}\""))
            })
        };
        let more: String = entries.map(more).collect();
        assert!(!more.is_empty(), "{node}");
        *text += &more;
    }
    design
}

#[test]
fn a_far_end_without_a_check_is_unharmed_and_the_paths_are_shown_as_unmonitored() {
    let mut lab = without_checks_at_z().up(1);
    lab.network.run(ms(30_000));
    assert_eq!(states(&mut lab, "a"), [State::Unmonitored; 2]);
    let node = lab.snapshot("a");
    assert!(node.ready && node.switches == 0);
    assert!(node.warnings.iter().any(|warning| warning.contains("unmonitored")), "{:?}", node.warnings);
    lab.set(&Failure::Link { a: "w".into(), b: "z".into(), cut: Cut::Carrier }, true);
    assert_outage_is_short(&mut lab, ms(80), "carrier loss");
}

#[test]
fn a_ring_node_without_a_check_is_unharmed_and_its_customers_get_no_ccm() {
    let mut lab = without_checks_at_d().up(1);
    lab.network.delivered();
    lab.network.run(ms(30_000));
    assert_eq!(lab.network.delivered().len(), 0);
    assert!(states(&mut lab, "c").contains(&State::Unmonitored) && lab.snapshot("c").ready);
    lab.assert_carries();
}

#[test]
fn a_neighbour_that_comes_back_without_a_check_is_soon_in_service_again() {
    for (with, without, node, neighbour) in [
        (Design::linear(""), without_checks_at_z(), "z", "a"),
        (ethernet_ring("f", ""), without_checks_at_d(), "d", "c"),
        (shared_ring(""), shared_ring("").with("b", PORT, "oam.continuity = \"off\""), "b", "c"),
    ] {
        let mut lab = with.up(1);
        lab.reboot_with(node, &without.files.iter().find(|(name, _)| *name == node).unwrap().1);
        lab.network.run(ms(12_000));
        assert!(!states(&mut lab, neighbour).contains(&State::Failed), "{node}");
        lab.assert_carries();
    }
}

#[test]
fn a_node_that_reboots_beside_a_one_way_cut_remembers_that_the_far_end_has_a_check() {
    let mut lab = Design::linear("").up(1);
    lab.set_loss("w", "a", 1.0);
    lab.network.power_off(lab.node("a"));
    lab.network.power_on(lab.node("a")).unwrap();
    lab.network.run(ms(4000));
    assert_eq!(states(&mut lab, "a"), [State::Failed, State::Up]);
    lab.assert_carries();
}

#[test]
fn no_default_check_undercuts_a_slower_one_that_a_file_gives() {
    let slow = "oam = { interval = \"100ms\" }";
    let ring_port = format!("[[bridge_port]]\ninterface = \"to-b\"\n{slow}");
    for (design, towards) in [
        (Design::linear("").with("a", WORKING, slow), "w"),
        (Design::linear("").with("awpz", PORT, slow), "w"),
        (crowd(200).with("a", WORKING, slow), "w"),
        (ethernet_ring("f", "").with("a", "untagged = 100", &ring_port), "b"),
    ] {
        let mut lab = design.up(1);
        let switches =
            |lab: &mut Lab| design.files.iter().map(|(node, _)| lab.snapshot(node).switches).sum::<u64>();
        let before = switches(&mut lab);
        lab.set(&silent("a", towards), true);
        lab.network.run(ms(150));
        assert_eq!(switches(&mut lab), before);
        lab.network.run(ms(250));
        lab.assert_carries();
    }
}

#[test]
fn transit_nodes_check_no_section_unless_an_end_has_many_groups() {
    assert_eq!(states(&mut crowd(127).up(1), "w"), []);
    assert_eq!(states(&mut crowd(128).up(1), "w"), [State::Up; 2]);
}

#[test]
fn thousands_of_groups_send_few_frames_and_still_find_a_silent_cut_in_time() {
    let mut lab = crowd(16_000).up(1);
    let from = lab.node("a");
    let passages = lab.network.trace(|network| network.run(ms(3000)));
    let per_second = passages.iter().filter(|passage| passage.from.node == from).count() / 3;
    assert!(per_second < 10_000, "{per_second}");
    lab.set(&silent("w", "z"), true);
    assert_outage_is_short(&mut lab, OUTAGE * 2, "a silent cut");
    assert_eq!(lab.snapshot("a").switches, 16_001);
}

#[test]
fn a_section_that_flaps_under_many_groups_fails_them_once() {
    let mut lab = crowd(128).up(1);
    for failed in [true, false].repeat(10) {
        lab.set(&silent("a", "w"), failed);
        lab.network.run(ms(if failed { 100 } else { 1200 }));
    }
    assert_eq!(lab.snapshot("z").groups[0].status.working.signal_fails, 1);
}

#[test]
fn a_large_nodes_traffic_is_back_soon_after_any_node_has_paused() {
    crowd(128).survives_each_pause();
}

#[test]
fn a_far_end_with_checks_of_its_own_answers_a_large_node_on_its_sections() {
    let design = crowd(128).with("z", "port = \"to-w\"\nin_label = 300000\nout_label = 300000", "oam = {}");
    let design = design.with("z", "port = \"to-w\"\nin_label = 300001\nout_label = 300001", "oam = {}");
    let mut lab = design.up(1);
    lab.set(&silent("w", "z"), true);
    assert_outage_is_short(&mut lab, OUTAGE * 2, "a silent cut");
}

#[test]
fn a_section_whose_neighbour_comes_back_without_a_check_is_used_again() {
    let design = crowd(128);
    let mut lab = design.up(1);
    let unchecked = crowd(128).with("w", PORT, "oam = { continuity = \"off\" }");
    lab.reboot_with("w", &unchecked.files[1].1);
    lab.network.run(ms(12_000));
    assert!(!states(&mut lab, "a").contains(&State::Failed));
}

#[test]
fn a_group_in_auto_mode_protects_with_each_far_end_and_follows_it() {
    let in_mode = |mode| {
        Design::linear("").with("a", "name = \"g\"", "mode = \"auto\"").with("z", "name = \"g\"", mode)
    };
    let mut lab = in_mode("").up(1);
    for (far, mode) in [("mode = \"aps\"", Mode::Aps), ("", Mode::Psc), ("mode = \"auto\"", Mode::Psc)] {
        lab.reboot_with("z", &in_mode(far).files[3].1);
        lab.network.run(ms(7000));
        for node in ["a", "z"] {
            let group = lab.snapshot(node).groups.remove(0).status;
            assert_eq!((group.mode, &group.alarms[..]), (mode, &[][..]), "{far}");
        }
        let active = if lab.snapshot("a").groups[0].status.selector as usize == 0 { "w" } else { "p" };
        lab.set(&silent("a", active), true);
        assert_outage_is_short(&mut lab, ms(80), far);
        lab.set(&silent("a", active), false);
        lab.network.run(ms(2000));
    }
}
