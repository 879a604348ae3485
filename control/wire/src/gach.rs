//! The Associated Channel Header that opens every G-ACh message (RFC 5586 section 2.1).

use serde::{Deserialize, Serialize};

use crate::Malformed;

/// The protocol that a G-ACh message belongs to. Each format's module names its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Channel(pub u16);

/// The first nibble 0001 and version 0.
const FIRST_OCTET: u8 = 0x10;

impl Channel {
    /// Splits a message into its channel and what follows the header.
    pub fn parse(message: &[u8]) -> Result<(Self, &[u8]), Malformed> {
        match message {
            [FIRST_OCTET, _reserved, high, low, body @ ..] => {
                Ok((Self(u16::from_be_bytes([*high, *low])), body))
            }
            [_, _, _, _, ..] => Err(Malformed::Field("ACH version")),
            _ => Err(Malformed::Truncated("ACH")),
        }
    }

    /// Appends the header.
    pub fn emit(self, out: &mut Vec<u8>) {
        out.extend([FIRST_OCTET, 0]);
        out.extend(self.0.to_be_bytes());
    }
}
