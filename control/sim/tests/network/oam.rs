//! OAM across real nodes: fault reports, degrade, mis-connection, maintenance and ping.

use switchback_api::snapshot::MepStatus;
use switchback_api::{ProbeReply, ProbeRequest};
use switchback_machines::linear::Path;
use switchback_machines::oam::{Defect, PwFaults, State};
use switchback_plan::{Cut, Failure, Plan};
use switchback_wire::oam::echo::ReturnCode;

use crate::harness::{Lab, example, ms};

/// a-t-z with no protection. `more` follows the service's keys.
fn chain(more: &str) -> Lab {
    let text = format!(
        r#"
        version = 1
        nodes = ["a", "t", "z"]
        links = ["a-t-z"]
        hosts = [{{ name = "h1", at = "a" }}, {{ name = "h2", at = "z" }}]
        oam = {{ interval = "10ms" }}
        [[service]]
        name = "office"
        hosts = ["h1", "h2"]
        path = "a-t-z"
        {more}"#
    );
    Lab::up(parse(&text), 1)
}

fn parse(text: &str) -> Plan {
    Plan::parse("oam", text).unwrap_or_else(|error| panic!("{error}"))
}

/// An example, with `from` replaced in its text.
fn edited(name: &str, from: &str, to: &str) -> Plan {
    let text = std::fs::read_to_string(format!("{}/../../examples/{name}.toml", env!("CARGO_MANIFEST_DIR")))
        .unwrap();
    assert!(text.contains(from));
    parse(&text.replace(from, to))
}

fn cut(a: &str, b: &str, cut: Cut) -> Failure {
    Failure::Link { a: a.into(), b: b.into(), cut }
}

impl Lab {
    fn oam(&mut self, node: &str, name: &str) -> MepStatus {
        self.snapshot(node).oam.into_iter().find(|end| end.name == name).unwrap().status
    }

    fn selectors(&mut self, nodes: [&str; 2]) -> [Path; 2] {
        nodes.map(|node| self.snapshot(node).groups[0].status.selector)
    }

    /// `words` are those after `switchback command`.
    fn order(&mut self, node: &str, words: &str) -> Result<(), String> {
        let words: Vec<_> = words.split(' ').collect();
        let outcome = self.network.command(self.node(node), words[0], words[1], words.get(2).copied());
        self.network.run(ms(5));
        outcome
    }

    fn ping(&mut self, node: &str, path: &str) -> Option<ProbeReply> {
        self.network.probe(self.node(node), request(path)).unwrap()
    }

    fn received(&mut self) -> [u32; 2] {
        self.probe(ms(20)).map(|seen| seen.received)
    }

    fn drops(&mut self, node: &str, reason: &str) -> u64 {
        self.snapshot(node).drops.into_iter().find(|drops| drops.name == reason).unwrap().frames
    }
}

fn request(path: &str) -> ProbeRequest {
    ProbeRequest {
        path: path.into(),
        sequence: 1,
        ttl: 255,
        length: 0,
        trace: false,
        expected: None,
        wait: ms(5),
    }
}

/// The last octet of the node ID that answered, and its return code.
fn who(answer: Option<ProbeReply>) -> Option<(u8, ReturnCode)> {
    answer.map(|answer| (answer.from.unwrap().node.octets()[3], answer.code))
}

#[test]
fn carrier_loss_one_hop_away_switches_by_link_down_indication() {
    let mut lab = Lab::up(example("linear-1plus1-uni"), 1);
    lab.set(&cut("w", "z", Cut::Carrier), true);
    lab.network.run(ms(1));
    assert_eq!(lab.selectors(["a", "z"]), [Path::Protection; 2]);
    lab.network.run(ms(10_000));
    let status = lab.oam("a", "office-working");
    assert_eq!(status.defects, [Defect::LinkDown]);
    assert_eq!(status.fault_location.unwrap().to_string(), "10.0.0.2::2");

    lab.set(&cut("w", "z", Cut::Carrier), false);
    lab.network.run(ms(2));
    assert!(lab.oam("a", "office-working").ready);
}

