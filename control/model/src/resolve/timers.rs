//! The ranges that the standards give timers.

use std::ops::RangeInclusive;
use std::time::Duration;

use switchback_config::file::Table;
use switchback_config::value::{Human, Time};

/// What `lab_timers` allows, for a timer that may not be zero.
const LAB_RANGE: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3600);

#[derive(Clone, Copy, Debug)]
pub struct Timers {
    /// The file's `lab_timers`.
    pub lab: bool,
}

/// A standard allows the timer `key` in `range`, and in multiples of `step`.
pub(super) struct Timer {
    pub key: &'static str,
    /// Whose range it is: "RFC 8150's".
    pub standard: &'static str,
    pub range: RangeInclusive<Duration>,
    pub step: Duration,
}

impl Timers {
    /// The timer's value, if one is given and allowed.
    pub(super) fn check(self, table: Table, timer: Timer, given: Option<Time>) -> Option<Duration> {
        let (Timer { key, standard, range, step }, Time(value)) = (timer, given?);
        let (least, most) = (*range.start(), *range.end());
        if self.lab {
            return table
                .check(key, Human(value).within(least.min(*LAB_RANGE.start())..=most.max(*LAB_RANGE.end())));
        }
        let remedy = if !range.contains(&value) {
            format!("range; use {} to {}", Human(least), Human(most))
        } else if !value.as_nanos().is_multiple_of(step.as_nanos()) {
            format!("steps; use a multiple of {}", Human(step))
        } else {
            return Some(value);
        };
        let value = Human(value);
        table.error(
            key,
            format!(
                "{value} is outside {standard} {remedy}, or put `lab_timers = true` at the top of the file"
            ),
        );
        None
    }
}
