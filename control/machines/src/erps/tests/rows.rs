//! Table 10-2, a test for each row. Each case names the roles that it covers, the ports that are
//! blocked beforehand, and everything that the row must do. The RPL is port 1.

use super::*;
use State::{ForcedSwitch as D, Idle as A, ManualSwitch as C, Pending as E, Protection as B};
use TopRequest::*;

/// A role, and whether the ring is revertive.
type Who = &'static [(Role, bool)];
const OWNER: (Role, bool) = (Role::Owner(P1), true);
const STAYING_OWNER: (Role, bool) = (Role::Owner(P1), false);
const NEIGHBOUR: (Role, bool) = (Role::Neighbour(P1), true);
const PLAIN: (Role, bool) = (Role::Plain, true);
const ALL: Who = &[OWNER, STAYING_OWNER, NEIGHBOUR, PLAIN];
const OWNERS: Who = &[OWNER, STAYING_OWNER];
const OTHERS: Who = &[NEIGHBOUR, PLAIN];
const UNTIMED: Who = &[STAYING_OWNER, NEIGHBOUR, PLAIN];

/// Who, the two ports (`.` open, `b` blocked, `f` failed, `F` failed and blocked), and the actions.
type Case = (Who, &'static str, &'static str);

const NONE: &[Case] = &[(ALL, "..", ""), (ALL, "b.", ""), (ALL, ".b", ""), (ALL, "Ff", "")];
const FORCE: &[Case] = &[
    (ALL, ".b", "block 0; send FS/0; unblock 1; flush"),
    (ALL, ".F", "block 0; send FS/0; unblock 1; flush"),
    (ALL, "bb", "send FS,DNF/0; unblock 1"),
];
const MANUAL: &[Case] =
    &[(ALL, ".b", "block 0; send MS/0; unblock 1; flush"), (ALL, "bb", "send MS,DNF/0; unblock 1")];
const FAIL: &[Case] = &[
    (ALL, "fb", "block 0; send SF/0; unblock 1; flush"),
    (ALL, "bF", "send SF,DNF/1; unblock 0"),
    (ALL, "Ff", "block 1; send SF/1; flush"),
    (ALL, "ff", "block 1; block 0; send SF/0; flush"),
    (ALL, "FF", "send SF,DNF/0"),
];
const OPEN_BOTH: &[Case] = &[(ALL, "Fb", "unblock 0; unblock 1; stop sending")];
const OPEN_SOUND: &[Case] =
    &[(ALL, "Fb", "unblock 1; stop sending"), (ALL, "bb", "unblock 0; unblock 1; stop sending")];
const RELEASE: &[Case] = &[
    (&[OWNER], "b.", "send NR/0; start guard; start WTB"),
    (UNTIMED, ".b", "send NR/1; start guard"),
    (UNTIMED, "b.", "send NR/0; start guard"),
];
const NOTHING_BLOCKED: &[Case] = &[(ALL, "..", "")];
const START_WTB: &[Case] = &[(&[OWNER], "b.", "start WTB"), (UNTIMED, "b.", "")];
const REVERT: &[Case] = &[
    (OWNERS, "b.", "block 1; send NR,RB/1; unblock 0; flush"),
    (OWNERS, "bb", "send NR,RB,DNF/1; unblock 0"),
    (OTHERS, "b.", ""),
];
const HIGHER: TopRequest = RemoteNoRequest { higher: true };
const LOWER: TopRequest = RemoteNoRequest { higher: false };

fn config((role, revertive): (Role, bool)) -> Config {
    Config { role, revertive, ..Config::new(node_id(5)) }
}

/// A node in `state` that is repeating a message which no row sends.
fn fixture(who: (Role, bool), state: State, ports: &str) -> Ring {
    let mut ring = Ring::new(Time::ZERO, config(who));
    ring.state = state;
    (ring.wait_to_block, ring.is_starting) = (None, false);
    for (port, mark) in ring.ports.iter_mut().zip(ports.chars()) {
        port.blocked = "bF".contains(mark);
        port.signal_fail = "fF".contains(mark);
    }
    ring.transmitter.repeat(Time::ZERO, Raps { level: 0, ..ring.message(Request::NoRequest, P0) });
    ring.finish(Time::ZERO);
    ring.outputs.clear();
    ring
}