#[test]
fn protected_segment_reports_a_fault_only_when_protection_cannot_help() {
    for hold_off in ["0s", "100ms"] {
        let mut plan = edited("segment", "[[group]]", &format!("[[group]]\nhold_off = \"{hold_off}\""));
        plan.set_oam_interval(ms(100));
        let mut lab = Lab::up(plan, 1);
        let events = |lab: &mut Lab| ["a", "z"].map(|node| lab.snapshot(node).events);
        let before = events(&mut lab);
        lab.set(&cut("b", "w", Cut::Carrier), true);
        lab.network.run(ms(5000));
        assert_eq!(lab.selectors(["b", "y"]), [Path::Protection; 2]);
        assert_eq!(events(&mut lab), before);

        lab.set(&cut("p", "y", Cut::Carrier), true);
        lab.network.run(ms(110));
        for node in ["a", "z"] {
            assert_eq!(lab.oam(node, "office-lsp").defects, [Defect::LinkDown]);
        }
    }
}

#[test]
fn section_that_goes_deaf_is_reported_downstream_alone() {
    let mut lab = chain("[[link]]\nbetween = \"a-t\"\noam = { interval = \"3.3ms\" }");
    lab.set(&cut("a", "t", Cut::OneWay), true);
    lab.network.run(ms(12));
    assert_eq!(lab.oam("t", "to-a").defects, [Defect::LossOfContinuity]);
    assert_eq!(lab.oam("z", "office-lsp").defects, [Defect::LinkDown]);
    assert_eq!(lab.oam("a", "office-lsp").defects, [Defect::Rdi]);
}

#[test]
fn two_percent_loss_is_degrade_and_switches_until_it_ends() {
    let mut lab = Lab::up(example("linear-aps"), 1);
    lab.set_loss("w", "z", 0.02);
    lab.probe(ms(5000));
    assert_eq!(lab.oam("z", "office-working").defects, [Defect::Degraded]);
    assert_eq!(lab.oam("a", "office-working").state, State::Up);
    assert_eq!(lab.selectors(["a", "z"]), [Path::Protection; 2]);
    // The degraded path is still fed, so it doesn't pass for repaired.
    assert!(lab.probe(ms(6000)).iter().all(|seen| seen.received == seen.sent && seen.duplicates == 0));
    assert_eq!(lab.snapshot("z").switches, 1);

    lab.set_loss("w", "z", 0.0);
    lab.probe(ms(6000));
    assert_eq!(lab.selectors(["a", "z"]), [Path::Working; 2]);
}

#[test]
fn nested_oam_is_counted_alike_at_both_ends_of_its_tunnel() {
    let mut lab = Lab::up(
        edited("linear-aps", "over = \"office\"", "over = \"office\"\noam = { loss = true, delay = true }"),
        1,
    );
    lab.network.run(ms(5000));
    lab.probe(ms(3000));
    for name in ["office-working", "office"] {
        let status = lab.oam("z", name);
        let loss = status.loss.unwrap();
        assert!(loss.sent_by_peer >= 2000 && status.state == State::Up, "{status:?}");
        assert_eq!((loss.lost_inbound, loss.lost_outbound), (0, 0));
    }
    assert_eq!(lab.oam("z", "office").delay.unwrap().last, switchback_sim::Network::DELAY * 4);
}

#[test]
fn ccm_protects_a_group_as_bfd_does() {
    Lab::up(edited("linear", "[oam]", "[oam]\ncontinuity = \"ccm\""), 1).drill();
}

#[test]
fn far_node_that_starts_late_or_reboots_causes_no_switch() {
    let mut lab = Lab::build(example("linear"), 1);
    for node in ["a", "w", "p"] {
        lab.network.power_on(lab.node(node)).unwrap();
    }
    for _ in 0..2 {
        lab.network.run(ms(10_000));
        let switches = lab.snapshot("a").switches;
        // The working path comes up most of a second after the protection path.
        lab.set(&cut("w", "z", Cut::Silent), true);
        lab.network.power_on(lab.node("z")).unwrap();
        lab.network.run(ms(100));
        lab.set(&cut("w", "z", Cut::Silent), false);
        lab.settle();
        assert_eq!([lab.snapshot("a").switches, lab.snapshot("z").switches], [switches, 0]);
        lab.network.power_off(lab.node("z"));
    }
}

