//! The rate at 0.1% loss, by the search of RFC 2544 section 26.1, and the latency at half of that rate.
//!
//! The generator and the meter share the tester's core. They are slower than XDP, so a figure can be their limit.

use std::time::Duration;

use anyhow::{Context, Result};
use switchback_interrupt as interrupt;
use switchback_lab::load::{Length, Load, Outcome, Pattern, Port, Tester};

use super::setup::Setup;

const MOST_LOSS: f64 = 0.001;
/// Far shorter than the RFC's minute: in a longer one a shared machine stalls, and the search measures that.
const TRIAL: Duration = Duration::from_millis(60);
const HALVINGS: usize = 5;

pub struct OpenLoop<'a> {
    setup: &'a Setup,
    tester: Tester,
}

/// Rates are in frames a second.
pub struct Findings {
    /// The most that the generator sends.
    pub offered: f64,
    /// The most that passes.
    pub throughput: f64,
    /// The median and the 99th percentile, if any rate passes.
    pub latency: Option<[Duration; 2]>,
}

impl<'a> OpenLoop<'a> {
    pub fn across(setup: &'a Setup) -> Result<Self> {
        let open = || Tester::new(Port::open(&setup.feed)?, Some(Port::open(&setup.back)?));
        let tester = setup.testbed.namespace.enter(open)?;
        // Otherwise the generator keeps the meter's frames waiting until they overflow.
        setup.set_real_time(&setup.back, true)?;
        Ok(Self { setup, tester })
    }

    fn trial(&mut self, pattern: &Pattern, rate: Option<f64>) -> Result<Outcome> {
        interrupt::check()?;
        self.tester.run(&Load {
            pattern: pattern.clone(),
            rate: rate.map(|rate| rate as u64),
            length: Length::Time(TRIAL),
            linger: Duration::from_millis(10),
        })
    }

    pub fn search(&mut self, pattern: &Pattern) -> Result<Findings> {
        let passed = |outcome: &Outcome| (outcome.loss() <= MOST_LOSS).then(|| outcome.sent.rate());
        let flat_out = self.trial(pattern, None)?;
        let offered = flat_out.sent.rate();
        let throughput = match passed(&flat_out) {
            Some(rate) => rate,
            None => highest_passing(offered, |rate| Ok(passed(&self.trial(pattern, Some(rate))?)))?,
        };
        let mut latency = None;
        if throughput > 0.0 {
            let metered =
                self.trial(pattern, Some(throughput / 2.0))?.metered.context("nothing was metered")?;
            latency =
                Some([0.5, 0.99].map(|share| Duration::from_nanos(metered.latency.value_at_quantile(share))));
        }
        Ok(Findings { offered, throughput, latency })
    }
}

impl Drop for OpenLoop<'_> {
    fn drop(&mut self) {
        let _ = self.setup.set_real_time(&self.setup.back, false);
    }
}

/// A binary search below `ceiling`. `trial` gives the rate that was really sent, if it passed. A rate that fails
/// gets a second try, since one stall of the machine overflows any ring.
fn highest_passing(ceiling: f64, mut trial: impl FnMut(f64) -> Result<Option<f64>>) -> Result<f64> {
    let (mut low, mut high, mut best) = (0.0, ceiling, 0.0);
    for _ in 0..HALVINGS {
        let rate = f64::midpoint(low, high);
        match trial(rate)?.map_or_else(|| trial(rate), |sent| Ok(Some(sent)))? {
            Some(sent) => (low, best) = (rate, sent.max(best)),
            None => high = rate,
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_below_the_limit_though_every_other_trial_stalls() {
        let mut stalled = false;
        let found = highest_passing(3200.0, |rate| {
            stalled = !stalled;
            Ok((!stalled && rate <= 2150.0).then_some(rate))
        });
        assert_eq!(found.unwrap(), 2100.0);
    }

    #[test]
    fn the_search_reports_what_was_sent_and_not_what_was_asked_for() {
        assert_eq!(highest_passing(3200.0, |rate| Ok(Some(rate.min(900.0)))).unwrap(), 900.0);
    }
}
