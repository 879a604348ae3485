//! Protection domains, made and watched by a manager.

use std::time::Duration;

use switchback_api::snapshot::{EventKind, GroupStatus, MepKind};
use switchback_lab::Fault;
use switchback_lab::meter::{Meter, Stream};
use switchback_machines::linear::{Path, State};

use super::*;

/// Types the commands of docs/snmp.md, which end with the example of RFC 8150.
fn type_example(manager: Manager) {
    let manual = fs::read_to_string(in_repository("docs/snmp.md")).unwrap();
    let script = manual
        .split("```")
        .find_map(|block| block.strip_prefix("sh\n").filter(|block| block.contains("LPDomain3")));
    let ends = if manager.node == "a" { "10.20" } else { "20.10" };
    succeed(manager.command("sh -ec").arg(script.unwrap()).env("ENDS", ends));
}

fn status(lab: &TestLab, node: &str, group: &str) -> Option<GroupStatus> {
    lab.snapshot(node).unwrap().groups.into_iter().find(|found| found.name == group).map(|found| found.status)
}

/// Cuts the working path, and checks that the service `branch` moves to protection.
fn assert_protects(lab: &TestLab) {
    lab.settle();
    let mut meter = Meter::open(lab, vec![Stream::new("h3", "h4"), Stream::new("h4", "h3")]).unwrap();
    let run = meter.start(LIGHT).unwrap();
    assert!(run.await_flow(TIMEOUT).unwrap());
    lab.cut("w", "z", Fault::Loss { percent: 100.0, one_way: false }).unwrap();
    for node in ["a", "z"] {
        eventually("the group switches", || {
            status(lab, node, "LPDomain3").unwrap().selector == Path::Protection
        });
    }
    assert!(run.await_flow(TIMEOUT).unwrap(), "traffic does not come back");
}

#[test]
fn the_example_of_rfc_8150_protects_traffic_and_is_back_after_a_restart() {
    let Some(mibs) = Mibs::find() else { return };
    let lab = TestLab::up(example("managed", Engine::Xdp));
    let [a, z] = ["a", "z"].map(|node| Manager { lab: &lab, node, mibs: Some(&mibs) });
    for manager in [a, z] {
        type_example(manager);
    }
    assert_protects(&lab);
    assert!(a.get("mplsLpsStatusState.3").starts_with("protfailSFW"));
    assert_eq!(a.get("mplsLpsMeStatusSwitchovers.1.1.1 mplsLpsMeStatusSwitchovers.2.2.2"), "1 0");
    assert_ne!(a.get("mplsLpsMeStatusLastSwitchover.1.1.1"), a.get("mplsLpsMeStatusLastSwitchover.2.2.2"));

    let names = |walk: String| -> Vec<_> {
        walk.lines().map(|line| line.split(" = ").next().unwrap().to_owned()).collect()
    };
    let walked = names(a.walk("snmpwalk", "mplsStdMIB"));
    // Four tunnels, MEGs and MEs, two domains, and five scalars.
    assert_eq!(walked.len(), 4 * (27 + 12 + 9 + 2 + 6) + 2 * (15 + 11) + 5);
    assert_eq!(names(a.walk("snmpbulkwalk", "mplsStdMIB")), walked);

    let rows = || {
        let tables = [
            "mplsOamIdMegName",
            "mplsOamIdMeTable",
            "mplsLpsConfigDomainName",
            "mplsLpsConfigRowStatus",
            "mplsLpsMeConfigTable",
        ];
        tables.map(|table| a.walk("snmpwalk", table))
    };
    let before = rows();
    lab.heal("w", "z").unwrap();
    succeed(&mut lab.cli("restart a"));
    assert_eq!(rows(), before);
    // The wait to restore is minutes, and a lockout ends it.
    eventually("both paths are up", || a.get("mplsOamIdMegOperStatus.1 mplsOamIdMegOperStatus.2") == "up up");
    a.set("mplsLpsConfigCommand.3 i lockoutOfProtection");
    eventually("z hears the lockout", || z.get("mplsLpsStatusState.3") == "unavLOremote");
    a.set("mplsLpsConfigCommand.3 i clear");
    assert_protects(&lab);
}

