//! SNMP's values, and the errors of a set.

use std::ops::RangeInclusive;
use std::time::Duration;

pub type Oid = Vec<u32>;
pub type VarBind = (Oid, Value);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Integer(i32),
    Octets(Vec<u8>),
    Oid(Oid),
    Counter(u32),
    /// Unsigned32, which is Gauge32 on the wire.
    Unsigned(u32),
    Ticks(u32),
    /// Also stands for a value of any type that no object here has.
    Null,
    NoSuchObject,
    NoSuchInstance,
    EndOfMibView,
}

/// The error-status values of RFC 3416 section 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    WrongType = 7,
    WrongLength = 8,
    WrongValue = 10,
    NoCreation = 11,
    InconsistentValue = 12,
    ResourceUnavailable = 13,
    CommitFailed = 14,
    UndoFailed = 15,
    NotWritable = 17,
    InconsistentName = 18,
}

/// A refused set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub error: Error,
    /// The variable binding at fault, counted from 1.
    pub position: u16,
    /// For the log, since SNMP carries no words.
    pub reason: String,
}

impl Error {
    pub fn at(self, position: u16, reason: impl Into<String>) -> Failure {
        Failure { error: self, position, reason: reason.into() }
    }
}

impl Value {
    /// As much of `text` as fits a string of `size` bytes.
    pub fn text(text: &str, size: usize) -> Self {
        Self::Octets(text[..text.floor_char_boundary(size)].into())
    }

    pub fn truth(value: bool) -> Self {
        Self::Integer(if value { 1 } else { 2 })
    }

    /// Up to eight BITS, from bit 0 on (RFC 3417 section 8).
    pub fn bits(bits: impl IntoIterator<Item = bool>) -> Self {
        Self::Octets(vec![(0..).zip(bits).map(|(bit, set)| u8::from(set) << (7 - bit)).sum()])
    }

    /// TimeTicks wrap.
    pub fn ticks(time: Duration) -> Self {
        Self::Ticks((time.as_millis() / 10) as u32)
    }

    pub fn zero_dot_zero() -> Self {
        Self::Oid(vec![0, 0])
    }

    pub fn to_integer(&self, range: RangeInclusive<u32>) -> Result<u32, Error> {
        let Self::Integer(number) = *self else { return Err(Error::WrongType) };
        u32::try_from(number).ok().filter(|number| range.contains(number)).ok_or(Error::WrongValue)
    }

    pub fn to_unsigned(&self, range: RangeInclusive<u32>) -> Result<u32, Error> {
        match *self {
            Self::Unsigned(number) if range.contains(&number) => Ok(number),
            Self::Unsigned(_) => Err(Error::WrongValue),
            _ => Err(Error::WrongType),
        }
    }

    pub fn to_octets(&self, size: RangeInclusive<usize>) -> Result<&[u8], Error> {
        match self {
            Self::Octets(octets) if size.contains(&octets.len()) => Ok(octets),
            Self::Octets(_) => Err(Error::WrongLength),
            _ => Err(Error::WrongType),
        }
    }

    /// An SnmpAdminString, which is UTF-8.
    pub fn to_text(&self, size: RangeInclusive<usize>) -> Result<String, Error> {
        String::from_utf8(self.to_octets(size)?.into()).map_err(|_| Error::WrongValue)
    }
}

/// `1.3.6.1`
pub fn dotted(oid: &[u32]) -> String {
    oid.iter().map(u32::to_string).collect::<Vec<_>>().join(".")
}
