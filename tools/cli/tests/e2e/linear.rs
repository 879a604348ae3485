//! Linear protection, as a customer and an operator see it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use switchback_config::node::{BfdMode, XdpMode};
use switchback_lab::meter::{Pace, Traffic};
use switchback_linux::{InterfaceExt, Netlink};
use switchback_machines::linear::Path;
use switchback_plan::Cut;
use switchback_tables::Interface;

use crate::harness::*;

in_both_engines!(
    one_to_one_carries_on_across_a_cut_and_back,
    one_plus_one_carries_on_across_a_cut_and_back,
    unidirectional_carries_on_across_a_cut_and_back,
    one_way_cut_moves_the_far_selector_too_when_it_slows_the_check,
    one_way_cut_moves_the_receiving_selector_alone,
    commands_move_traffic_in_order_of_priority,
    generic_xdp_forwards_and_protects,
    ports_bounced_under_load_carry_on,
    transit_and_end_nodes_come_back_from_a_failure,
);

/// A TCP connection from h1 to h2 that keeps sending, and checks every byte.
pub struct Transfer {
    received: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
    sender: JoinHandle<usize>,
    receiver: JoinHandle<()>,
}

impl Transfer {
    /// A prime, so that a segment which is out of place shows.
    const PERIOD: usize = 251;
    const CHUNK: usize = Self::PERIOD * 128;

    pub fn start(lab: &TestLab) -> Self {
        let listener = lab.namespace("h2").unwrap().enter(|| Ok(TcpListener::bind("192.0.2.2:0")?)).unwrap();
        let connect = || Ok(TcpStream::connect_timeout(&listener.local_addr()?, TIMEOUT)?);
        let mut near = lab.namespace("h1").unwrap().enter(connect).unwrap();
        let (mut far, _) = listener.accept().unwrap();
        near.set_write_timeout(Some(TIMEOUT)).unwrap();
        far.set_read_timeout(Some(TIMEOUT)).unwrap();
        let (received, stop) = (Arc::<AtomicUsize>::default(), Arc::<AtomicBool>::default());
        let pattern: Vec<_> = (0..Self::CHUNK).map(|at| (at % Self::PERIOD) as u8).collect();
        let (chunk, stopped, count) = (pattern.clone(), Arc::clone(&stop), Arc::clone(&received));
        let sender = thread::spawn(move || {
            let mut sent = 0;
            while !stopped.load(Ordering::Relaxed) {
                near.write_all(&chunk).unwrap();
                sent += chunk.len();
                thread::sleep(Duration::from_millis(10));
            }
            near.shutdown(Shutdown::Write).unwrap();
            sent
        });
        let receiver = thread::spawn(move || {
            let mut buffer = [0; Self::CHUNK / 2];
            while let len @ 1.. = far.read(&mut buffer).unwrap() {
                let phase = count.fetch_add(len, Ordering::Relaxed) % Self::PERIOD;
                assert!(
                    buffer[..len] == pattern[phase..phase + len],
                    "TCP delivered other bytes than were sent"
                );
            }
        });
        Self { received, stop, sender, receiver }
    }

    #[track_caller]
    pub fn assert_moving(&self) {
        let goal = self.received.load(Ordering::Relaxed) + 4 * Self::CHUNK;
        eventually("the TCP transfer moves on", || self.received.load(Ordering::Relaxed) >= goal);
    }

    pub fn finish(self) {
        self.stop.store(true, Ordering::Relaxed);
        let sent = self.sender.join().unwrap();
        self.receiver.join().unwrap();
        assert_eq!(self.received.load(Ordering::Relaxed), sent);
    }
}

fn assert_pings(lab: &TestLab) {
    lab.run("h1", "ping -q -c 3 -i 0.01 -w 20 192.0.2.2");
}

/// Which of the transit nodes pass the customer's frames on to `end`.
fn paths_to(lab: &TestLab, end: &str) -> Vec<&'static str> {
    let (frames, _) = lab.frames_during(|| lab.metered(LIGHT, || ()));
    ["w", "p"].into_iter().filter(|via| metered_frames(&frames, via, end) > 0).collect()
}

#[track_caller]
pub fn await_paths(lab: &TestLab, paths: &[&str]) {
    eventually(&format!("traffic goes by {paths:?}"), || {
        ["a", "z"].iter().all(|end| paths_to(lab, end) == paths)
    });
}

fn carries_on(lab: &TestLab, paths_at_rest: &[&str]) {
    await_paths(lab, paths_at_rest);
    let transfer = Transfer::start(lab);
    transfer.assert_moving();
    assert_pings(lab);
    let before = lab.switches().unwrap();

    succeed(&mut lab.cli("cut a w"));
    assert_pings(lab);
    transfer.assert_moving();
    await_paths(lab, &["p"]);

    succeed(&mut lab.cli("heal a w"));
    lab.settle();
    await_paths(lab, paths_at_rest);
    assert_pings(lab);
    transfer.assert_moving();
    transfer.finish();
    assert!(lab.switches().unwrap() - before >= 4, "each end should have switched, and switched back");

    // Only if both selectors are back on the working path does this cost nothing.
    lab.cut("a", "p", Cut::Silent).unwrap();
    lab.assert_carries(LIGHT);
}

fn assert_both_paths_carry_every_frame(lab: &TestLab) {
    let (frames, reading) = lab.frames_during(|| lab.assert_carries(LIGHT));
    for (stream, end) in reading.streams.iter().zip(["z", "a"]) {
        let counts =
            [("w", end), ("p", end), (end, &stream.to)].map(|(from, to)| metered_frames(&frames, from, to));
        assert_eq!(counts, [stream.sent; 3], "by w, by p, and to {}", stream.to);
    }
}

