//! RFC 8227 sections 5.3.2 to 5.3.5, one test for each entry and for each of its conditions.
//!
//! A row reads `name: [set-up] new request => new state`. `rejected` is the tables' 'O', and
//! `unchanged` their 'N/A'. Every row also checks the new state's signal and switches against the
//! table of section 5.3.2.

use std::time::Duration;

use super::fixture::{Fixture, OTHER, SAME};
use super::id;
use crate::rps::Request::{
    Exercise as EXER, ForcedSwitch as FS, LockoutOfProtection as LP, ManualSwitch as MS, NoRequest as NR,
    ReverseRequest as RR, SignalFail as SF, WaitToRestore as WTR,
};
use crate::rps::State::{
    Exercise as I, ForcedSwitch as E, Idle as A, LockoutOfProtection as C, LockoutOfWorking as D,
    ManualSwitch as G, PassThrough as B, SignalFail as F, WaitToRestore as H,
};
use crate::rps::{Command, Config, Direction, Request, State};

#[derive(Clone, Copy)]
enum Event {
    /// A command, or a failure, at this node.
    Local(Request, Direction),
    Lw(Direction),
    Recover,
    Clear,
    WtrExpires,
    /// From the neighbour on that side to this node, by the short path and by the long path.
    Remote(Request, Direction),
    Long(Request, Direction),
    /// Between two other nodes, arriving on that side.
    Passing(Request, Direction),
}
use Event::*;

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    To(State),
    /// "Release the switches but signal MS".
    Released,
    Rejected,
    Unchanged,
}
use Expected::*;

/// Returns whether the node took the event without refusing it.
fn apply(node: &mut Fixture, event: Event) -> bool {
    match event {
        Local(LP, side) => return node.command(Command::LockoutOfProtection(side)).is_ok(),
        Local(FS, side) => return node.command(Command::ForcedSwitch(side)).is_ok(),
        Local(MS, side) => return node.command(Command::ManualSwitch(side)).is_ok(),
        Local(EXER, side) => return node.command(Command::Exercise(side)).is_ok(),
        Lw(side) => return node.command(Command::LockoutOfWorking(side)).is_ok(),
        Clear => return node.command(Command::Clear(None)).is_ok(),
        Local(SF, side) => node.signal_fail(side, true),
        Local(request, _) => panic!("{request} is not a local request"),
        Recover => node.signal_fail(SAME, false),
        WtrExpires => node.wait(Config::DEFAULT_WAIT_TO_RESTORE),
        Remote(request, side) => node.short(side, request),
        Long(request, side) => node.long(side, request),
        Passing(request, side) => node.passing(side, request),
    }
    true
}

/// The events that bring an idle node to `state`. The rows for B say what it passes through.
fn way_to(state: State) -> &'static [Event] {
    match state {
        A | B => &[],
        C => &[Local(LP, SAME)],
        D => &[Lw(SAME)],
        E => &[Local(FS, SAME)],
        F => &[Local(SF, SAME)],
        G => &[Local(MS, SAME)],
        H => &[Local(SF, SAME), Long(SF, SAME), Recover, Long(WTR, SAME)],
        I => &[Local(EXER, SAME)],
    }
}

/// Section 5.3.2: the signalled request, and whether the tunnels are switched.
fn definition(state: State) -> (Option<Request>, bool) {
    match state {
        A | D => (Some(NR), false),
        B => (None, false),
        C => (Some(LP), false),
        E => (Some(FS), true),
        F => (Some(SF), true),
        G => (Some(MS), true),
        H => (Some(WTR), true),
        I => (Some(EXER), false),
    }
}

fn check(initial: State, set_up: &[Event], events: &[Event], expected: Expected) {
    let mut node = Fixture::idle();
    for event in way_to(initial).iter().chain(set_up) {
        assert!(apply(&mut node, *event));
    }
    node.wait(Duration::from_secs(2));
    assert_eq!(node.rps.state(), initial);

    for event in events {
        let taken = apply(&mut node, *event);
        // A failure can be ignored, but not refused.
        let refusal = expected == Rejected && !matches!(event, Local(SF, _));
        assert_eq!(taken, !refusal);
    }
    let state = match expected {
        To(state) => state,
        Released if initial == H => H,
        Released => G,
        Rejected | Unchanged => initial,
    };
    assert_eq!(node.rps.state(), state);

    let (signal, switched) = definition(state);
    assert_eq!(node.switched(), switched && expected != Released);
    assert_eq!(node.rps.switches().protection_open, switched || state == B);
    let sent = Direction::BOTH.map(|side| node.signalled(side));
    let own: Vec<Request> =
        sent.iter().filter(|sent| sent.source == id(2)).map(|sent| sent.request).collect();
    match signal {
        None => assert!(own.len() < 2 && own.iter().all(|request| *request == NR), "{sent:?}"),
        Some(signal) => {
            assert_eq!(own.len(), 2, "{sent:?}");
            assert_eq!(own.iter().max(), Some(&signal), "{sent:?}");
        }
    }
}

