//! Flags, and numbers with their ranges.

use serde_json::{Value as Json, json};
use switchback_wire::Label;

use super::{Given, Value, choose, expected, integer_schema, read_integer, serde_value};
use crate::limits::MTUS;

/// `true` or `false`, which may be in quotes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flag(pub bool);

impl Value for Flag {
    fn read(written: &Json) -> Result<Self, String> {
        let quoted = || written.as_str()?.trim().to_ascii_lowercase().parse().ok();
        written.as_bool().or_else(quoted).map(Self).ok_or_else(|| expected("true or false", written))
    }

    fn write(&self) -> Json {
        self.0.into()
    }

    fn schema() -> Json {
        json!({"title": "`true`, `false`", "type": "boolean"})
    }
}
serde_value!(Flag);

impl Given for Option<Flag> {
    type Plain = bool;

    fn get(&self) -> Option<bool> {
        self.map(|Flag(flag)| flag)
    }
}

/// What holds a [`Number`].
pub trait Integer: Copy + Into<i64> + TryFrom<i64> {}

impl<T: Copy + Into<i64> + TryFrom<i64>> Integer for T {}

/// A whole number from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Number<T, const MIN: i64, const MAX: i64>(pub T);

pub type Vlan = Number<u16, 1, 4094>;
/// A traffic class, a priority or a MEG level.
pub type ThreeBits = Number<u8, 0, 7>;
pub type U16 = Number<u16, 0, 0xffff>;
pub type U32 = Number<u32, 0, 0xffff_ffff>;
pub type Positive = Number<u32, 1, 0xffff_ffff>;
pub type Mtu = Number<u16, { *MTUS.start() as i64 }, { *MTUS.end() as i64 }>;

impl<T: Integer, const MIN: i64, const MAX: i64> Value for Number<T, MIN, MAX> {
    fn read(written: &Json) -> Result<Self, String> {
        let number = read_integer(written)?;
        match T::try_from(number) {
            Ok(held) if (MIN..=MAX).contains(&number) => Ok(Self(held)),
            _ => Err(format!("{number} is out of range; use {MIN} to {MAX}")),
        }
    }

    fn write(&self) -> Json {
        Json::from(self.0.into())
    }

    fn schema() -> Json {
        integer_schema(MIN, MAX)
    }
}
serde_value!([T: Integer, const MIN: i64, const MAX: i64] Number<T, MIN, MAX>);

impl<T: Copy, const MIN: i64, const MAX: i64> Given for Option<Number<T, MIN, MAX>> {
    type Plain = T;

    fn get(&self) -> Option<T> {
        self.map(|Number(number)| number)
    }
}

/// The version of a file's format. This release reads one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version;

impl Value for Version {
    fn read(written: &Json) -> Result<Self, String> {
        match read_integer(written)? {
            1 => Ok(Self),
            other => Err(format!("this release reads version 1, not {other}")),
        }
    }

    fn write(&self) -> Json {
        1.into()
    }

    fn schema() -> Json {
        json!({"title": "`1`", "type": "integer", "minimum": 1, "maximum": 1, "examples": [1]})
    }
}
serde_value!(Version);

/// The EtherType of a VLAN tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tpid(pub u16);

impl Tpid {
    pub const CUSTOMER: Self = Self(0x8100);
    pub const SERVICE: Self = Self(0x88a8);
}

impl Default for Tpid {
    fn default() -> Self {
        Self::CUSTOMER
    }
}

impl Value for Tpid {
    fn read(written: &Json) -> Result<Self, String> {
        match Self(U16::read(written)?.0) {
            tpid @ (Self::CUSTOMER | Self::SERVICE) => Ok(tpid),
            Self(other) => {
                Err(format!("{other:#06x} is not a VLAN tag; use 0x8100 (802.1Q) or 0x88a8 (802.1ad)"))
            }
        }
    }

    fn write(&self) -> Json {
        self.0.into()
    }

    fn schema() -> Json {
        json!({"title": "`0x8100`, `0x88a8`", "type": "integer", "enum": [Self::CUSTOMER.0, Self::SERVICE.0]})
    }
}
serde_value!(Tpid);

/// An MPLS label that is not reserved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MplsLabel(pub u32);

const FIRST_LABEL: i64 = Label::FIRST_UNRESERVED.value() as i64;
const LAST_LABEL: i64 = Label::MAX.value() as i64;

