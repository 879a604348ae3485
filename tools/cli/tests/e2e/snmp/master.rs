//! A master agent that is late, restarts or hangs.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use switchback_lab::Fault;

use super::*;

const LPS: &str = "1.3.6.1.2.1.10.166.22";

/// Lets a stopped process go on, whatever becomes of the test.
struct Paused(i32);

impl Drop for Paused {
    fn drop(&mut self) {
        signal("-CONT", self.0);
    }
}

/// Cuts the working path, and checks that traffic comes back.
fn cut_and_carry_on(lab: &TestLab) {
    let before = lab.summary("a").unwrap().switches;
    lab.metered(LIGHT, || {
        lab.cut("a", "w", Fault::Carrier).unwrap();
        eventually("a switches", || lab.summary("a").unwrap().switches > before);
    });
}

#[test]
fn snmp_comes_back_unaided_and_no_switch_waits_for_it() {
    let text = example_text("managed").replace("[snmp]", "[snmp]\nnotifications = true");
    let lab = TestLab::up(relaxed(plan(&text, Engine::Xdp)));
    let a = Manager { lab: &lab, node: "a", mibs: None };
    let await_answer =
        || eventually("the node answers", || a.get(&format!("{LPS}.1.2.1.2.1")) == "\"office\"");
    let traps = a.receive_traps();
    let await_switchover =
        |count| traps.await_one(&["10.166.22.0.1", &format!("22.1.5.1.4.10001003.1.1 = Counter32: {count}")]);
    let repair = || lab.heal("a", "w").map(|()| lab.settle()).unwrap();

    // It starts late, and is told of the switch that it missed.
    lab.kill_snmpd("a").unwrap();
    succeed(&mut lab.cli("restart a"));
    lab.settle();
    cut_and_carry_on(&lab);
    lab.start_snmpd("a").unwrap();
    await_answer();
    await_switchover(1);
    repair();

    // It dies in the middle of a walk.
    let script = "while snmpwalk -t 0.5 -r 0 localhost 1.3.6.1.2.1.10.166; do :; done";
    let mut walker =
        a.command("sh -c").arg(script).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(walker.stdout.take().unwrap()).lines();
    lines.nth(400).unwrap().unwrap();
    lab.kill_snmpd("a").unwrap();
    lines.for_each(drop);
    walker.wait().unwrap();
    lab.start_snmpd("a").unwrap();
    await_answer();

    // It hangs while a link is cut. SWITCHBACK_TEST_PAUSE makes that last more seconds.
    let paused = Paused(lab.snmpd_pid("a").unwrap());
    signal("-STOP", paused.0);
    assert_eq!(a.get(&format!("{LPS}.1.6.0")), "");
    cut_and_carry_on(&lab);
    let seconds = std::env::var("SWITCHBACK_TEST_PAUSE").map_or(0, |seconds| seconds.parse().unwrap());
    std::thread::sleep(std::time::Duration::from_secs(seconds));
    drop(paused);
    await_answer();
    await_switchover(2);
}

#[test]
fn lab_up_suggests_commands_that_work_over_snmpv3_alone() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join(format!("{}.toml", unique_name()));
    fs::write(&file, example_text("managed").replace("\"10ms\"", "\"100ms\"")).unwrap();
    let _machine = share_machine();
    let printed = succeed(&mut lab_command(&file, "up"));
    let try_out = |tool: &str, options: &str| {
        let suggested = printed.lines().find_map(|line| line.split_once(&format!("-- {tool} ")));
        lab_command(&file, &format!("exec a -- {tool} {options} {}", suggested.unwrap_or_default().1))
            .output()
    };
    let outputs = [
        ("snmpwalk", ""),
        ("snmpset", ""),
        ("snmpwalk", "-l authNoPriv"),
        ("snmpwalk", "-v 2c -c public -t 0.2 -r 0"),
    ];
    let outputs = outputs.map(|(tool, options)| try_out(tool, options));
    succeed(&mut lab_command(&file, "down"));
    let outputs = outputs.map(Result::unwrap);
    assert_eq!(outputs.each_ref().map(|output| output.status.success()), [true, true, false, false]);
    assert!(String::from_utf8_lossy(&outputs[0].stdout).contains("\"office\""));
    assert_eq!(stderr(&outputs[0]), "");
}
