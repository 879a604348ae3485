//! MPLS labels and Ethernet addresses.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A 20-bit MPLS label (RFC 3032 section 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct Label(u32);

impl Label {
    pub const IPV4_EXPLICIT_NULL: Self = Self(0);
    pub const IPV6_EXPLICIT_NULL: Self = Self(2);
    /// The G-ACh label (RFC 5586 section 4).
    pub const GAL: Self = Self(13);
    pub const FIRST_UNRESERVED: Self = Self(16);
    pub const MAX: Self = Self((1 << 20) - 1);

    pub const fn new(value: u32) -> Option<Self> {
        if value <= Self::MAX.0 { Some(Self(value)) } else { None }
    }

    pub const fn value(self) -> u32 {
        self.0
    }
}

impl TryFrom<u32> for Label {
    type Error = String;

    fn try_from(value: u32) -> Result<Self, String> {
        Self::new(value).ok_or_else(|| format!("{value} doesn't fit a label's 20 bits"))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The destination for MPLS-TP on a point-to-point link (RFC 7213 section 2).
    pub const MPLS_TP_POINT_TO_POINT: Self = Self([0x01, 0x00, 0x5e, 0x90, 0x00, 0x00]);

    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
    }
}

impl FromStr for Mac {
    type Err = String;

    /// Reads the three spellings that vendors print: with colons, with hyphens, or `0200.5e00.0001`.
    fn from_str(text: &str) -> Result<Self, String> {
        let groups: Vec<&str> = text.trim().split([':', '-', '.']).collect();
        let digits = groups.concat();
        let even = matches!(groups.len(), 3 | 6) && groups.iter().all(|g| g.len() == 12 / groups.len());
        match u64::from_str_radix(&digits, 16) {
            Ok(value) if even && digits.bytes().all(|b| b.is_ascii_hexdigit()) => {
                let [_, _, octets @ ..] = value.to_be_bytes();
                Ok(Self(octets))
            }
            _ => Err(format!("{text:?} is not a MAC address; write it as \"02:00:5e:00:00:01\"")),
        }
    }
}

impl TryFrom<String> for Mac {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Mac> for String {
    fn from(mac: Mac) -> Self {
        mac.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mac_reads_vendors_spellings_and_nothing_else() {
        for text in ["02:00:5e:0a:00:01", "02-00-5E-0A-00-01", "0200.5e0a.0001"] {
            assert_eq!(text.parse(), Ok(Mac([2, 0, 0x5e, 10, 0, 1])));
        }
        for text in ["", "02:00:5e:0a:00", "+2:00:5e:0a:00:01", "020:0:5e:0a:00:01"] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}
