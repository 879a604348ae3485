//! What is stored outlives the daemon, however it ends, and trouble with the disk loses nothing.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use switchback_api::ApiError;
use switchback_model::configuration::Storage::{NonVolatile, Volatile};

use crate::{Daemon, edit_file, machine, rows_file};

fn refusal_to_start(machine: &tempfile::TempDir) -> String {
    Daemon::start(machine).err().expect("it started").to_string()
}

#[test]
fn only_non_volatile_rows_and_notes_outlive_the_daemon() {
    let machine = machine();
    let daemon = Daemon::start(&machine).unwrap();
    daemon.add(1, NonVolatile, false).unwrap();
    daemon.add(2, Volatile, false).unwrap();
    let notes = daemon.handle.transact::<ApiError>("a test", false, |edit| {
        edit.put_note("snmp", "kept", 1.into(), NonVolatile);
        edit.put_note("snmp", "lost", 2.into(), Volatile);
        Ok(())
    });
    assert!(notes.unwrap().0.is_empty());
    assert!(refusal_to_start(&machine).contains("another node keeps its state"));
    drop(daemon);

    let daemon = Daemon::start(&machine).unwrap();
    assert_eq!(daemon.services(), ["office", "v1"]);
    let configuration = daemon.handle.configuration();
    assert_eq!(configuration.overlay().notes("snmp").collect::<Vec<_>>(), [("kept", &1.into(), NonVolatile)]);
}

#[test]
fn a_full_disk_refuses_the_change_and_keeps_the_rest() {
    let machine = machine();
    let daemon = Daemon::start(&machine).unwrap();
    daemon.add(1, NonVolatile, false).unwrap();
    std::os::unix::fs::symlink("/dev/full", rows_file(&machine).with_extension("next")).unwrap();
    // A change that isn't stored needs no disk.
    daemon.add(2, Volatile, false).unwrap();
    let refusal = daemon.add(3, NonVolatile, false).unwrap_err().to_string();
    assert!(
        refusal.contains("No space left on device") && refusal.contains("nothing was changed"),
        "{refusal}"
    );
    assert_eq!(daemon.services(), ["office", "v1", "v2"]);
    drop(daemon);
    assert_eq!(Daemon::start(&machine).unwrap().services(), ["office", "v1"]);
}

#[test]
fn a_change_that_cannot_be_committed_is_undone() {
    let machine = machine();
    let daemon = Daemon::start(&machine).unwrap();
    fs::create_dir(rows_file(&machine)).unwrap();
    assert!(matches!(daemon.add(1, NonVolatile, false), Err(ApiError::Store(_))));
    assert_eq!(daemon.services(), ["office"]);
}

#[test]
fn any_damage_is_named_and_left_alone_and_the_previous_copy_serves() {
    let (machine, mut random) = (machine(), fastrand::Rng::with_seed(1));
    let daemon = Daemon::start(&machine).unwrap();
    (1..=2).for_each(|vlan| drop(daemon.add(vlan, NonVolatile, false).unwrap()));
    drop(daemon);
    let (path, sound) = (rows_file(&machine), fs::read(rows_file(&machine)).unwrap());
    for at in 0..sound.len() {
        let mut flipped = sound.clone();
        flipped[at] ^= 1 << random.u8(..8);
        for damaged in [flipped, sound[..at].to_vec()] {
            fs::write(&path, &damaged).unwrap();
            let refusal = refusal_to_start(&machine);
            assert!(refusal.contains("is damaged") || refusal.contains("is of version"), "{refusal}");
            assert_eq!(fs::read(&path).unwrap(), damaged);
        }
    }
    fs::write(&path, "switchback-store 2 and who knows what\n").unwrap();
    assert!(refusal_to_start(&machine).contains("is of version 2, and this release reads version 1"));
    fs::rename(path.with_extension("previous"), path).unwrap();
    assert_eq!(Daemon::start(&machine).unwrap().services(), ["office", "v1"]);
}

#[test]
fn a_file_edited_while_the_node_was_down_replaces_a_row_or_clashes_with_it() {
    let machine = machine();
    let daemon = Daemon::start(&machine).unwrap();
    daemon.add(1, NonVolatile, false).unwrap();
    drop(daemon);
    edit_file(&machine, "in_label = 1003", "in_label = 101");
    let refusal = refusal_to_start(&machine);
    assert!(
        refusal.contains("service \"v1\": service.in_label") && refusal.contains("state/rows"),
        "{refusal}"
    );

    let [office, v1] = ["office", "v1"].map(|name| format!("[[service]]\nname = {name:?}"));
    edit_file(&machine, &office, &v1);
    assert_eq!(Daemon::start(&machine).unwrap().services(), ["v1"]);
    edit_file(&machine, &v1, &office);
    assert_eq!(Daemon::start(&machine).unwrap().services(), ["office"]);
}

/// The test runs itself as the daemon, which adds services and prints each that was accepted.
#[test]
fn a_kill_at_any_instant_loses_no_accepted_change() {
    const ROLE: &str = "SWITCHBACK_TEST_MACHINE";
    if let Some(machine) = env::var_os(ROLE) {
        let daemon = Daemon::start(machine).unwrap();
        for vlan in daemon.services().len() as u32..900 {
            daemon.add(vlan, NonVolatile, false).unwrap();
            eprintln!("{vlan}");
        }
        return;
    }
    let (machine, mut random) = (machine(), fastrand::Rng::with_seed(2));
    for _ in 0..25 {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--nocapture", "a_kill_at_any_instant"]).env(ROLE, machine.path());
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let mut accepted = lines.map_while(|line| line.ok()?.parse::<usize>().ok());
        let first = accepted.next().expect("the daemon didn't start");
        thread::sleep(Duration::from_micros(random.u64(..10_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        let accepted = accepted.last().unwrap_or(first);
        let stored = Daemon::start(&machine).unwrap().services().len() - 1;
        assert!((accepted..=accepted + 1).contains(&stored), "{accepted} accepted, {stored} stored");
    }
}
