//! What surrounds the table in one node: priority, timers, sending, flushing and commands.

use super::*;

struct Node {
    ring: Ring,
    now: Time,
}

fn from(node: u8, request: Request) -> Raps {
    Raps {
        level: 7,
        version: Version::V2,
        request,
        rpl_blocked: false,
        do_not_flush: false,
        blocked_port: P0,
        node_id: node_id(node),
    }
}

fn rpl_blocked() -> Raps {
    Raps { rpl_blocked: true, ..from(1, Request::NoRequest) }
}

impl Node {
    /// Node 5, in an idle ring.
    fn idle(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::new(node_id(5));
        change(&mut config);
        let mut node = Self { ring: Ring::new(Time::ZERO, config), now: Time::ZERO };
        if node.command(Command::Clear).is_err() {
            node.hear(P0, rpl_blocked());
        }
        node.wait(secs(1));
        assert_eq!(node.ring.state, State::Idle);
        node
    }

    fn input(&mut self, input: Input) -> String {
        self.ring.handle(self.now, input).unwrap();
        actions(&mut self.ring).join("; ")
    }

    fn hear(&mut self, port: RingPort, message: Raps) -> String {
        self.input(Input::Received { port, message })
    }

    fn defect(&mut self, port: RingPort, present: bool) -> String {
        self.input(Input::Defect { port, present })
    }

    fn command(&mut self, command: Command) -> Result<String, Refusal> {
        self.ring.handle(self.now, Input::Command(command)).map(|()| actions(&mut self.ring).join("; "))
    }

    /// What the timers cause, each with its milliseconds from now.
    fn wait(&mut self, span: Duration) -> Vec<String> {
        let (start, end) = (self.now, self.now + span);
        let mut log = Vec::new();
        while let Some(due) = self.ring.poll_timeout().filter(|&due| due <= end) {
            self.now = due;
            let done = self.input(Input::Timeout);
            log.extend((!done.is_empty()).then(|| format!("{} {done}", due.since(start).as_millis())));
        }
        self.now = end;
        log
    }
}

#[test]
fn a_new_message_is_sent_three_times_and_then_every_five_seconds() {
    let mut node = Node::idle(|_| ());
    assert_eq!(node.defect(P1, true), "block 1; send SF/1; flush");
    assert_eq!(node.wait(secs(11)), ["3 send SF/1", "6 send SF/1", "5006 send SF/1", "10006 send SF/1"]);
}

#[test]
fn a_warm_restart_repeats_the_nodes_request_at_once_and_a_silent_node_stays_silent() {
    let mut node = Node::idle(|_| ());
    node.ring.resume(node.now);
    assert!(node.wait(secs(1)).is_empty());
    node.defect(P1, true);
    node.wait(secs(1));
    node.ring.resume(node.now);
    assert_eq!(node.wait(secs(6)), ["0 send SF/1", "3 send SF/1", "6 send SF/1", "5006 send SF/1"]);
}

#[test]
fn an_event_is_one_burst_beside_the_repeated_message() {
    let mut node = Node::idle(|_| ());
    assert_eq!(node.input(Input::TopologyChange { propagate: true }), "flush; send Event/0");
    node.wait(ms(1));
    node.defect(P1, true);
    let log = node.wait(secs(6));
    assert_eq!(log, ["2 send Event/0", "3 send SF/1", "5 send Event/0", "6 send SF/1", "5006 send SF/1"]);
}

#[test]
fn a_topology_change_that_is_not_propagated_flushes_only_here() {
    assert_eq!(Node::idle(|_| ()).input(Input::TopologyChange { propagate: false }), "flush");
}

#[test]
fn the_guard_timer_covers_a_message_that_waited_past_its_end() {
    let mut node = Node::idle(|_| ());
    node.defect(P1, true);
    node.defect(P1, false);
    node.now += secs(60);
    assert!(!node.hear(P1, from(6, Request::SignalFail)).contains("unblock"));
    node.input(Input::Timeout);
    assert!(node.hear(P1, from(6, Request::SignalFail)).contains("unblock 1"));
}

#[test]
fn the_guard_timer_hides_requests_but_not_events_or_flushes() {
    let mut node = Node::idle(|_| ());
    node.defect(P0, true);
    node.defect(P0, false);
    node.wait(ms(499));
    assert_eq!(node.hear(P1, from(9, Request::SignalFail)), "flush");
    assert_eq!(node.hear(P1, from(9, Request::Event)), "flush");
    node.wait(ms(1));
    assert_eq!(node.hear(P1, from(9, Request::SignalFail)), "unblock 0");
}

