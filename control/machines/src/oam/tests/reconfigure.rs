//! Changing a running end point.

use super::fixture::*;
use crate::oam::*;

fn judging(threshold_percent: u8) -> Config {
    Config { degrade: Some(Degrade { threshold_percent, bad_seconds: 2, good_seconds: 2 }), ..fast_bfd(Z) }
}

fn reconfigure(pair: &mut Pair, config: &Config) -> bool {
    let now = pair.now;
    pair[Z].mep.reconfigure(now, config)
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
        assert!(reconfigure(&mut pair, &config));
        assert_eq!(pair[Z].status().bfd, session);
        assert_eq!(degraded_by_loss(&mut pair), degraded, "{:?}", config.degrade);
    }
    pair.assert_ready();
}

#[test]
fn another_continuity_check_needs_another_end_point() {
    let mut pair = Pair::steady(fast_bfd);
    assert!(!reconfigure(&mut pair, &Config { continuity: Continuity::Off, ..judging(5) }));
    assert!(!degraded_by_loss(&mut pair));
}
