//! The PDUs that a subagent receives and sends (RFC 2741 sections 5 and 6).

use crate::tree::SearchRange;
use crate::value::{Oid, Value, VarBind};

const VERSION: u8 = 1;
const HEADER_LEN: usize = 20;
/// Far more than the largest SNMP message turns into.
const MAX_PAYLOAD: usize = 1 << 22;
const NON_DEFAULT_CONTEXT: u8 = 1 << 3;
const NETWORK_BYTE_ORDER: u8 = 1 << 4;
const INTERNET: [u32; 4] = [1, 3, 6, 1];
const DEFAULT_PRIORITY: u8 = 127;
const REASON_SHUTDOWN: u8 = 5;

/// The values of `res.error` that are AgentX's own.
pub const NOT_OPEN: u16 = 257;
pub const UNSUPPORTED_CONTEXT: u16 = 262;
pub const PARSE_ERROR: u16 = 266;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ids {
    pub session: u32,
    pub transaction: u32,
    pub packet: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Received {
    Close,
    Get(Vec<SearchRange>),
    GetNext(Vec<SearchRange>),
    GetBulk {
        non_repeaters: u16,
        repetitions: u16,
        ranges: Vec<SearchRange>,
    },
    TestSet(Vec<VarBind>),
    CommitSet,
    UndoSet,
    CleanupSet,
    Response {
        uptime: u32,
        error: u16,
    },
    /// A request in a context that nothing is registered in.
    OtherContext,
    Unreadable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sent {
    Open { timeout_seconds: u8, description: &'static str },
    Close,
    Register(Oid),
    Notify(Vec<VarBind>),
    Ping,
    Response { error: u16, position: u16, bindings: Vec<VarBind> },
}

/// The stream has no more PDUs that can be found.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("what it sends is not AgentX version 1")]
pub struct NotAgentX;

impl Received {
    /// Takes the first PDU out of `stream`, once all of it is there.
    pub fn take(stream: &mut Vec<u8>) -> Result<Option<(Ids, Self)>, NotAgentX> {
        let Some((&[version, kind, flags, _], rest)) = stream.split_first_chunk() else { return Ok(None) };
        let mut reader = Reader { rest, big_endian: flags & NETWORK_BYTE_ORDER != 0 };
        let [Some(session), Some(transaction), Some(packet), Some(length)] = [(); 4].map(|()| reader.u32())
        else {
            return Ok(None);
        };
        let length = length as usize;
        if version != VERSION || length > MAX_PAYLOAD {
            return Err(NotAgentX);
        }
        let Some(payload) = reader.rest.get(..length) else { return Ok(None) };
        let pdu = Reader { rest: payload, ..reader }.pdu(kind, flags).unwrap_or(Self::Unreadable);
        stream.drain(..HEADER_LEN + length);
        Ok(Some((Ids { session, transaction, packet }, pdu)))
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Reader<'a> {
    fn pdu(mut self, kind: u8, flags: u8) -> Option<Received> {
        // Net-SNMP spells the default context of SNMPv3 as an empty one.
        if matches!(kind, 5..=8) && flags & NON_DEFAULT_CONTEXT != 0 && !self.octets()?.is_empty() {
            return Some(Received::OtherContext);
        }
        Some(match kind {
            2 => Received::Close,
            5 => Received::Get(self.list(Self::range)?),
            6 => Received::GetNext(self.list(Self::range)?),
            7 => Received::GetBulk {
                non_repeaters: self.u16()?,
                repetitions: self.u16()?,
                ranges: self.list(Self::range)?,
            },
            8 => Received::TestSet(self.list(Self::binding)?),
            9 => Received::CommitSet,
            10 => Received::UndoSet,
            11 => Received::CleanupSet,
            18 => Received::Response { uptime: self.u32()?, error: self.u16()? },
            _ => return None,
        })
    }

    fn list<T>(&mut self, item: fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        std::iter::from_fn(|| (!self.rest.is_empty()).then(|| item(self))).collect()
    }

    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.rest.split_off(..N)?.try_into().ok()
    }

    fn u16(&mut self) -> Option<u16> {
        self.bytes().map(if self.big_endian { u16::from_be_bytes } else { u16::from_le_bytes })
    }

    fn u32(&mut self) -> Option<u32> {
        self.bytes().map(if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes })
    }

    fn octets(&mut self) -> Option<&'a [u8]> {
        let length = self.u32()? as usize;
        self.rest.split_off(..length.checked_next_multiple_of(4)?).map(|padded| &padded[..length])
    }

    /// With its `include` field.
    fn oid(&mut self) -> Option<(Oid, bool)> {
        let [count, prefix, include, _] = self.bytes()?;
        let implied = INTERNET.into_iter().chain([prefix.into()]).filter(|_| prefix != 0);
        let oid = implied.map(Some).chain((0..count).map(|_| self.u32())).collect::<Option<_>>()?;
        Some((oid, include != 0))
    }

    fn range(&mut self) -> Option<SearchRange> {
        let ((start, includes_start), (end, _)) = (self.oid()?, self.oid()?);
        Some(SearchRange { start, includes_start, end })
    }

    fn binding(&mut self) -> Option<VarBind> {
        let (kind, _, (name, _)) = (self.u16()?, self.u16()?, self.oid()?);
        let value = match kind {
            2 => Value::Integer(self.u32()?.cast_signed()),
            4 => Value::Octets(self.octets()?.into()),
            6 => Value::Oid(self.oid()?.0),
            65 => Value::Counter(self.u32()?),
            66 => Value::Unsigned(self.u32()?),
            67 => Value::Ticks(self.u32()?),
            // IpAddress and Opaque, then Counter64.
            64 | 68 => self.octets().map(|_| Value::Null)?,
            70 => self.bytes::<8>().map(|_| Value::Null)?,
            5 | 128..=130 => Value::Null,
            _ => return None,
        };
        Some((name, value))
    }
}

impl Sent {
    pub fn emit(&self, ids: Ids) -> Vec<u8> {
        let mut payload = Writer(Vec::new());
        let kind = match self {
            Self::Open { timeout_seconds, description } => {
                payload.bytes([*timeout_seconds, 0, 0, 0]).oid(&[]).octets(description.as_bytes());
                1
            }
            Self::Close => {
                payload.bytes([REASON_SHUTDOWN, 0, 0, 0]);
                2
            }
            Self::Register(subtree) => {
                payload.bytes([0, DEFAULT_PRIORITY, 0, 0]).oid(subtree);
                3
            }
            Self::Notify(bindings) => {
                payload.bindings(bindings);
                12
            }
            Self::Ping => 13,
            Self::Response { error, position, bindings } => {
                payload.u32(0).bytes(error.to_be_bytes()).bytes(position.to_be_bytes()).bindings(bindings);
                18
            }
        };
        let mut header = Writer(vec![VERSION, kind, NETWORK_BYTE_ORDER, 0]);
        header.u32(ids.session).u32(ids.transaction).u32(ids.packet).u32(payload.0.len() as u32);
        [header.0, payload.0].concat()
    }
}

struct Writer(Vec<u8>);

impl Writer {
    fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    fn u32(&mut self, number: u32) -> &mut Self {
        self.bytes(number.to_be_bytes())
    }

    fn octets(&mut self, octets: &[u8]) -> &mut Self {
        let padding = octets.len().next_multiple_of(4) - octets.len();
        self.u32(octets.len() as u32).bytes(octets).bytes(&[0; 3][..padding])
    }

    fn oid(&mut self, oid: &[u32]) -> &mut Self {
        // A name that is echoed may be longer than the count can say, were it not for the prefix.
        let (prefix, rest) = match oid.strip_prefix(&INTERNET) {
            Some([prefix @ 1..=255, rest @ ..]) => (*prefix as u8, rest),
            _ => (0, oid),
        };
        rest.iter().fold(self.bytes([rest.len() as u8, prefix, 0, 0]), |writer, number| writer.u32(*number))
    }

    fn name(&mut self, kind: u8, name: &[u32]) -> &mut Self {
        self.bytes([0, kind, 0, 0]).oid(name)
    }

    fn bindings(&mut self, bindings: &[VarBind]) {
        for (name, value) in bindings {
            match value {
                Value::Integer(number) => self.name(2, name).u32(number.cast_unsigned()),
                Value::Octets(octets) => self.name(4, name).octets(octets),
                Value::Null => self.name(5, name),
                Value::Oid(oid) => self.name(6, name).oid(oid),
                Value::Counter(number) => self.name(65, name).u32(*number),
                Value::Unsigned(number) => self.name(66, name).u32(*number),
                Value::Ticks(number) => self.name(67, name).u32(*number),
                Value::NoSuchObject => self.name(128, name),
                Value::NoSuchInstance => self.name(129, name),
                Value::EndOfMibView => self.name(130, name),
            };
        }
    }
}