#[test]
fn hold_off_reports_what_the_port_is_like_when_it_ends() {
    let mut node = Node::idle(|config| config.hold_off = ms(100));
    node.defect(P0, true);
    node.wait(ms(50));
    node.defect(P0, false);
    assert!(node.wait(ms(100)).is_empty());
    for present in [true, false, true] {
        assert_eq!(node.defect(P0, present), "");
        node.wait(ms(30));
    }
    assert_eq!(node.wait(ms(10)), ["10 block 0; send SF/0; flush"]);
    assert_eq!(node.defect(P0, false), "send NR/0");
}

#[test]
fn a_local_failure_outranks_all_messages_but_a_forced_switch() {
    let mut node = Node::idle(|_| ());
    node.defect(P0, true);
    for message in [rpl_blocked(), from(9, Request::NoRequest), from(9, Request::ManualSwitch)] {
        node.hear(P1, message);
        assert_eq!((node.ring.state, node.ring.ports[P0].blocked), (State::Protection, true));
    }
    assert_eq!(node.hear(P1, from(8, Request::ForcedSwitch)), "unblock 0; flush");
    assert_eq!(node.hear(P1, from(8, Request::NoRequest)), "block 0; send SF/0; flush");
}

#[test]
fn clearing_a_forced_switch_over_a_failure_sends_no_request_first() {
    let mut node = Node::idle(|_| ());
    node.command(Command::Force(P0)).unwrap();
    assert_eq!(node.defect(P1, true), "");
    assert_eq!(node.command(Command::Clear).unwrap(), "send NR/0; block 1; send SF/1; unblock 0; flush");
}

#[test]
fn of_two_failed_ports_the_one_that_recovers_opens() {
    let mut node = Node::idle(|_| ());
    node.defect(P0, true);
    node.defect(P1, true);
    assert_eq!(node.defect(P0, false), "send SF,DNF/1; unblock 0");
}

#[test]
fn an_overridden_manual_switch_does_not_come_back() {
    let mut node = Node::idle(|_| ());
    node.command(Command::Manual(P0)).unwrap();
    assert_eq!(node.hear(P1, rpl_blocked()), "flush");
    assert_eq!(node.hear(P1, from(9, Request::SignalFail)), "unblock 0; flush");
    assert_eq!(node.hear(P1, from(9, Request::NoRequest)), "");
    assert_eq!(node.command(Command::Clear), Err(Refusal::NothingToClear));
}

#[test]
fn commands_are_refused_with_the_reason() {
    let mut owner = Node::idle(|config| config.role = Role::Owner(P1));
    owner.hear(P0, from(9, Request::ForcedSwitch));
    owner.hear(P0, from(8, Request::SignalFail));
    assert_eq!(owner.command(Command::Clear), Err(Refusal::NothingToClear));
    assert_eq!(owner.command(Command::Manual(P0)), Err(Refusal::Outranked(State::ForcedSwitch)));
    assert_eq!(owner.command(Command::Force(P0)).unwrap(), "block 0; send FS/0; flush");
    assert_eq!(owner.command(Command::Force(P1)), Err(Refusal::AlreadyForced));
}

#[test]
fn own_messages_and_other_levels_change_nothing() {
    let mut node = Node::idle(|_| ());
    assert_eq!(node.hear(P0, from(5, Request::SignalFail)), "");
    assert_eq!(node.hear(P0, Raps { level: 6, ..from(9, Request::SignalFail) }), "");
    assert_eq!((node.ring.state, node.ring.counters.wrong_level), (State::Idle, 1));
}

#[test]
fn each_new_node_and_port_pair_flushes_once() {
    let mut node = Node::idle(|_| ());
    let fail = from(9, Request::SignalFail);
    for (port, message, expected) in [
        (P0, fail, "flush"),
        (P0, fail, ""),
        (P1, fail, ""),
        (P0, Raps { blocked_port: P1, ..fail }, "flush"),
        (P0, Raps { do_not_flush: true, ..from(8, Request::SignalFail) }, ""),
        (P0, from(8, Request::SignalFail), ""),
        (P0, from(8, Request::NoRequest), ""),
        (P0, from(8, Request::SignalFail), "flush"),
    ] {
        assert_eq!(node.hear(port, message), expected, "{message} on {port:?}");
    }
    node.defect(P0, true);
    assert_eq!(node.hear(P1, fail), "flush", "blocking a port empties both pairs");
}