macro_rules! table {
    ($($module:ident, $initial:ident {
        $($name:ident: [$($set_up:expr),*] $($event:expr),+ => $expected:expr;)*
    })*) => {$(
        mod $module {
            use super::*;
            $(#[test]
            fn $name() {
                check($initial, &[$($set_up),*], &[$($event),+], $expected);
            })*
        }
    )*};
}

// Section 5.3.3: a local request.
table! {
    local_in_idle, A {
        lp: [] Local(LP, SAME) => To(C);
        lw: [] Lw(SAME) => To(D);
        fs: [] Local(FS, SAME) => To(E);
        sf: [] Local(SF, SAME) => To(F);
        recover: [] Recover => Unchanged;
        ms: [] Local(MS, SAME) => To(G);
        clear: [] Clear => Unchanged;
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => To(I);
    }
    local_in_pass_through, B {
        lp_under_sf: [Passing(SF, OTHER)] Local(LP, SAME) => To(C);
        lp_under_lp: [Passing(LP, OTHER)] Local(LP, SAME) => To(C);
        lw_under_sf: [Passing(SF, OTHER)] Lw(SAME) => To(B);
        fs_under_lp: [Passing(LP, OTHER)] Local(FS, SAME) => Rejected;
        fs_under_fs: [Passing(FS, OTHER)] Local(FS, SAME) => To(E);
        fs_under_sf: [Passing(SF, OTHER)] Local(FS, SAME) => To(E);
        sf_under_lp: [Passing(LP, OTHER)] Local(SF, SAME) => Rejected;
        sf_under_fs: [Passing(FS, OTHER)] Local(SF, SAME) => To(F);
        sf_under_sf: [Passing(SF, OTHER)] Local(SF, SAME) => To(F);
        recover_under_sf: [Passing(SF, OTHER)] Recover => Unchanged;
        ms_under_lp: [Passing(LP, OTHER)] Local(MS, SAME) => Rejected;
        ms_under_fs: [Passing(FS, OTHER)] Local(MS, SAME) => Rejected;
        ms_under_sf: [Passing(SF, OTHER)] Local(MS, SAME) => Rejected;
        ms_under_wtr: [Passing(WTR, OTHER)] Local(MS, SAME) => To(G);
        ms_under_exer: [Passing(EXER, OTHER)] Local(MS, SAME) => To(G);
        ms_under_ms: [Passing(MS, OTHER)] Local(MS, SAME) => Released;
        clear_under_sf: [Passing(SF, OTHER)] Clear => Unchanged;
        wtr_expires_under_wtr: [Passing(WTR, OTHER)] WtrExpires => Unchanged;
        exer_under_sf: [Passing(SF, OTHER)] Local(EXER, SAME) => Rejected;
        exer_under_exer: [Passing(EXER, OTHER)] Local(EXER, SAME) => Rejected;
    }
    local_in_lockout_of_protection, C {
        lp: [] Local(LP, SAME) => Unchanged;
        lw: [] Lw(SAME) => Rejected;
        lw_on_another_link: [] Lw(OTHER) => Rejected;
        fs: [] Local(FS, SAME) => Rejected;
        fs_on_another_link: [] Local(FS, OTHER) => Rejected;
        sf: [] Local(SF, SAME) => Rejected;
        sf_on_another_link: [] Local(SF, OTHER) => Rejected;
        recover: [] Recover => Unchanged;
        ms: [] Local(MS, SAME) => Rejected;
        ms_on_another_link: [] Local(MS, OTHER) => Rejected;
        clear_with_no_failure: [] Clear => To(A);
        clear_with_a_failure_here: [Local(SF, SAME)] Clear => To(F);
        clear_with_a_failure_elsewhere: [] Clear, Passing(SF, OTHER) => To(B);
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_lockout_of_working, D {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw_on_the_same_link: [] Lw(SAME) => Unchanged;
        lw_on_another_link: [] Lw(OTHER) => To(D);
        fs_on_the_same_link: [] Local(FS, SAME) => Rejected;
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf_on_the_same_link: [] Local(SF, SAME) => Rejected;
        sf_on_another_link: [] Local(SF, OTHER) => To(F);
        recover: [] Recover => Unchanged;
        ms_on_the_same_link: [] Local(MS, SAME) => Rejected;
        ms_on_another_link: [] Local(MS, OTHER) => To(G);
        clear_with_no_failure: [] Clear => To(A);
        clear_with_a_failure_here: [Local(SF, SAME)] Clear => To(F);
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_forced_switch, E {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw_on_the_same_link: [] Lw(SAME) => To(D);
        lw_on_another_link: [] Lw(OTHER) => Rejected;
        fs_on_the_same_link: [] Local(FS, SAME) => Unchanged;
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf_on_the_same_link: [] Local(SF, SAME) => Rejected;
        sf_on_another_link: [] Local(SF, OTHER) => To(E);
        recover: [] Recover => Unchanged;
        ms: [] Local(MS, SAME) => Rejected;
        ms_on_another_link: [] Local(MS, OTHER) => Rejected;
        clear_with_no_failure: [] Clear => To(A);
        clear_with_a_failure_here: [Local(SF, SAME)] Clear => To(F);
        clear_with_a_failure_elsewhere: [Passing(SF, OTHER)] Clear => To(B);
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_signal_fail, F {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw_on_the_same_link: [] Lw(SAME) => To(D);
        lw_on_another_link: [] Lw(OTHER) => Rejected;
        fs: [] Local(FS, SAME) => To(E);
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf_on_the_same_link: [] Local(SF, SAME) => Unchanged;
        sf_on_another_link: [] Local(SF, OTHER) => To(F);
        recover: [] Recover => To(H);
        ms: [] Local(MS, SAME) => Rejected;
        ms_on_another_link: [] Local(MS, OTHER) => Rejected;
        clear: [] Clear => Unchanged;
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_manual_switch, G {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw_on_the_same_link: [] Lw(SAME) => To(D);
        lw_on_another_link: [] Lw(OTHER) => Rejected;
        fs: [] Local(FS, SAME) => To(E);
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf: [] Local(SF, SAME) => To(F);
        sf_on_another_link: [] Local(SF, OTHER) => To(F);
        recover: [] Recover => Unchanged;
        ms_on_the_same_link: [] Local(MS, SAME) => Unchanged;
        ms_on_another_link: [] Local(MS, OTHER) => Released;
        clear: [] Clear => To(A);
        wtr_expires: [] WtrExpires => Unchanged;
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_wait_to_restore, H {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw: [] Lw(SAME) => To(D);
        lw_on_another_link: [] Lw(OTHER) => To(D);
        fs: [] Local(FS, SAME) => To(E);
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf: [] Local(SF, SAME) => To(F);
        sf_on_another_link: [] Local(SF, OTHER) => To(F);
        recover: [] Recover => Unchanged;
        ms: [] Local(MS, SAME) => To(G);
        ms_on_another_link: [] Local(MS, OTHER) => To(G);
        clear: [] Clear => To(A);
        wtr_expires: [] WtrExpires => To(A);
        exer: [] Local(EXER, SAME) => Rejected;
        exer_on_another_link: [] Local(EXER, OTHER) => Rejected;
    }
    local_in_exercise, I {
        lp: [] Local(LP, SAME) => To(C);
        lp_on_another_link: [] Local(LP, OTHER) => To(C);
        lw: [] Lw(SAME) => To(D);
        lw_on_another_link: [] Lw(OTHER) => To(D);
        fs: [] Local(FS, SAME) => To(E);
        fs_on_another_link: [] Local(FS, OTHER) => To(E);
        sf: [] Local(SF, SAME) => To(F);
        sf_on_another_link: [] Local(SF, OTHER) => To(F);
        recover: [] Recover => Unchanged;
        ms: [] Local(MS, SAME) => To(G);
        ms_on_another_link: [] Local(MS, OTHER) => To(G);
        clear: [] Clear => To(A);
        wtr_expires: [] WtrExpires => Unchanged;
        exer_on_the_same_link: [] Local(EXER, SAME) => Unchanged;
        exer_on_another_link: [] Local(EXER, OTHER) => To(I);
    }
}

// Section 5.3.4: a request addressed to this node.
table! {
    remote_in_idle, A {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms: [] Remote(MS, SAME) => To(G);
        ms_by_the_long_path: [] Long(MS, SAME) => To(G);
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => To(I);
        exer_by_the_long_path: [] Long(EXER, SAME) => To(I);
        rr: [] Remote(RR, SAME) => Unchanged;
        nr: [] Remote(NR, SAME) => To(A);
    }
    remote_in_pass_through, B {
        lp_under_sf: [Passing(SF, OTHER)] Remote(LP, SAME) => To(C);
        fs_under_lp: [Passing(LP, OTHER)] Remote(FS, SAME) => Unchanged;
        fs_under_sf: [Passing(SF, OTHER)] Remote(FS, SAME) => To(E);
        sf_under_lp: [Passing(LP, OTHER)] Remote(SF, SAME) => Unchanged;
        sf_under_fs: [Passing(FS, OTHER)] Remote(SF, SAME) => To(F);
        sf_under_sf: [Passing(SF, OTHER)] Remote(SF, SAME) => To(F);
        ms_under_lp: [Passing(LP, OTHER)] Remote(MS, SAME) => Unchanged;
        ms_under_fs: [Passing(FS, OTHER)] Remote(MS, SAME) => Unchanged;
        ms_under_sf: [Passing(SF, OTHER)] Remote(MS, SAME) => Unchanged;
        ms_under_wtr: [Passing(WTR, OTHER)] Remote(MS, SAME) => To(G);
        wtr_under_lp: [Passing(LP, OTHER)] Remote(WTR, SAME) => Unchanged;
        wtr_under_fs: [Passing(FS, OTHER)] Remote(WTR, SAME) => Unchanged;
        wtr_under_sf: [Passing(SF, OTHER)] Remote(WTR, SAME) => Unchanged;
        wtr_under_ms: [Passing(MS, OTHER)] Remote(WTR, SAME) => Unchanged;
        exer_under_lp: [Passing(LP, OTHER)] Remote(EXER, SAME) => Unchanged;
        exer_under_fs: [Passing(FS, OTHER)] Remote(EXER, SAME) => Unchanged;
        exer_under_sf: [Passing(SF, OTHER)] Remote(EXER, SAME) => Unchanged;
        exer_under_ms: [Passing(MS, OTHER)] Remote(EXER, SAME) => Unchanged;
        exer_under_wtr: [Passing(WTR, OTHER)] Remote(EXER, SAME) => Unchanged;
        exer_under_exer: [Passing(EXER, OTHER)] Remote(EXER, SAME) => To(I);
        rr_under_sf: [Passing(SF, OTHER)] Remote(RR, SAME) => Unchanged;
        nr_from_one_side: [Passing(SF, SAME), Passing(SF, OTHER)] Remote(NR, SAME) => To(B);
        nr_from_both_sides: [Passing(SF, SAME), Passing(SF, OTHER)] Remote(NR, SAME), Remote(NR, OTHER) => To(A);
    }
    remote_in_lockout_of_protection, C {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => Unchanged;
        fs_by_the_long_path: [] Long(FS, SAME) => Unchanged;
        sf: [] Remote(SF, SAME) => Unchanged;
        sf_by_the_long_path: [] Long(SF, SAME) => Unchanged;
        ms: [] Remote(MS, SAME) => Unchanged;
        ms_by_the_long_path: [] Long(MS, SAME) => Unchanged;
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => Unchanged;
        exer_by_the_long_path: [] Long(EXER, SAME) => Unchanged;
        rr: [] Remote(RR, SAME) => To(C);
        nr: [] Remote(NR, SAME) => Unchanged;
    }
    remote_in_lockout_of_working, D {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms: [] Remote(MS, SAME) => To(G);
        ms_by_the_long_path: [] Long(MS, SAME) => To(G);
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => To(I);
        exer_by_the_long_path: [] Long(EXER, SAME) => To(I);
        rr: [] Remote(RR, SAME) => Unchanged;
        nr: [] Remote(NR, SAME) => To(D);
    }
    remote_in_forced_switch, E {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(E);
        sf_by_the_long_path: [] Long(SF, SAME) => To(E);
        ms: [] Remote(MS, SAME) => Unchanged;
        ms_by_the_long_path: [] Long(MS, SAME) => Unchanged;
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => Unchanged;
        exer_by_the_long_path: [] Long(EXER, SAME) => Unchanged;
        rr: [] Remote(RR, SAME) => To(E);
        nr: [] Remote(NR, SAME) => Unchanged;
    }
    remote_in_signal_fail, F {
        lp_for_another_link: [] Remote(LP, OTHER) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs_for_another_link: [] Remote(FS, OTHER) => To(F);
        fs_by_the_long_path: [] Long(FS, SAME) => To(F);
        sf_for_another_link: [] Remote(SF, OTHER) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms_for_another_link: [] Remote(MS, OTHER) => Unchanged;
        ms_by_the_long_path: [] Long(MS, SAME) => Unchanged;
        wtr_for_another_link: [] Remote(WTR, OTHER) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer_for_another_link: [] Remote(EXER, OTHER) => Unchanged;
        exer_by_the_long_path: [] Long(EXER, SAME) => Unchanged;
        rr_for_another_link: [] Remote(RR, OTHER) => To(F);
        rr_by_the_long_path: [] Long(RR, SAME) => To(F);
        nr_for_another_link: [] Remote(NR, OTHER) => Unchanged;
        nr_by_the_long_path: [] Long(NR, SAME) => Unchanged;
    }
    remote_in_manual_switch, G {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms_for_another_link: [] Remote(MS, OTHER) => Released;
        // Section 5.2.3.2 releases only manual switches that address different links.
        ms_for_the_same_link: [] Remote(MS, SAME) => To(G);
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => Unchanged;
        exer_by_the_long_path: [] Long(EXER, SAME) => Unchanged;
        rr: [] Remote(RR, SAME) => To(G);
        nr: [] Remote(NR, SAME) => Unchanged;
    }
    remote_in_wait_to_restore, H {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms: [] Remote(MS, SAME) => To(G);
        ms_by_the_long_path: [] Long(MS, SAME) => To(G);
        wtr: [] Remote(WTR, SAME) => To(H);
        wtr_by_the_long_path: [] Long(WTR, SAME) => To(H);
        exer: [] Remote(EXER, SAME) => Unchanged;
        exer_by_the_long_path: [] Long(EXER, SAME) => Unchanged;
        rr: [] Remote(RR, SAME) => To(H);
        nr: [] Remote(NR, SAME) => Unchanged;
    }
    remote_in_exercise, I {
        lp: [] Remote(LP, SAME) => To(C);
        lp_by_the_long_path: [] Long(LP, SAME) => To(C);
        fs: [] Remote(FS, SAME) => To(E);
        fs_by_the_long_path: [] Long(FS, SAME) => To(E);
        sf: [] Remote(SF, SAME) => To(F);
        sf_by_the_long_path: [] Long(SF, SAME) => To(F);
        ms: [] Remote(MS, SAME) => To(G);
        ms_by_the_long_path: [] Long(MS, SAME) => To(G);
        wtr: [] Remote(WTR, SAME) => Unchanged;
        wtr_by_the_long_path: [] Long(WTR, SAME) => Unchanged;
        exer: [] Remote(EXER, SAME) => To(I);
        exer_by_the_long_path: [] Long(EXER, SAME) => To(I);
        rr: [] Remote(RR, SAME) => To(I);
        nr: [] Remote(NR, SAME) => Unchanged;
    }
}

// Section 5.3.5: a request addressed to another node.
table! {
    passing_in_idle, A {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(B);
        sf: [] Passing(SF, OTHER) => To(B);
        ms: [] Passing(MS, OTHER) => To(B);
        wtr: [] Passing(WTR, OTHER) => To(B);
        exer: [] Passing(EXER, OTHER) => To(B);
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_pass_through, B {
        lp_under_sf: [Passing(SF, OTHER)] Passing(LP, SAME) => To(B);
        fs_under_lp: [Passing(LP, OTHER)] Passing(FS, SAME) => Unchanged;
        fs_under_sf: [Passing(SF, OTHER)] Passing(FS, SAME) => To(B);
        sf_under_lp: [Passing(LP, OTHER)] Passing(SF, SAME) => Unchanged;
        sf_under_sf: [Passing(SF, OTHER)] Passing(SF, SAME) => To(B);
        ms_under_lp: [Passing(LP, OTHER)] Passing(MS, SAME) => Unchanged;
        ms_under_fs: [Passing(FS, OTHER)] Passing(MS, SAME) => Unchanged;
        ms_under_sf: [Passing(SF, OTHER)] Passing(MS, SAME) => Unchanged;
        ms_under_ms: [Passing(MS, OTHER)] Passing(MS, SAME) => To(B);
        wtr_under_lp: [Passing(LP, OTHER)] Passing(WTR, SAME) => Unchanged;
        wtr_under_fs: [Passing(FS, OTHER)] Passing(WTR, SAME) => Unchanged;
        wtr_under_sf: [Passing(SF, OTHER)] Passing(WTR, SAME) => Unchanged;
        wtr_under_ms: [Passing(MS, OTHER)] Passing(WTR, SAME) => Unchanged;
        wtr_under_wtr: [Passing(WTR, OTHER)] Passing(WTR, SAME) => To(B);
        exer_under_lp: [Passing(LP, OTHER)] Passing(EXER, SAME) => Unchanged;
        exer_under_fs: [Passing(FS, OTHER)] Passing(EXER, SAME) => Unchanged;
        exer_under_sf: [Passing(SF, OTHER)] Passing(EXER, SAME) => Unchanged;
        exer_under_ms: [Passing(MS, OTHER)] Passing(EXER, SAME) => Unchanged;
        exer_under_wtr: [Passing(WTR, OTHER)] Passing(EXER, SAME) => Unchanged;
        exer_under_exer: [Passing(EXER, OTHER)] Passing(EXER, SAME) => To(B);
        rr_under_sf: [Passing(SF, OTHER)] Passing(RR, SAME) => Unchanged;
        nr_under_sf: [Passing(SF, OTHER)] Passing(NR, SAME) => Unchanged;
    }
    passing_in_lockout_of_protection, C {
        lp: [] Passing(LP, OTHER) => To(C);
        fs: [] Passing(FS, OTHER) => Unchanged;
        sf: [] Passing(SF, OTHER) => Unchanged;
        ms: [] Passing(MS, OTHER) => Unchanged;
        wtr: [] Passing(WTR, OTHER) => Unchanged;
        exer: [] Passing(EXER, OTHER) => Unchanged;
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_lockout_of_working, D {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(B);
        sf: [] Passing(SF, OTHER) => To(B);
        ms: [] Passing(MS, OTHER) => To(B);
        wtr: [] Passing(WTR, OTHER) => To(B);
        exer: [] Passing(EXER, OTHER) => To(B);
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_forced_switch, E {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(E);
        sf: [] Passing(SF, OTHER) => To(E);
        ms: [] Passing(MS, OTHER) => Unchanged;
        wtr: [] Passing(WTR, OTHER) => Unchanged;
        exer: [] Passing(EXER, OTHER) => Unchanged;
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_signal_fail, F {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(F);
        sf: [] Passing(SF, OTHER) => To(F);
        ms: [] Passing(MS, OTHER) => Unchanged;
        wtr: [] Passing(WTR, OTHER) => Unchanged;
        exer: [] Passing(EXER, OTHER) => Unchanged;
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_manual_switch, G {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(B);
        sf: [] Passing(SF, OTHER) => To(B);
        ms: [] Passing(MS, OTHER) => Released;
        wtr: [] Passing(WTR, OTHER) => Unchanged;
        exer: [] Passing(EXER, OTHER) => Unchanged;
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_wait_to_restore, H {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(B);
        sf: [] Passing(SF, OTHER) => To(B);
        ms: [] Passing(MS, OTHER) => To(B);
        // N/A in the table. Two waits would cut a sound ring in two, so they act as two MS do.
        wtr: [] Passing(WTR, OTHER) => Released;
        exer: [] Passing(EXER, OTHER) => Unchanged;
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
    passing_in_exercise, I {
        lp: [] Passing(LP, OTHER) => To(B);
        fs: [] Passing(FS, OTHER) => To(B);
        sf: [] Passing(SF, OTHER) => To(B);
        ms: [] Passing(MS, OTHER) => To(B);
        // N/A in the table, so the order of priority in section 5.2.4 decides.
        wtr: [] Passing(WTR, OTHER) => To(B);
        exer: [] Passing(EXER, OTHER) => To(I);
        rr: [] Passing(RR, OTHER) => Unchanged;
        nr: [] Passing(NR, OTHER) => Unchanged;
    }
}
