//! The pre-standard APS PDU (RFC 7347 section 7.1).

use super::{Path, Request, Signal};
use crate::gach::Channel;
use crate::{Malformed, flag};

const OPCODE: u8 = 0x27;
const TLV_OFFSET: u8 = 4;
const END_TLV: u8 = 0;

const A_BIT: u8 = 0b1000;
const B_BIT: u8 = 0b0100;
const D_BIT: u8 = 0b0010;
const R_BIT: u8 = 0b0001;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PreStandard {
    /// The MEG level, 0 to 7.
    pub level: u8,
    /// The Request/State and Requested Signal fields.
    pub signal: Signal,
    /// Whether the traffic is bridged onto the protection path.
    pub bridged: bool,
    pub permanent_bridge: bool,
    pub bidirectional: bool,
    pub revertive: bool,
    pub broadcast_bridge: bool,
}

impl PreStandard {
    /// The experimental channel type that deployments use.
    pub const DEFAULT_CHANNEL: Channel = Channel(0x7FFA);
    pub const DEFAULT_LEVEL: u8 = 7;

    /// Tells this PDU from the Y.1731 PDUs with which it may share a channel.
    pub fn has_opcode(body: &[u8]) -> bool {
        body.get(1) == Some(&OPCODE)
    }

    /// Reads what follows the ACH.
    pub fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let &[first, opcode, _flags, offset, request, requested, bridged, last, _end_tlv] =
            body.first_chunk().ok_or(Malformed::Truncated("APS PDU"))?;
        if first & 0x1F != 0 {
            return Err(Malformed::Field("APS version"));
        }
        if opcode != OPCODE {
            return Err(Malformed::Field("APS opcode"));
        }
        if offset != TLV_OFFSET {
            return Err(Malformed::Field("APS TLV offset"));
        }
        let path = Path::carrying(requested, "APS requested signal")?;
        Ok(Self {
            level: first >> 5,
            signal: Signal { request: decode(request >> 4, path)?, path },
            bridged: Path::carrying(bridged, "APS bridged signal")? == Path::Protection,
            permanent_bridge: request & B_BIT == 0,
            bidirectional: request & D_BIT != 0,
            revertive: request & R_BIT != 0,
            broadcast_bridge: last & 0x80 != 0,
        })
    }

    /// Appends what follows the ACH.
    pub fn emit(&self, out: &mut Vec<u8>) {
        let protection_type = A_BIT
            | flag(!self.permanent_bridge, B_BIT)
            | flag(self.bidirectional, D_BIT)
            | flag(self.revertive, R_BIT);
        out.extend([self.level << 5, OPCODE, 0, TLV_OFFSET]);
        out.extend([
            encode(self.signal.request) << 4 | protection_type,
            u8::from(self.signal.path == Path::Protection),
            u8::from(self.bridged),
            flag(self.broadcast_bridge, 0x80),
            END_TLV,
        ]);
    }
}

/// Figure 6. Degrade and manual switch have one code each; the requested signal says which is meant.
fn decode(code: u8, requested: Path) -> Result<Request, Malformed> {
    Ok(match (code, requested) {
        (0b1111, _) => Request::Lockout,
        (0b1110, _) => Request::FailProtection,
        (0b1101, _) => Request::Force,
        (0b1011, _) => Request::FailWorking,
        (0b1001, Path::Working) => Request::DegradeProtection,
        (0b1001, Path::Protection) => Request::DegradeWorking,
        (0b0111, Path::Working) => Request::ManualToWorking,
        (0b0111, Path::Protection) => Request::Manual,
        (0b0101, _) => Request::WaitToRestore,
        (0b0100, _) => Request::Exercise,
        (0b0010, _) => Request::ReverseRequest,
        (0b0001, _) => Request::DoNotRevert,
        (0b0000, _) => Request::NoRequest,
        _ => return Err(Malformed::Field("APS request")),
    })
}

fn encode(request: Request) -> u8 {
    match request {
        Request::Lockout => 0b1111,
        Request::FailProtection => 0b1110,
        Request::Force => 0b1101,
        Request::FailWorking => 0b1011,
        Request::DegradeProtection | Request::DegradeWorking => 0b1001,
        Request::ManualToWorking | Request::Manual => 0b0111,
        Request::WaitToRestore => 0b0101,
        Request::Exercise => 0b0100,
        Request::ReverseRequest => 0b0010,
        Request::DoNotRevert => 0b0001,
        Request::NoRequest => 0b0000,
    }
}