fn one_to_one_carries_on_across_a_cut_and_back(engine: Engine) {
    carries_on(&TestLab::up(example("linear", engine)), &["w"]);
}

fn one_plus_one_carries_on_across_a_cut_and_back(engine: Engine) {
    let lab = TestLab::up(example("linear-1plus1", engine));
    assert_both_paths_carry_every_frame(&lab);
    carries_on(&lab, &["w", "p"]);
}

fn unidirectional_carries_on_across_a_cut_and_back(engine: Engine) {
    let lab = TestLab::up(example("linear-1plus1-uni", engine));
    assert_both_paths_carry_every_frame(&lab);
    carries_on(&lab, &["w", "p"]);
}

fn one_way_cut_moves_the_far_selector_too_when_it_slows_the_check(engine: Engine) {
    let lab = TestLab::up(example("linear-1plus1-uni", engine));
    lab.metered(LIGHT, || lab.cut("a", "w", Cut::OneWay).unwrap());
    eventually("a leaves the path", || {
        lab.snapshot("a").unwrap().groups[0].status.selector == Path::Protection
    });
    let reading = lab.metered(LIGHT, || lab.cut("z", "w", Cut::OneWay).unwrap());
    assert_eq!(reading.total(|stream| stream.lost), 0);
}

fn one_way_cut_moves_the_receiving_selector_alone(engine: Engine) {
    let mut plan = example("linear-1plus1-uni", engine);
    for lsp in plan.nodes.iter_mut().flat_map(|node| &mut node.file.lsp) {
        lsp.oam.as_mut().unwrap().settings.bfd_mode = Some(BfdMode::Independent);
    }
    let lab = TestLab::up(plan);
    let switches = || ["a", "z"].map(|node| lab.summary(node).unwrap().switches);
    let [at_a, at_z] = switches();
    let reading = lab.metered(LIGHT, || _ = succeed(&mut lab.cli("cut a w --one-way")));
    let [towards_z, towards_a] = &reading.streams[..] else { panic!("there is a stream each way") };
    assert!(towards_z.lost > 0);
    assert_eq!(towards_a.lost, 0);

    // z's remote defect indication reaches a meanwhile, and is no signal fail.
    thread::sleep(Duration::from_millis(1200));
    assert_eq!(switches(), [at_a, at_z + 1]);
    lab.cut("p", "a", Cut::OneWay).unwrap();
    lab.assert_carries(LIGHT);
}

fn commands_move_traffic_in_order_of_priority(engine: Engine) {
    let lab = TestLab::up(example("linear", engine));
    let command = |verb: &str, path| {
        lab.run("a", &format!("switchback command office {verb}"));
        await_paths(&lab, &[path]);
    };
    command("manual", "p");
    command("clear", "w");
    command("force", "p");
    command("lockout", "w");
    let refused = lab.inside("a", "switchback command office force").output().unwrap();
    assert_eq!(refused.status.code(), Some(1), "{}", stderr(&refused));

    lab.cut("a", "w", Cut::Carrier).unwrap();
    let mut meter = lab.meter();
    let run = meter.start(LIGHT).unwrap();
    assert!(!run.await_flow(Duration::from_millis(300)).unwrap(), "lockout keeps traffic off protection");
    assert!(!run.stop().unwrap().flowing());
    command("clear", "p");
}

fn generic_xdp_forwards_and_protects(engine: Engine) {
    for (name, paths) in [("linear", &["w"][..]), ("linear-1plus1", &["w", "p"])] {
        let mut plan = example(name, engine);
        for node in &mut plan.nodes {
            node.file.settings.xdp_mode = Some(XdpMode::Generic);
        }
        let lab = TestLab::up(plan);
        assert!(lab.run("a", "ip link show to-w").contains("xdpgeneric"));
        carries_on(&lab, paths);
    }
}

fn ports_bounced_under_load_carry_on(engine: Engine) {
    let machine = take_machine();
    let lab = TestLab::up_alone(example("linear", engine), &machine);
    lab.metered(Traffic { pace: Pace::PerSecond(30_000), ..LIGHT }, || {
        // Often, so that a port goes down in the middle of a batch.
        for (node, port) in [("z", "to-h2"), ("a", "to-h1"), ("a", "to-w"), ("w", "to-z"), ("a", "to-p")] {
            let bounce = || {
                let (index, mut interfaces) = (Interface::find(port)?.index, Netlink::open()?);
                for up in [false, true].repeat(40) {
                    interfaces.set_up(index, up)?;
                    thread::sleep(Duration::from_millis(4));
                }
                Ok(())
            };
            lab.namespace(node).unwrap().enter(bounce).unwrap();
        }
    });
    lab.settle();
    // A node that had lost its buffers could not carry this on either path.
    let steady = Traffic { pace: Pace::PerSecond(5000), ..LIGHT };
    for (verb, path) in [("force", "p"), ("clear", "w")] {
        lab.run("a", &format!("switchback command office {verb}"));
        await_paths(&lab, &[path]);
        lab.assert_carries(steady);
    }
}

fn transit_and_end_nodes_come_back_from_a_failure(engine: Engine) {
    let lab = TestLab::up(example("linear", engine));
    succeed(&mut lab.cli("fail w"));
    assert!(lab.pid("w").is_err());
    await_paths(&lab, &["p"]);
    succeed(&mut lab.cli("restore w"));
    lab.settle();
    await_paths(&lab, &["w"]);

    let killed = lab.pid("a").unwrap();
    succeed(&mut lab.cli("restart a"));
    assert_ne!(lab.pid("a").unwrap(), killed);
    lab.settle();
    await_paths(&lab, &["w"]);
}