#[test]
fn swapped_fibres_with_equal_labels_are_blocked_by_the_lsp_or_by_the_section() {
    let sections = r#"
        oam = { continuity = "off" }
        link = [{ between = "t-z", oam = { interval = "10ms" } }, { between = "t-y", oam = { interval = "10ms" } }]"#;
    for (oam, watcher) in [(r#"oam = { interval = "10ms" }"#, "office-lsp"), (sections, "to-t")] {
        let text = format!(
            r#"
            version = 1
            nodes = ["a", "t", "z", "y"]
            links = ["a-t-z", "t-y"]
            hosts = [{{ name = "h1", at = "a" }}, {{ name = "h2", at = "z" }}, {{ name = "h3", at = "a" }}, {{ name = "h4", at = "y" }}]
            node = [{{ name = "z", first_label = 9000 }}, {{ name = "y", first_label = 9000 }}]
            service = [
                {{ name = "office", hosts = ["h1", "h2"], path = "a-t-z" }},
                {{ name = "other", hosts = ["h3", "h4"], path = "a-t-y" }},
            ]
            {oam}"#
        );
        let mut lab = Lab::up(parse(&text), 1);
        let leaked = |lab: &mut Lab| {
            lab.snapshot("y").ports.into_iter().find(|port| port.name == "to-h4").unwrap().sent.frames
        };
        let [z, y, to_z, to_y] = [("z", "t"), ("y", "t"), ("t", "z"), ("t", "y")].map(|(a, b)| lab.end(a, b));
        lab.network.connect(to_z, y);
        lab.network.connect(to_y, z);
        lab.probe(ms(20));
        let before = leaked(&mut lab);
        assert!((1..=11).contains(&before), "{watcher}: {before}");
        lab.probe(ms(5000));
        assert_eq!(
            (leaked(&mut lab), lab.oam("z", watcher).condition.fail),
            (before, Some(Defect::Misconnectivity))
        );

        lab.network.connect(to_z, z);
        lab.network.connect(to_y, y);
        lab.settle();
        lab.assert_carries();
    }
}

#[test]
fn locked_working_path_is_left_at_both_ends() {
    let mut lab = Lab::up(example("linear"), 1);
    lab.order("a", "office-working lock").unwrap();
    assert_eq!(lab.oam("z", "office-working").defects, [Defect::LockedByPeer]);
    assert_eq!(lab.selectors(["a", "z"]), [Path::Protection; 2]);
    lab.assert_carries();
    assert_eq!(who(lab.ping("a", "office-working")), Some((4, ReturnCode::EGRESS)));
    lab.order("a", "office-working unlock").unwrap();
    lab.settle();
    assert_eq!(lab.selectors(["a", "z"]), [Path::Working; 2]);
}

#[test]
fn lock_stops_a_pseudowire_an_lsp_or_a_section_and_a_section_reports_it() {
    let mut lab = chain("oam = { interval = \"100ms\" }\n[[link]]\nbetween = \"a-t\"\noam = {}");
    for name in ["office", "office-lsp", "to-t"] {
        lab.order("a", &format!("{name} lock")).unwrap();
        let blocked = lab.drops("a", "blocked");
        assert_eq!(lab.received(), [0, 0], "{name}");
        assert!(lab.drops("a", "blocked") >= blocked + 20, "{name}: nothing may enter a locked path");
        if name == "to-t" {
            assert_eq!(lab.oam("z", "office-lsp").defects, [Defect::LockReport]);
            assert_eq!(lab.oam("a", "office-lsp").defects, [Defect::ServerLocked]);
        }
        lab.order("a", &format!("{name} unlock")).unwrap();
        lab.settle();
        lab.assert_carries();
    }
}

#[test]
fn loopback_returns_an_ends_own_probe_from_a_transit_node_or_the_far_end() {
    let mut lab = chain("");
    assert!(lab.order("z", "office-lsp loopback").unwrap_err().contains("lock it"));
    for end in ["a", "z"] {
        lab.order(end, "office-lsp lock").unwrap();
    }
    for (node, side) in [("t", " west"), ("z", "")] {
        lab.order(node, &format!("office-lsp loopback{side}")).unwrap();
        assert_eq!(who(lab.ping("a", "office-lsp")), Some((1, ReturnCode::EGRESS)));
        assert!(lab.snapshot(node).warnings[0].ends_with(&format!("office-lsp clear-loopback{side}")));
        lab.order(node, &format!("office-lsp clear-loopback{side}")).unwrap();
        assert_eq!(who(lab.ping("a", "office-lsp")), Some((3, ReturnCode::EGRESS)));
        assert!(lab.snapshot(node).warnings.is_empty());
    }
    for end in ["a", "z"] {
        lab.order(end, "office-lsp unlock").unwrap();
    }
    lab.settle();
    lab.assert_carries();
}

#[test]
fn commands_that_make_no_sense_say_what_would() {
    let mut lab = chain("");
    for (node, words, hint) in [
        ("t", "office-lsp lock", "lock it at its ends"),
        ("t", "office-lsp loopback", "west or east"),
        ("a", "office-lsp lock west", "leave out"),
        ("a", "office lock", "`oam` table"),
        ("a", "to-t loopback", "name one of its LSPs"),
        ("a", "port:office-lsp lock", "there is no"),
    ] {
        let refusal = lab.order(node, words).unwrap_err();
        assert!(refusal.contains(hint), "{words}: {refusal}");
    }
    let too_long = lab.network.probe(lab.node("a"), ProbeRequest { length: 1600, ..request("office-lsp") });
    assert!(too_long.unwrap_err().contains("room for 1600"));
}

#[test]
fn a_node_without_its_daemon_sends_no_probe() {
    let mut lab = chain("");
    lab.network.kill_daemon(lab.node("a"));
    assert_eq!(lab.network.probe(lab.node("a"), request("office")), Err("the node is off".into()));
}

#[test]
fn trace_names_each_hop_and_stops_at_a_cut() {
    let mut lab = Lab::up(example("segment"), 1);
    let trace = |lab: &mut Lab, path| {
        let mut expected = None;
        [1, 2, 3].map(|ttl| {
            let request = ProbeRequest { ttl, trace: true, expected: expected.take(), ..request(path) };
            let answer = lab.network.probe(lab.node("a"), request).unwrap();
            expected = answer.clone().and_then(|answer| answer.downstream);
            who(answer)
        })
    };
    let switched = |node| Some((node, ReturnCode::LABEL_SWITCHED));
    // The protected segment is one hop.
    assert_eq!(trace(&mut lab, "office-lsp"), [switched(2), switched(5), Some((6, ReturnCode::EGRESS))]);
    lab.set(&cut("y", "z", Cut::Silent), true);
    assert_eq!(trace(&mut lab, "office-lsp"), [switched(2), switched(5), None]);
}

#[test]
fn pseudowires_and_sections_answer_ping() {
    for keys in [
        "control_word = true",
        "control_word = false",
        "control_word = true\noam = {}",
        "control_word = false\noam = {}",
    ] {
        let mut lab = chain(keys);
        assert_eq!(who(lab.ping("a", "office")), Some((3, ReturnCode::EGRESS)), "{keys}");
        assert_eq!(who(lab.ping("a", "to-t")), Some((2, ReturnCode::EGRESS)), "{keys}");
        assert!(lab.network.delivered().is_empty(), "no probe may reach a customer");
    }
}

#[test]
fn diagnostics_in_a_loop_change_no_session() {
    let mut lab = Lab::up(example("linear"), 1);
    let events = |lab: &mut Lab| ["a", "z"].map(|node| lab.snapshot(node).events.len());
    let before = events(&mut lab);
    for round in 0..600 {
        let (path, ttl) = (["office-working", "office-protection"][round % 2], [1, 255, 255][round % 3]);
        assert!(
            lab.network
                .probe(lab.node("a"), ProbeRequest { ttl, length: 1400, ..request(path) })
                .unwrap()
                .is_some()
        );
    }
    assert_eq!(events(&mut lab), before);
}

#[test]
fn customer_ports_follow_each_other_down_and_up_without_deadlock() {
    let mut lab = chain("status = true\nfollow_far_end = true");
    let [near, far] = ["h1", "h2"].map(|host| lab.attachment(host));
    let held = |lab: &mut Lab| {
        lab.network.run(ms(5));
        ["a", "z"].map(|node| lab.snapshot(node).warnings.iter().any(|warning| warning.contains("held down")))
    };
    lab.network.set_carrier(near, false);
    assert_eq!(held(&mut lab), [false, true]);
    assert_eq!(lab.oam("z", "office").condition.far_end, PwFaults::CUSTOMER_PORT);
    // The daemon takes the port down, and after the repair it takes seconds to find carrier.
    lab.network.set_carrier(far, false);
    assert_eq!(held(&mut lab), [false, true]);
    lab.network.set_carrier(near, true);
    lab.network.run(ms(9000));
    assert_eq!((held(&mut lab), lab.oam("a", "office").condition.far_end), ([false; 2], PwFaults::NONE));

    // One that never does has failed itself.
    lab.network.run(ms(1000));
    assert_eq!(held(&mut lab), [true, false]);
    lab.network.set_carrier(far, true);
    assert_eq!(held(&mut lab), [false; 2]);
}
