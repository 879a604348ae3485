//! Durations as operators write them: "3.3ms", "10 ms", "5min".

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde_json::{Value as Json, json};

use super::{Given, Value, expected, serde_value, text_schema};

/// Nanoseconds in each unit, longest first. The first spelling is the one that is printed.
const UNITS: [(u64, &[&str]); 5] = [
    (3_600_000_000_000, &["h", "hr", "hour", "hours"]),
    (60_000_000_000, &["min", "m", "mins", "minute", "minutes"]),
    (1_000_000_000, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms", "msec", "millisecond", "milliseconds"]),
    (1_000, &["us", "\u{b5}s", "\u{3bc}s", "usec", "microsecond", "microseconds"]),
];

fn parse(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(0));
    let unit = unit.trim().to_lowercase();
    let scale = UNITS.iter().find(|(_, names)| names.contains(&unit.as_str()));
    let (Ok(number), Some(&(scale, _))) = (number.parse::<f64>(), scale) else {
        return Err(format!(
            "{text:?} is not a duration; write a number and one of us, ms, s, min and h, as in \"3.3ms\""
        ));
    };
    Ok(Duration::from_nanos((number * scale as f64).round() as u64))
}

/// Prints a duration exactly, as a file would have it.
#[derive(Clone, Copy, Debug)]
pub struct Human(pub Duration);

impl Human {
    /// Refuses a duration that is outside `range`.
    pub fn within(self, range: RangeInclusive<Duration>) -> Result<Duration, String> {
        if range.contains(&self.0) {
            return Ok(self.0);
        }
        Err(format!("{self} is out of range; use {} to {}", Self(*range.start()), Self(*range.end())))
    }
}

impl std::str::FromStr for Human {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(text).map(Self)
    }
}

impl fmt::Display for Human {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = u64::try_from(self.0.as_nanos()).unwrap_or(u64::MAX);
        // Fractions read well in seconds and below, and badly in minutes.
        let fits =
            |&&(scale, _): &&(u64, _)| nanos >= scale && (scale <= 1_000_000_000 || nanos % scale == 0);
        let (scale, names) = UNITS.iter().find(fits).unwrap_or(&UNITS[2]);
        f.pad(&format!("{}{}", nanos as f64 / *scale as f64, names[0]))
    }
}

/// A duration from `MIN` to `MAX` microseconds. One whose range depends on other keys has no bounds here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time<const MIN: u64 = 0, const MAX: u64 = { u64::MAX }>(pub Duration);

impl<const MIN: u64, const MAX: u64> Value for Time<MIN, MAX> {
    fn read(written: &Json) -> Result<Self, String> {
        let time = match written {
            Json::String(text) => parse(text)?,
            _ if *written == 0 => Duration::ZERO,
            _ => return Err(expected("a duration with its unit, such as \"10ms\" or \"5min\"", written)),
        };
        Human(time).within(Duration::from_micros(MIN)..=Duration::from_micros(MAX)).map(Self)
    }

    fn write(&self) -> Json {
        Human(self.0).to_string().into()
    }

    fn schema() -> Json {
        let [least, most] = [MIN, MAX].map(|micros| Human(Duration::from_micros(micros)));
        let title = if MAX == u64::MAX { "duration".into() } else { format!("{least} to {most}") };
        text_schema(&title, r"0|[0-9]*\.?[0-9]+ *([mu\u00b5]?s(ec)?|min|h)")
    }
}
serde_value!([const MIN: u64, const MAX: u64] Time<MIN, MAX>);

impl<const MIN: u64, const MAX: u64> Given for Option<Time<MIN, MAX>> {
    type Plain = Duration;

    fn get(&self) -> Option<Duration> {
        self.map(|Time(time)| time)
    }
}

/// A [`Time`], or `"off"`, which is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeOrOff<const MIN: u64, const MAX: u64>(pub Duration);

impl<const MIN: u64, const MAX: u64> Value for TimeOrOff<MIN, MAX> {
    fn read(written: &Json) -> Result<Self, String> {
        if *written == false || written.as_str().is_some_and(|word| word.trim().eq_ignore_ascii_case("off")) {
            return Ok(Self(Duration::ZERO));
        }
        Time::<MIN, MAX>::read(written).map(|Time(time)| Self(time))
    }

    fn write(&self) -> Json {
        if self.0.is_zero() { "off".into() } else { Human(self.0).to_string().into() }
    }

    fn schema() -> Json {
        let time = Time::<MIN, MAX>::schema();
        let title = format!("{}, `\"off\"`", time["title"].as_str().unwrap_or_default());
        json!({"title": title, "anyOf": [time, {"enum": ["off"]}]})
    }
}
serde_value!([const MIN: u64, const MAX: u64] TimeOrOff<MIN, MAX>);

impl<const MIN: u64, const MAX: u64> Given for Option<TimeOrOff<MIN, MAX>> {
    type Plain = Duration;

    fn get(&self) -> Option<Duration> {
        self.map(|TimeOrOff(time)| time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_as_people_write_them_and_print_back() {
        for (text, micros, printed) in [
            ("3.3ms", 3_300, "3.3ms"),
            (" 10 MS", 10_000, "10ms"),
            ("3300\u{b5}s", 3_300, "3.3ms"),
            ("5min", 300_000_000, "5min"),
            ("1.5 minutes", 90_000_000, "90s"),
            (".5s", 500_000, "500ms"),
            ("0", 0, "0s"),
        ] {
            assert_eq!(parse(text), Ok(Duration::from_micros(micros)), "{text}");
            assert_eq!(Human(Duration::from_micros(micros)).to_string(), printed);
        }
    }

    #[test]
    fn ambiguous_durations_are_refused() {
        for text in ["", "10", "ms", "3,3ms", "-1s", "1e3s", "1.2.3s", "5 fortnights", "1min30s"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