fn check(state: State, top: TopRequest, cases: &[Case], next: State) {
    for (who, ports, expected) in cases.iter().flat_map(|&(who, p, e)| who.iter().map(move |&w| (w, p, e))) {
        let mut ring = fixture(who, state, ports);
        ring.step(Time::ZERO, top);
        ring.finish(Time::ZERO);
        let mut done = actions(&mut ring);
        let effects = [
            (ring.transmitter.repeating().is_none(), "stop sending"),
            (ring.guard_until == Some(Time::ZERO + ms(500)), "start guard"),
            (ring.wait_to_restore == Some(Time::ZERO + secs(300)), "start WTR"),
            (ring.wait_to_block == Some(Time::ZERO + ms(5500)), "start WTB"),
        ];
        done.extend(effects.into_iter().filter(|effect| effect.0).map(|effect| effect.1.to_string()));
        assert_eq!((done.join("; ").as_str(), ring.state), (expected, next), "{who:?} with ports {ports}");
    }
    // Rows 58 to 61, 63 to 66, 68 and 70 stop the owner's timers. No row starts one over.
    let mut ring = fixture(OWNER, state, cases[0].1);
    (ring.wait_to_restore, ring.wait_to_block) = (Some(Time(1)), Some(Time(1)));
    ring.step(Time::ZERO, top);
    let left = (state != E || next == E).then_some(Time(1));
    assert_eq!((ring.wait_to_restore, ring.wait_to_block), (left, left));
}

macro_rules! rows {
    ($($name:ident: $state:ident, $($top:expr, $cases:expr => $next:ident),+;)*) => {$(
        #[test]
        fn $name() {
            $(check($state, $top, $cases, $next);)+
        }
    )*};
}

#[test]
fn row_01() {
    for (who, expected) in [
        (OWNER, "block 1; unblock 0; send NR/1"),
        (STAYING_OWNER, "block 1; unblock 0; send NR/1"),
        (NEIGHBOUR, "block 1; unblock 0; send NR/1"),
        (PLAIN, "block 0; unblock 1; send NR/0"),
    ] {
        let mut ring = Ring::new(Time::ZERO, config(who));
        assert_eq!((actions(&mut ring).join("; ").as_str(), ring.state), (expected, E));
        assert_eq!(ring.wait_to_block, OWNERS.contains(&who).then_some(Time::ZERO + ms(5500)));
        assert_eq!((ring.wait_to_restore, ring.guard_until), (None, None));
    }
}

