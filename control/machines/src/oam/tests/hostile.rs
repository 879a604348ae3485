//! Damaged messages.

use super::echo::{NOON, end, transit};
use super::fixture::*;
use super::tshark::specimens;
use crate::oam::*;

#[test]
fn damaged_messages_never_panic_and_leave_no_lasting_harm() {
    let specimens = specimens();
    let mut random = fastrand::Rng::with_seed(3);
    let slow = BfdConfig { interval: ms(100), ..fast() };
    let everything = |end| Config {
        degrade: Some(Degrade::default()),
        delay: true,
        pw_status_refresh: Some(1),
        ..bfd(end, slow)
    };
    let mut pairs = [Pair::steady(everything), Pair::steady(|end| ccm(ccm_config(end, Transport::Gach)))];
    for _ in 0..20_000 {
        let mut message = specimens[random.usize(..specimens.len())].message.clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..message.len());
            message[at] = [0, 0xff, random.u8(..)][random.usize(..3)];
        }
        message.truncate(random.usize(..message.len() * 3));
        for pair in &mut pairs {
            pair.input(A, Input::Message(&message));
            pair[A].status();
        }
        for responder in [transit(), end(1)] {
            let _ = responder.receive(NOON, &message);
        }
    }
    let [pair, _] = &mut pairs;
    assert!(pair[A].discards.len() > 1000);
    // A lock instruct may name a refresh time of 255 s.
    pair.run(ms(900_000));
    pair.assert_ready();
}
