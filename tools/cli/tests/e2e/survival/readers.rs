//! Readers that stop or fall behind, readers that an event wakes, and threads that read from preempted ones.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use switchback_api::{Query, Topic};
use switchback_linux::{Mailbox, pin_to_cpu, real_time};
use switchback_machines::linear::Path;
use switchback_plan::Cut;

use super::*;

const GROUPS: usize = 300;
const MANY_GROUPS: &str = r#"
version = 1
nodes = ["a", "w", "p", "z"]
links = ["a-w-z", "a-p-z"]
oam = { interval = "1s" }
group = [{ name = "g", count = 300, working = "a-w-z", protection = "a-p-z" }]
"#;

#[test]
fn a_reader_that_an_event_wakes_finds_its_outcome_and_every_path_is_stored() {
    let lab = TestLab::up(plan(MANY_GROUPS, Engine::Xdp));
    let mut node = lab.client("a").unwrap();
    let mut last = node.events(0).unwrap().last().map_or(0, |event| event.number);
    let (mut switched, deadline) = (0, Instant::now() + TIMEOUT);
    // So many switches are reported over tens of milliseconds, and the groups' states after them all.
    thread::scope(|scope| {
        scope.spawn(|| lab.cut("a", "w", Cut::Carrier).unwrap());
        while switched < GROUPS {
            assert!(Instant::now() < deadline, "only {switched} groups have switched");
            let mut events = node.events(last).unwrap();
            last = events.last().map_or(last, |event| event.number);
            events.retain(|event| event.text.starts_with("takes from protection"));
            switched += events.len();
            if let Some(newest) = events.pop() {
                let snapshot = node.show(Query { topics: vec![Topic::Groups], name: Some(newest.name) });
                assert_eq!(snapshot.unwrap().groups[0].status.selector, Path::Protection);
            }
        }
    });
    let paths = lab.socket("a").with_added_extension("state").join("paths");
    eventually("every path is stored", || {
        fs::read_to_string(&paths).is_ok_and(|text| text.matches("protection").count() == GROUPS)
    });
}

#[test]
fn no_reader_that_has_stopped_hides_a_failure_or_holds_up_a_command_an_upgrade_or_a_stop() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    stop(&lab, "a");
    // The log's pipe and systemd's socket are full from the start, and the master agent never answers.
    let (_log_reader, mut log) = io::pipe().unwrap();
    log.write_all(&vec![b'\n'; fcntl(&log, FcntlArg::F_GETPIPE_SZ).unwrap() as usize]).unwrap();
    let [notify, master] = ["notify", "master"].map(|name| lab.directory().join(name));
    let (_systemd, _master) = (UnixDatagram::bind(&notify).unwrap(), UnixListener::bind(&master).unwrap());
    let filler = UnixDatagram::unbound().unwrap();
    filler.set_nonblocking(true).unwrap();
    while filler.send_to(b"", &notify).is_ok() {}
    edit(&lab, "a", |text| text + &format!("[metrics]\n[restconf]\n[snmp]\nagentx_socket = {master:?}\n"));
    let mut command = lab.command("a", SWITCHBACK).unwrap();
    command.arg("run").arg(lab.node_file("a")).env("NOTIFY_SOCKET", &notify).env("WATCHDOG_USEC", "2000000");
    let mut first = command.stderr(log).spawn().unwrap();
    eventually("it runs", || lab.summary("a").is_ok());
    lab.settle();

    let _capture = lab.client("a").unwrap().capture("to-p", false).unwrap();
    let mut client = UnixStream::connect(lab.socket("a")).unwrap();
    client.write_all("{\"show\":{\"topics\":[\"counters\"]}}\n".repeat(500).as_bytes()).unwrap();
    let _requests = [(9469, "/metrics"), (8080, "/restconf/streams/NETCONF/json")].map(|(port, path)| {
        let connect = || Ok(TcpStream::connect(("127.0.0.1", port))?);
        let mut stream = lab.namespace("a").unwrap().enter(connect).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\n\r\n")
            .unwrap();
        stream
    });

    lab.cut("a", "w", Cut::Carrier).unwrap();
    eventually("the failure shows", || !lab.summary("a").unwrap().ready);
    let metrics = lab.run("a", "curl -sS --fail --noproxy * http://localhost:9469/metrics");
    assert!(metrics.contains("switchback_ready 0\n"), "{metrics}");
    lab.run("a", "switchback command office lockout");
    lab.run("a", "switchback upgrade");
    assert!(first.wait().unwrap().success());

    // Nor does a reload that never gets to the end of its file.
    fs::remove_file(lab.node_file("a")).unwrap();
    succeed(Command::new("mkfifo").arg(lab.node_file("a")));
    signal("-HUP", lab.pid("a").unwrap());
    stop(&lab, "a");
}

#[test]
fn a_follower_that_falls_behind_is_told_how_many_events_it_missed() {
    let lab = TestLab::up(example("linear", Engine::Xdp));
    let mut node = lab.client("a").unwrap();
    // Each is an event, and together they are more than a node keeps.
    for _ in 0..10_100 {
        _ = node.command("office", "clear", None);
    }
    let mut follower = lab.inside("a", "switchback show events office --follow --json");
    let mut follower = follower.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let lines = BufReader::new(follower.stdout.take().unwrap()).lines().take(2);
    let events: Vec<serde_json::Value> = lines.map(|line| line.unwrap().parse().unwrap()).collect();
    let missed = events[0]["missed"].as_u64().unwrap();
    assert!(missed >= 90 && events[0]["number"] == missed && events[1]["number"] == missed + 1, "{events:?}");
    assert!(follower.wait().unwrap().success());
}

/// On one CPU the writer runs only while the real-time reader doesn't. Large items leave it often in mid-push.
#[test]
fn a_real_time_thread_never_waits_for_a_writer_that_it_has_preempted() {
    let _machine = take_machine();
    let mailbox = Mailbox::<[u8; 16 << 10]>::new(1024).unwrap();
    let (cpu, pushes, is_over) =
        (nix::sched::sched_getcpu().unwrap(), AtomicU64::new(0), AtomicBool::new(false));
    let waits = thread::scope(|scope| {
        scope.spawn(|| {
            pin_to_cpu(cpu).unwrap();
            while !is_over.load(Relaxed) {
                pushes.fetch_add(mailbox.push([1; _]).is_ok().into(), Relaxed);
            }
        });
        let reader = scope.spawn(|| {
            pin_to_cpu(cpu).and_then(|()| real_time(1)).unwrap();
            (0..300).any(|_| {
                thread::sleep(Duration::from_micros(100));
                let (before, began) = (pushes.load(Relaxed), Instant::now());
                while mailbox.pop().is_some() {}
                // A reader that spins lets the writer in only when the kernel throttles it, most of a second later.
                pushes.load(Relaxed) != before && began.elapsed() > Duration::from_millis(300)
            })
        });
        let outcome = reader.join();
        is_over.store(true, Relaxed);
        outcome.unwrap()
    });
    assert!(!waits && pushes.into_inner() != 0);
}