rows! {
    row_02: A, Clear, NONE => A;
    row_03: A, Force(P0), FORCE => D;
    row_04: A, RemoteForce, OPEN_BOTH => D;
    row_05: A, SignalFail, FAIL => B;
    row_06: A, ClearSignalFail, NONE => A;
    row_07: A, RemoteSignalFail, OPEN_SOUND => B;
    row_08: A, RemoteManual, OPEN_SOUND => C;
    row_09: A, Manual(P0), MANUAL => C;
    row_10: A, WtrExpires, NONE => A;
    row_11: A, WtrRunning, NONE => A;
    row_12: A, WtbExpires, NONE => A;
    row_13: A, WtbRunning, NONE => A;
    row_14: A, RemoteRplBlocked, &[
        (OWNERS, "bb", "unblock 0"),
        (&[NEIGHBOUR], "bb", "unblock 0; stop sending"),
        (&[PLAIN], "bb", "unblock 0; unblock 1; stop sending"),
    ] => A;
    row_15: A, LOWER, NONE => A, HIGHER, &[
        (&[PLAIN], "Fb", "unblock 1; stop sending"),
        (&[OWNER, STAYING_OWNER, NEIGHBOUR], "bb", ""),
    ] => A;

    row_16: B, Clear, NONE => B;
    row_17: B, Force(P0), FORCE => D;
    row_18: B, RemoteForce, OPEN_BOTH => D;
    row_19: B, SignalFail, FAIL => B;
    row_20: B, ClearSignalFail, &[
        (&[OWNER], "b.", "send NR/0; start guard; start WTR"),
        (UNTIMED, ".b", "send NR/1; start guard"),
    ] => E;
    row_21: B, RemoteSignalFail, NONE => B;
    row_22: B, RemoteManual, NONE => B;
    row_23: B, Manual(P0), NONE => B;
    row_24: B, WtrExpires, NONE => B;
    row_25: B, WtrRunning, NONE => B;
    row_26: B, WtbExpires, NONE => B;
    row_27: B, WtbRunning, NONE => B;
    row_28: B, RemoteRplBlocked, NONE => E;
    row_29: B, HIGHER, &[(&[OWNER], "b.", "start WTR"), (UNTIMED, "b.", "")] => E,
        LOWER, &[(&[OWNER], "..", "start WTR")] => E;

    row_30: C, Clear, RELEASE => E, Clear, NOTHING_BLOCKED => E;
    row_31: C, Force(P0), FORCE => D;
    row_32: C, RemoteForce, OPEN_BOTH => D;
    row_33: C, SignalFail, FAIL => B;
    row_34: C, ClearSignalFail, NONE => C;
    row_35: C, RemoteSignalFail, OPEN_SOUND => B;
    row_36: C, RemoteManual, RELEASE => E, RemoteManual, NOTHING_BLOCKED => C;
    row_37: C, Manual(P0), NONE => C;
    row_38: C, WtrExpires, NONE => C;
    row_39: C, WtrRunning, NONE => C;
    row_40: C, WtbExpires, NONE => C;
    row_41: C, WtbRunning, NONE => C;
    row_42: C, RemoteRplBlocked, NONE => E;
    row_43: C, HIGHER, START_WTB => E, LOWER, START_WTB => E;

    row_44: D, Clear, RELEASE => E, Clear, NOTHING_BLOCKED => E;
    row_45: D, Force(P0), &[(ALL, ".b", "block 0; send FS/0; flush")] => D;
    row_46: D, RemoteForce, NONE => D;
    row_47: D, SignalFail, NONE => D;
    row_48: D, ClearSignalFail, NONE => D;
    row_49: D, RemoteSignalFail, NONE => D;
    row_50: D, RemoteManual, NONE => D;
    row_51: D, Manual(P0), NONE => D;
    row_52: D, WtrExpires, NONE => D;
    row_53: D, WtrRunning, NONE => D;
    row_54: D, WtbExpires, NONE => D;
    row_55: D, WtbRunning, NONE => D;
    row_56: D, RemoteRplBlocked, NONE => E;
    row_57: D, HIGHER, START_WTB => E, LOWER, START_WTB => E;

    row_58: E, Clear, REVERT => A;
    row_59: E, Force(P0), FORCE => D;
    row_60: E, RemoteForce, OPEN_BOTH => D;
    row_61: E, SignalFail, FAIL => B;
    row_62: E, ClearSignalFail, NONE => E;
    row_63: E, RemoteSignalFail, OPEN_SOUND => B;
    row_64: E, RemoteManual, OPEN_SOUND => C;
    row_65: E, Manual(P0), MANUAL => C;
    row_66: E, WtrExpires, REVERT => A;
    row_67: E, WtrRunning, NONE => E;
    row_68: E, WtbExpires, REVERT => A;
    row_69: E, WtbRunning, NONE => E;
    row_70: E, RemoteRplBlocked, &[
        (OWNERS, "b.", ""),
        (&[NEIGHBOUR], "b.", "block 1; unblock 0; stop sending"),
        (&[PLAIN], "bb", "unblock 0; unblock 1; stop sending"),
    ] => A;
    row_71: E, HIGHER, OPEN_SOUND => E, LOWER, NONE => E;
}
