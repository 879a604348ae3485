//! Changing a running MEP.

use std::num::NonZeroU32;

use switchback_wire::oam::bfd::{self, CC_CHANNEL, Control, Diagnostic};

use super::fixture::*;
use crate::oam::*;

fn judging(threshold_percent: u8) -> Config {
    Config { degrade: Some(Degrade { threshold_percent, bad_seconds: 2, good_seconds: 2 }), ..fast_bfd(Z) }
}

/// Whether Z is degraded after five seconds that each lose a tenth.
fn degraded_by_loss(pair: &mut Pair) -> bool {
    for _ in 0..5 {
        pair[A].counts.sent += 1000;
        pair[Z].counts.received += 900;
        pair.run(ms(1000));
        assert_eq!([pair[A].fail(), pair[Z].fail()], [None; 2]);
    }
    pair[Z].mep.condition().degraded
}

#[test]
fn thresholds_change_under_a_session_that_stays_up() {
    let mut pair = Pair::steady(fast_bfd);
    let session = pair[Z].status().bfd;
    for (config, degraded) in
        [(judging(5), true), (judging(20), false), (judging(5), true), (fast_bfd(Z), false)]
    {
        pair.reconfigure(Z, &config);
        assert_eq!(pair[Z].status().bfd, session);
        assert_eq!(degraded_by_loss(&mut pair), degraded, "{:?}", config.degrade);
    }
    pair.assert_ready();
}

#[test]
fn interval_and_discriminator_change_under_a_session_that_stays_up() {
    for mode in [BfdMode::Coordinated, BfdMode::Independent] {
        let at = |end, interval, discriminator| {
            bfd(
                end,
                BfdConfig {
                    interval: ms(interval),
                    mode,
                    discriminator: NonZeroU32::new(discriminator),
                    ..fast()
                },
            )
        };
        let mut pair = Pair::steady(|end| at(end, 4, 0));
        for (interval, discriminator) in [(10, 0), (3000, 70), (100, 70), (4, 90)] {
            pair.reconfigure(Z, &at(Z, interval, discriminator));
            pair.run(ms(10_000));
            pair.assert_ready();
            for end in &pair.ends {
                assert_eq!(end.conditions, [], "{mode:?}");
                assert_eq!(end.status().detection_time, Some(ms(3 * interval)), "{mode:?}");
                let states = end.sent_on(CC_CHANNEL).map(|(_, body)| Control::parse(body).unwrap().state);
                assert!(states.into_iter().all(|state| state == bfd::State::Up), "{mode:?}");
            }
        }
        assert_eq!(pair[A].status().bfd.unwrap().remote_discriminator / 2, 90 / 2);
    }
}

#[test]
fn a_check_that_is_turned_off_says_so_and_keeps_the_lock() {
    let mut pair = Pair::steady(fast_bfd);
    pair.command(Z, Command::Lock).unwrap();
    pair.reconfigure(Z, &plain(Z));
    pair[Z].sent.clear();
    pair.run(ms(1000));
    assert_eq!(pair[Z].sent_on(CC_CHANNEL).count(), 0);
    assert_eq!((pair[Z].fail(), pair[Z].status().bfd), (Some(Defect::Locked), None));
    let heard = pair[A].status().bfd.unwrap();
    assert_eq!(
        (heard.remote_state, heard.remote_diagnostic),
        (bfd::State::AdminDown, Diagnostic::ADMIN_DOWN)
    );
}
