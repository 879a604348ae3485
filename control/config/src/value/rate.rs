//! Rates as operators write them.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Value, expected, serde_value, text_schema};

/// Largest first.
const PREFIXES: [(u64, &str); 4] = [(1_000_000_000, "G"), (1_000_000, "M"), (1_000, "k"), (1, "")];
const RATES: RangeInclusive<Rate> = Rate(8_000)..=Rate(400_000_000_000);

/// Bits per second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Rate(pub u64);

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(0));
        let lower = unit.trim().to_lowercase();
        let spellings = ["bit/s", "bits/s", "bit", "bps", "b/s", ""];
        let is_unit = |(_, prefix): &&(u64, &str)| {
            lower.strip_prefix(&prefix.to_lowercase()).is_some_and(|rest| spellings.contains(&rest))
        };
        // To many, a capital B is a byte.
        let bytes = unit.contains("Bps") || unit.contains("B/s");
        match (number.parse::<f64>(), PREFIXES.iter().find(is_unit)) {
            (Ok(number), Some(&(scale, _))) if !bytes => Ok(Self((number * scale as f64).round() as u64)),
            _ => Err(format!(
                "{text:?} is not a rate; write a number and one of kbit/s, Mbit/s and Gbit/s, as in \"100Mbit/s\""
            )),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scale, prefix) = PREFIXES.iter().find(|(scale, _)| self.0 >= *scale).unwrap_or(&PREFIXES[3]);
        f.pad(&format!("{}{prefix}bit/s", self.0 as f64 / *scale as f64))
    }
}

/// A policer's rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitRate(pub Rate);

impl Value for BitRate {
    fn read(written: &Json) -> Result<Self, String> {
        let text = written
            .as_str()
            .ok_or_else(|| expected("a rate with its unit, such as \"100Mbit/s\"", written))?;
        match text.trim().parse()? {
            rate if RATES.contains(&rate) => Ok(Self(rate)),
            rate => Err(format!("{rate} is out of range; use {} to {}", RATES.start(), RATES.end())),
        }
    }

    fn write(&self) -> Json {
        self.0.to_string().into()
    }

    fn schema() -> Json {
        let title = format!("{} to {}", RATES.start(), RATES.end());
        text_schema(&title, r"[0-9]*\.?[0-9]+ *([kMG]|[kMG]?(bit/s|bps))")
    }
}
serde_value!(BitRate);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_people_write_them_and_print_back() {
        for (text, rate, printed) in [
            ("100Mbit/s", 100_000_000, "100Mbit/s"),
            ("1.544 Mbps", 1_544_000, "1.544Mbit/s"),
            ("10G", 10_000_000_000, "10Gbit/s"),
            ("2500mbit", 2_500_000_000, "2.5Gbit/s"),
            ("64 Kb/s", 64_000, "64kbit/s"),
            ("9600bps", 9_600, "9.6kbit/s"),
        ] {
            assert_eq!((text.parse(), Rate(rate).to_string()), (Ok(Rate(rate)), printed.into()), "{text}");
        }
    }

    #[test]
    fn ambiguous_rates_are_refused() {
        for text in ["", "100", "Mbit/s", "10MB/s", "10 MBps", "10MB", "1,5M", "-1M", "1e6bps", "1Tbit/s"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }
}
