//! Durations as operators write them: "3.3ms", "10 ms", "5min".

use std::fmt;
use std::time::Duration;

/// Nanoseconds in each unit, longest first. The first spelling is the one that is printed.
const UNITS: [(u64, &[&str]); 5] = [
    (3_600_000_000_000, &["h", "hr", "hour", "hours"]),
    (60_000_000_000, &["min", "m", "mins", "minute", "minutes"]),
    (1_000_000_000, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms", "msec", "millisecond", "milliseconds"]),
    (1_000, &["us", "\u{b5}s", "\u{3bc}s", "usec", "microsecond", "microseconds"]),
];

pub(super) fn parse(text: &str) -> Result<Duration, String> {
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