#[test]
fn without_a_virtual_channel_only_failure_and_force_stop_raps() {
    let arc = Topology::SubRing { virtual_channel: false, interconnection: false };
    let mut node = Node::idle(|config| config.topology = arc);
    assert_eq!(node.hear(P1, rpl_blocked()), "flush", "the other port's pair is not compared");
    assert_eq!(node.command(Command::Manual(P0)).unwrap(), "block traffic 0; send MS/0; flush");
    assert_eq!(node.command(Command::Force(P0)).unwrap(), "block 0; send FS,DNF/0");
    assert_eq!(node.command(Command::Clear).unwrap(), "send NR/0; block traffic 0");
    assert_eq!(node.defect(P0, true), "block 0; send SF,DNF/0");
}

#[test]
fn an_interconnection_node_signals_its_flushes_once_in_ten_milliseconds() {
    let end = Topology::SubRing { virtual_channel: true, interconnection: true };
    let mut node = Node::idle(|config| config.topology = end);
    assert_eq!(node.defect(P1, true), "");
    assert_eq!(node.command(Command::Force(P1)), Err(Refusal::NoSuchPort));
    assert_eq!(node.hear(P0, from(8, Request::SignalFail)), "flush; topology change");
    node.wait(ms(9));
    assert_eq!(node.hear(P1, from(9, Request::SignalFail)), "flush");
    node.wait(ms(1));
    assert_eq!(node.defect(P0, true), "block 0; send SF/0; flush; topology change");
}

#[test]
fn version_1_refuses_switches_and_always_reverts() {
    let mut owner = Node::idle(|config| {
        *config = Config { role: Role::Owner(P1), version: Version::V1, revertive: false, ..*config }
    });
    assert_eq!(owner.command(Command::Force(P0)), Err(Refusal::Version1));
    assert_eq!(owner.command(Command::Manual(P0)), Err(Refusal::Version1));
    owner.hear(P0, from(9, Request::SignalFail));
    owner.hear(P0, from(9, Request::NoRequest));
    assert_eq!(owner.wait(secs(300)), ["300000 block 1; send NR,RB/1; flush"]);
    assert_eq!(owner.ring.status(owner.now).sending.map(|message| message.version), Some(Version::V1));
}

#[test]
fn failures_of_protocol_take_three_and_a_half_repetitions() {
    let mut node = Node::idle(|_| ());
    node.hear(P0, rpl_blocked());
    let mut owner = Node::idle(|config| config.role = Role::Owner(P1));
    owner.hear(P0, rpl_blocked());
    let mut alarms_after =
        |span| [&mut node, &mut owner].map(|n| (n.wait(span), n.ring.status(n.now).alarms).1);
    assert_eq!(alarms_after(ms(17_499)), [vec![], vec![Alarm::ProvisioningMismatch]]);
    assert_eq!(alarms_after(ms(1)), [vec![Alarm::Timeout], vec![]]);
    node.hear(P1, rpl_blocked());
    assert_eq!(node.ring.status(node.now).alarms, []);
}

#[test]
fn a_version_1_owner_without_bpr_still_causes_a_flush_when_its_link_fails() {
    let old = |message| Raps { version: Version::V1, ..message };
    let mut node = Node::idle(|config| config.version = Version::V1);
    node.hear(P0, old(rpl_blocked()));
    node.hear(P1, old(rpl_blocked()));
    assert_eq!(node.hear(P0, old(from(1, Request::SignalFail))), "flush");
    assert_eq!(node.hear(P1, old(from(1, Request::SignalFail))), "");
}

#[test]
fn a_node_with_a_block_repeats_itself_when_its_guard_ends_and_when_a_lower_node_speaks() {
    let mut node = Node::idle(|_| {});
    node.defect(P0, true);
    node.defect(P0, false);
    node.wait(ms(100));
    assert_eq!(node.hear(P1, from(4, Request::NoRequest)), "");
    assert_eq!(node.wait(secs(1)).len(), 3);
    assert_eq!(node.hear(P1, from(4, Request::NoRequest)), "send NR/0");
    assert_eq!(node.wait(secs(1)).len(), 2);
    assert_eq!(node.hear(P1, from(6, Request::NoRequest)), "unblock 0");
}

#[test]
fn an_owner_that_waits_to_restore_gives_way_to_a_higher_node_and_goes_on_waiting() {
    let mut owner = Node::idle(|config| config.role = Role::Owner(P1));
    owner.defect(P0, true);
    owner.defect(P0, false);
    owner.wait(secs(1));
    assert_eq!(owner.hear(P1, from(6, Request::NoRequest)), "unblock 0");
    assert_eq!(owner.ring.status(owner.now).reverts_at, Some(Time::ZERO + secs(301)));
}
