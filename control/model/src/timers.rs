//! The ranges that timers must lie in.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::reader::{Human, Table};

/// What `lab_timers` allows, for a timer that may not be zero.
const LAB_RANGE: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3600);

/// Reads timers that a standard gives a range.
#[derive(Clone, Copy, Debug)]
pub struct Timers {
    /// The file's `lab_timers`.
    pub lab: bool,
}

impl Timers {
    /// Reads an optional timer, which a standard allows in `range` and in multiples of `step`.
    /// `standard` says whose range it is: "RFC 8150's".
    pub fn read(
        self,
        table: &Table,
        key: &'static str,
        standard: &str,
        range: RangeInclusive<Duration>,
        step: Duration,
    ) -> Option<Duration> {
        let (least, most) = (*range.start(), *range.end());
        table.get_with(key, |value| {
            if self.lab {
                return bounded(value, least.min(*LAB_RANGE.start())..=most.max(*LAB_RANGE.end()));
            }
            let remedy = if !range.contains(&value) {
                format!("range; use {} to {}", Human(least), Human(most))
            } else if !value.as_nanos().is_multiple_of(step.as_nanos()) {
                format!("steps; use a multiple of {}", Human(step))
            } else {
                return Ok(value);
            };
            let value = Human(value);
            Err(format!(
                "{value} is outside {standard} {remedy}, or put `lab_timers = true` at the top of the file"
            ))
        })
    }
}

/// Refuses a duration outside a range of the product's own.
pub fn bounded(value: Duration, range: RangeInclusive<Duration>) -> Result<Duration, String> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(format!("{} is out of range; use {} to {}", Human(value), Human(*range.start()), Human(*range.end())))
}