impl MplsLabel {
    pub fn label(self) -> Label {
        Label::new(self.0).unwrap_or(Label::MAX)
    }
}

impl Value for MplsLabel {
    fn read(written: &Json) -> Result<Self, String> {
        match read_integer(written)? {
            reserved @ 0..FIRST_LABEL => {
                Err(format!("label {reserved} is reserved; use {FIRST_LABEL} to {LAST_LABEL}"))
            }
            _ => Number::<u32, FIRST_LABEL, LAST_LABEL>::read(written).map(|Number(label)| Self(label)),
        }
    }

    fn write(&self) -> Json {
        self.0.into()
    }

    fn schema() -> Json {
        integer_schema(FIRST_LABEL, LAST_LABEL)
    }
}
serde_value!(MplsLabel);

/// The outgoing label of an LSP, which may be an explicit null (RFC 3032 section 2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OutLabel {
    Unreserved(MplsLabel),
    #[default]
    Ipv4ExplicitNull,
    Ipv6ExplicitNull,
}

impl OutLabel {
    const NULLS: [(&str, Self); 2] =
        [("explicit-null", Self::Ipv4ExplicitNull), ("ipv6-explicit-null", Self::Ipv6ExplicitNull)];

    pub fn label(self) -> Label {
        match self {
            Self::Unreserved(label) => label.label(),
            Self::Ipv4ExplicitNull => Label::IPV4_EXPLICIT_NULL,
            Self::Ipv6ExplicitNull => Label::IPV6_EXPLICIT_NULL,
        }
    }
}

impl Value for OutLabel {
    fn read(written: &Json) -> Result<Self, String> {
        match (read_integer(written), written.as_str()) {
            (Err(_), Some(word)) => choose(word, &Self::NULLS),
            (Ok(0), _) => Ok(Self::Ipv4ExplicitNull),
            (Ok(2), _) => Ok(Self::Ipv6ExplicitNull),
            (Ok(3), _) => Err("label 3 is the implicit null, and MPLS-TP has no penultimate-hop popping; \
                               use \"explicit-null\" or an unreserved label"
                .into()),
            _ => MplsLabel::read(written).map(Self::Unreserved),
        }
    }

    fn write(&self) -> Json {
        match self {
            Self::Unreserved(label) => label.write(),
            null => null.label().value().into(),
        }
    }

    fn schema() -> Json {
        let [ipv4, ipv6] = Self::NULLS.map(|(word, _)| word);
        let title = format!("{FIRST_LABEL} to {LAST_LABEL}, `\"{ipv4}\"` (0), `\"{ipv6}\"` (2)");
        json!({"title": title, "anyOf": [MplsLabel::schema(), {"enum": [ipv4, ipv6, 0, 2]}]})
    }
}
serde_value!(OutLabel);

/// A number that goes up by one for each member of a `count`.
pub(crate) trait Counter {
    /// An error says that the result is out of range, and changes nothing.
    fn count_up(&mut self, offset: u32) -> Result<(), String>;
}

fn add<T: Integer>(number: &mut T, offset: u32, most: i64) -> Result<(), String> {
    let first: i64 = (*number).into();
    let last = first + i64::from(offset);
    let sum = T::try_from(last).ok().filter(|_| last <= most);
    *number = sum.ok_or_else(|| {
        format!("counting from {first} ends at {last}, past {most}; start lower or count fewer")
    })?;
    Ok(())
}

impl<T: Integer, const MIN: i64, const MAX: i64> Counter for Number<T, MIN, MAX> {
    fn count_up(&mut self, offset: u32) -> Result<(), String> {
        add(&mut self.0, offset, MAX)
    }
}

impl Counter for MplsLabel {
    fn count_up(&mut self, offset: u32) -> Result<(), String> {
        add(&mut self.0, offset, LAST_LABEL)
    }
}

impl Counter for OutLabel {
    fn count_up(&mut self, offset: u32) -> Result<(), String> {
        match self {
            Self::Unreserved(label) => label.count_up(offset),
            _ => Ok(()),
        }
    }
}

impl<T: Counter> Counter for Option<T> {
    fn count_up(&mut self, offset: u32) -> Result<(), String> {
        self.as_mut().map_or(Ok(()), |number| number.count_up(offset))
    }
}
