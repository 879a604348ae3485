//! The shortest node files on veths: a sample of what the simulator does with them.
//!
//! Their checks run every 10 ms, so each test has the machine to itself.

#[path = "../../../../control/sim/tests/network/shortest/files.rs"]
mod files;

use std::time::Duration;
use std::{fs, thread};

use switchback_machines::oam::{Defect, State, Verification};
use switchback_plan::{Cut, Plan};

use self::files::Files;
use crate::harness::{Engine, LIGHT, TIMEOUT, TestLab, eventually, example, plan, signal, take_machine};
use crate::oam::{assert_nothing_is_misdelivered, status};

in_both_engines!(a_group_protects, an_ethernet_ring_protects);

/// Powers the lab's nodes off, and on again with these files.
fn boot(lab: &TestLab, engine: Engine, files: &Files) {
    for (node, text) in files {
        lab.fail(node).unwrap();
        fs::write(lab.node_file(node), format!("engine = \"{engine}\"\n{text}")).unwrap();
    }
    for (node, _) in files {
        lab.restore(node).unwrap();
    }
    lab.await_nodes(TIMEOUT).unwrap();
    await_checks(lab, files);
}

fn await_checks(lab: &TestLab, files: &Files) {
    for (node, _) in files {
        eventually("every check is armed", || {
            lab.snapshot(node).is_ok_and(|node| {
                node.oam.iter().all(|end| end.status.state == State::Up && end.status.ready)
            })
        });
    }
}

/// Traffic must come back within seconds, where wait-to-restore is five minutes: after a start, a silent cut of each of
/// the `links` in turn, and a pause and a reboot of node `a`.
fn protects(cabling: Plan, engine: Engine, files: &Files, links: [(&str, &str); 2]) {
    let machine = take_machine();
    let lab = TestLab::up_alone(cabling, &machine);
    boot(&lab, engine, files);
    for (a, b) in links {
        lab.metered(LIGHT, || {
            lab.cut(a, b, Cut::Silent).unwrap();
            eventually("the cut is found", || {
                lab.snapshot(a)
                    .unwrap()
                    .oam
                    .iter()
                    .any(|end| end.status.defects == [Defect::LossOfContinuity])
            });
        });
        lab.heal(a, b).unwrap();
        await_checks(&lab, files);
    }
    lab.metered(LIGHT, || {
        signal("-STOP", lab.pid("a").unwrap());
        thread::sleep(Duration::from_millis(100));
        signal("-CONT", lab.pid("a").unwrap());
    });
    lab.fail("a").unwrap();
    lab.restore("a").unwrap();
    await_checks(&lab, files);
    lab.metered(LIGHT, || {});
}

#[test]
fn renaming_a_port_at_a_reload_blocks_nothing() {
    let machine = take_machine();
    let (engine, files) = (Engine::Xdp, files::shared_ring(""));
    let lab = TestLab::up_alone(example("msrp-wrapping", engine), &machine);
    boot(&lab, engine, &files);
    let text = fs::read_to_string(lab.node_file("a")).unwrap();
    let text = text.replace("name = \"to-b\"", "name = \"east\"\ninterface = \"to-b\"");
    fs::write(lab.node_file("a"), text.replace("clockwise_port = \"to-b\"", "clockwise_port = \"east\""))
        .unwrap();
    lab.metered(LIGHT, || drop(lab.run("a", "switchback reload")));
    await_checks(&lab, &files);
    assert_eq!(status(&lab, "a", "east").verification, Some(Verification::Learned));
    for node in ["a", "b"] {
        assert!(
            lab.snapshot(node).unwrap().events.iter().all(|event| !event.text.contains("mis-connectivity"))
        );
    }
}

fn a_group_protects(engine: Engine) {
    protects(example("linear", engine), engine, &files::linear("", ""), [("a", "w"), ("z", "p")]);
}

fn an_ethernet_ring_protects(engine: Engine) {
    protects(example("erps", engine), engine, &files::ethernet_ring("b", ""), [("c", "d"), ("e", "f")]);
}

#[test]
fn a_sub_ring_protects() {
    let engine = Engine::Xdp;
    protects(example("erps-ladder", engine), engine, &files::ladder(false), [("d", "e"), ("c", "f")]);
}

#[test]
fn a_shared_ring_protects() {
    let engine = Engine::Xdp;
    protects(example("msrp-wrapping", engine), engine, &files::shared_ring(""), [("b", "c"), ("e", "f")]);
}

/// The lab gives only the cabling.
const TWO_CUSTOMERS: &str = r#"
version = 1
nodes = ["a", "z", "y"]
links = ["a-z", "a-y"]
hosts = [{ name = "h1", at = "a" }, { name = "h2", at = "z" }, { name = "h3", at = "a" }, { name = "h4", at = "y" }]
service = [
    { name = "office", hosts = ["h1", "h2"], path = "a-z" },
    { name = "other", hosts = ["h3", "h4"], path = "a-y" },
]
"#;

/// The multiplier only keeps a busy machine from losing continuity.
fn unnamed_path(towards: &str, host: &str, [in_label, out_label]: [u32; 2]) -> String {
    format!(
        "[[port]]\nname = \"to-{towards}\"\npoint_to_point = true\n\
         [[lsp]]\nname = \"lsp-{towards}\"\nport = \"to-{towards}\"\nin_label = {in_label}\nout_label = {out_label}\n\
         oam = {{ multiplier = 30 }}\n\
         [[service]]\nname = \"{host}\"\ninterface = \"to-{host}\"\nover = \"lsp-{towards}\"\n\
         in_label = {in_label}0\nout_label = {out_label}0\n"
    )
}

#[test]
fn swapped_fibres_stay_blocked_through_a_reboot_and_until_the_new_peer_is_accepted() {
    let heading = |node| format!("version = 1\nname = \"{node}\"\n");
    let files = vec![
        ("a", heading("a") + &unnamed_path("z", "h1", [100, 300]) + &unnamed_path("y", "h3", [200, 300])),
        ("z", heading("z") + &unnamed_path("a", "h2", [300, 100]) + "[restconf]\n"),
        ("y", heading("y") + &unnamed_path("a", "h4", [300, 200])),
    ];
    let lab = TestLab::up(plan(TWO_CUSTOMERS, Engine::Xdp));
    boot(&lab, Engine::Xdp, &files);
    assert_eq!(status(&lab, "z", "lsp-a").verification, Some(Verification::Learned));
    lab.assert_carries(LIGHT);
    let stored = lab.socket("z").with_added_extension("state").join("peers");
    eventually("the peer is stored", || {
        fs::read_to_string(&stored).is_ok_and(|text| text.contains("lsp:lsp-a"))
    });

    lab.swap("a", "z", "y").unwrap();
    lab.fail("z").unwrap();
    lab.restore("z").unwrap();
    lab.await_nodes(TIMEOUT).unwrap();
    for node in ["z", "y"] {
        eventually("the swap is found", || status(&lab, node, "lsp-a").defects == [Defect::Misconnectivity]);
    }
    assert_nothing_is_misdelivered(&mut lab.meter());
    assert!(lab.run("z", "switchback show").contains("switchback command lsp:lsp-a accept-peer"));

    lab.run("y", "switchback command lsp:lsp-a accept-peer");
    lab.run(
        "z",
        "curl -sSf -X POST http://localhost:8080/restconf/data/switchback:lsps/lsp=lsp-a/accept-peer",
    );
    for node in ["z", "y"] {
        assert_eq!(status(&lab, node, "lsp-a").learned_peer, None);
    }
}
