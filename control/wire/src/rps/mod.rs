//! The Ring Protection Switching message of MPLS-TP shared rings (RFC 8227 section 5.2.2).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Malformed;
use crate::gach::Channel;

/// RFC 8227 section 6.1.
pub const CHANNEL: Channel = Channel(0x002a);

/// A node's number on one ring, from 1 to 127.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct NodeId(u8);

impl NodeId {
    pub const MAX: Self = Self(127);

    pub const fn new(value: u8) -> Option<Self> {
        if value >= 1 && value <= Self::MAX.0 { Some(Self(value)) } else { None }
    }

    pub const fn value(self) -> u8 {
        self.0
    }
}

impl TryFrom<u8> for NodeId {
    type Error = String;

    fn try_from(value: u8) -> Result<Self, String> {
        Self::new(value).ok_or_else(|| format!("{value} is not a ring node ID; use 1 to 127"))
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How a ring protects its traffic (section 4.3). The default is that of G.8152.2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Wrapping = 0b01,
    ShortWrapping = 0b10,
    Steering = 0b11,
}

impl Mode {
    pub const ALL: [Self; 3] = [Self::Wrapping, Self::ShortWrapping, Self::Steering];
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Wrapping => "wrapping",
            Self::ShortWrapping => "short-wrapping",
            Self::Steering => "steering",
        })
    }
}

/// A request code. The order is that of priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    NoRequest = 0,
    ReverseRequest = 1,
    Exercise = 3,
    WaitToRestore = 5,
    ManualSwitch = 6,
    SignalFail = 11,
    ForcedSwitch = 13,
    LockoutOfProtection = 15,
}

impl Request {
    pub const ALL: [Self; 8] = [
        Self::NoRequest,
        Self::ReverseRequest,
        Self::Exercise,
        Self::WaitToRestore,
        Self::ManualSwitch,
        Self::SignalFail,
        Self::ForcedSwitch,
        Self::LockoutOfProtection,
    ];
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NoRequest => "no request",
            Self::ReverseRequest => "reverse request",
            Self::Exercise => "exercise",
            Self::WaitToRestore => "wait-to-restore",
            Self::ManualSwitch => "manual switch",
            Self::SignalFail => "signal fail",
            Self::ForcedSwitch => "forced switch",
            Self::LockoutOfProtection => "lockout of protection",
        })
    }
}

/// What follows the Associated Channel Header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Message {
    pub destination: NodeId,
    pub source: NodeId,
    pub request: Request,
    pub mode: Mode,
}

impl Message {
    /// Reads a message, ignoring the reserved bits and any Ethernet padding after it.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let &[destination, source, request, mode, ..] = bytes else {
            return Err(Malformed::Truncated("RPS message"));
        };
        Ok(Self {
            destination: NodeId::new(destination).ok_or(Malformed::Field("RPS destination node ID"))?,
            source: NodeId::new(source).ok_or(Malformed::Field("RPS source node ID"))?,
            request: (Request::ALL.into_iter().find(|known| *known as u8 == request))
                .ok_or(Malformed::Field("RPS request code"))?,
            mode: (Mode::ALL.into_iter().find(|known| *known as u8 == mode >> 6))
                .ok_or(Malformed::Field("RPS protection-switching mode"))?,
        })
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        out.extend([self.destination.0, self.source.0, self.request as u8, (self.mode as u8) << 6]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn fields_sit_where_figure_16_puts_them() {
        let message = Message {
            destination: NodeId(3),
            source: NodeId(127),
            request: Request::SignalFail,
            mode: Mode::ShortWrapping,
        };
        let mut bytes = Vec::new();
        CHANNEL.emit(&mut bytes);
        message.emit(&mut bytes);
        assert_eq!(bytes, [0x10, 0, 0, 0x2a, 3, 127, 0b1011, 0b1000_0000]);
    }

    #[test]
    fn codes_are_those_of_the_registry_in_order_of_priority() {
        assert_eq!(Request::ALL.map(|request| request as u8), [0, 1, 3, 5, 6, 11, 13, 15]);
        assert!(Request::ALL.is_sorted());
    }

    #[test]
    fn reserved_bits_and_padding_are_ignored() {
        assert_eq!(Message::parse(&[1, 2, 0, 0x7f, 0, 0, 0]).map(|m| m.mode), Ok(Mode::Wrapping));
    }

    #[test]
    fn each_bad_field_is_named() {
        for (bytes, error) in [
            (&[1, 2, 0][..], Malformed::Truncated("RPS message")),
            (&[0, 2, 0, 0x40], Malformed::Field("RPS destination node ID")),
            (&[1, 128, 0, 0x40], Malformed::Field("RPS source node ID")),
            (&[1, 2, 2, 0x40], Malformed::Field("RPS request code")),
            (&[1, 2, 0, 0x3f], Malformed::Field("RPS protection-switching mode")),
        ] {
            assert_eq!(Message::parse(bytes), Err(error));
        }
    }

    proptest! {
        #[test]
        fn what_parses_is_emitted_unchanged(bytes in (0..130u8, 0..130u8, 0..17u8, any::<u8>())) {
            let (destination, source, request, mode) = bytes;
            if let Ok(message) = Message::parse(&[destination, source, request, mode]) {
                let mut out = Vec::new();
                message.emit(&mut out);
                prop_assert_eq!(out, [destination, source, request, mode & 0xc0]);
            }
        }
    }
}