#[test]
fn commands_and_thresholds_reach_a_running_group_and_every_surface_sees_them() {
    let Some(mibs) = Mibs::find() else { return };
    let lab = TestLab::up(example("managed", Engine::Xdp));
    let a = Manager { lab: &lab, node: "a", mibs: Some(&mibs) };
    a.set("mplsLpsConfigCommand.1 i forcedSwitch");
    assert_eq!(status(&lab, "a", "office").unwrap().state, State::ForceLocal);
    assert!(lab.run("a", "switchback show events").contains("force from SNMP"));
    assert_eq!(a.refusal("mplsLpsConfigCommand.1 i noCmd"), "wrongValue");
    assert_eq!(a.refusal("mplsLpsConfigCommand.1 i manualSwitchToProtect"), "inconsistentValue");
    assert_eq!(a.refusal("mplsLpsConfigHoldOff.1 u 1"), "inconsistentValue");
    assert_eq!(a.refusal("mplsLpsConfigSdThreshold.1 u 101"), "wrongValue");

    let history = || {
        let events = lab.snapshot("a").unwrap().events.into_iter();
        events
            .filter(|event| [EventKind::Mep(MepKind::Lsp), EventKind::Group].contains(&event.kind))
            .collect::<Vec<_>>()
    };
    let before = history();
    let reading = lab.metered(LIGHT, || {
        a.set("mplsLpsConfigSdThreshold.1 u 5 mplsLpsConfigSdBadSeconds.1 u 2");
        std::thread::sleep(Duration::from_millis(500));
    });
    assert_eq!((reading.total(|stream| stream.lost), history()), (0, before));
    assert_eq!(a.get("mplsLpsConfigSdThreshold.1 mplsLpsStatusState.1"), "5 switadmFSlocal");

    lab.run("a", "switchback command office lockout");
    eventually("SNMP shows it", || {
        a.get("mplsLpsConfigCommand.1 mplsLpsStatusState.1") == "lockoutOfProtection unavLOlocal"
    });
}

#[test]
fn snmptrapd_receives_all_seven_notifications() {
    let Some(mibs) = Mibs::find() else { return };
    // A service on the working LSP would forbid swapping the paths.
    let text = example_text("managed")
        .replace("[\"h3\", \"h4\"]\nover = \"branch\"", "[\"h3\", \"h4\"]\nover = \"office\"");
    let lab = TestLab::up(relaxed(plan(&text, Engine::Xdp)));
    let [a, z] = ["a", "z"].map(|node| Manager { lab: &lab, node, mibs: Some(&mibs) });
    let traps = a.receive_traps();
    let remake = |manager: Manager, columns: &str| {
        manager.set(&format!("mplsLpsConfigRowStatus.3 i notInService {columns}"));
        manager.set("mplsLpsConfigRowStatus.3 i active");
    };
    type_example(a);
    a.set("mplsLpsNotificationEnable.0 x FE");
    remake(a, "mplsLpsConfigContinualTxInterval.3 u 1");

    // So far z has no such domain, and says nothing.
    a.set("mplsLpsConfigCommand.3 i forcedSwitch");
    traps.await_one(&[
        "mplsLpsEventSwitchover",
        "mplsLpsMeStatusSwitchovers.1.1.1 = Counter32: 1",
        "mplsLpsMeStatusCurrent.1.1.1",
    ]);
    traps.await_one(&["mplsLpsEventFopNoResponse", "mplsLpsStatusFopNoResponses.3 = Counter32: 1"]);
    traps.await_one(&["mplsLpsEventFopTimeout", "mplsLpsStatusFopTimeouts.3 = Counter32: 1"]);

    type_example(z);
    for (mismatch, columns) in [
        ("Revertive", "mplsLpsConfigRevertive.3 i nonrevertive"),
        ("ProtecType", "mplsLpsConfigProtectionType.3 i onePlusOneBidirectional"),
        ("Capabilities", "mplsLpsConfigMode.3 i aps"),
        ("PathConfig", "mplsLpsMeConfigPath.1.1.1 i protection mplsLpsMeConfigPath.2.2.2 i working"),
    ] {
        remake(z, columns);
        traps.await_one(&[
            &format!("mplsLpsEvent{mismatch}Mismatch"),
            &format!("mplsLpsStatus{mismatch}Mismatch.3 = INTEGER: true"),
        ]);
    }

    lab.cut("a", "w", Fault::Carrier).unwrap();
    traps.await_one(&["mplsOamIdDefectCondition", "MEG1", "down(2)", "pathDown"]);
    assert!(!traps.text().contains("Wrong Type"));
}
