//! What a capture of a port shares between the XDP programs and user space.

use crate::ethernet::{self, ADDRESSES, TAG};
use crate::mpls::Lse;
use crate::{Frame, Reason, Shared, row};

/// The `place` in a record's header: the frame arrived, or it left.
pub const INBOUND: u32 = 0;
pub const OUTBOUND: u32 = 1;

/// The EtherType of CFM and R-APS.
const CFM: u16 = 0x8902;
/// The first two bytes of a pseudowire's associated channel header (RFC 4385 section 5).
const CHANNEL: u16 = 0x1000;
const MOST_TAGS: usize = 2;
const MOST_LABELS: usize = 8;

row! {
    /// One port's capture.
    pub struct Tap {
        /// Not 0 if only what [`is_oam`] is copied.
        pub only_oam: Shared<u64>,
        /// Copies for which there was no room.
        pub missed: Shared<u64>,
    }
}

/// Whether a frame is on an associated channel, or is CFM or R-APS, whichever node it is for.
#[inline(always)]
pub fn is_oam(frame: &mut impl Frame) -> Result<bool, Reason> {
    let mut at = ADDRESSES;
    for _ in 0..MOST_TAGS {
        if ethernet::is_tag(frame.read_u16(at)?) {
            at += TAG;
        }
    }
    let ether_type = frame.read_u16(at)?;
    if ether_type != ethernet::MPLS {
        return Ok(ether_type == CFM);
    }
    at += size_of::<u16>();
    for _ in 0..crate::counter::opaque(MOST_LABELS) {
        let entry = Lse(frame.read_u32(at)?);
        at += Lse::SIZE;
        if entry.is_bottom() {
            return Ok(entry.label() == Lse::GAL || frame.read_u16(at)? == CHANNEL);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Buffer;

    #[test]
    fn oam_is_told_from_data_under_tags_and_labels() {
        for (after_addresses, expected) in [
            (&b"\x89\x02"[..], Ok(true)),
            (b"\x88\xa8\0\x07\x81\0\0\x08\x89\x02", Ok(true)),
            (b"\x08\0", Ok(false)),
            (b"\x88\x47\0\0\xd1\x01\x10\0", Ok(true)),
            (b"\x81\0\0\x07\x88\x47\0\x10\0\xff\0\0\xd1\x01\x10\0", Ok(true)),
            (b"\x88\x47\0\x10\0\xff\0\x20\x01\xff\x10\0", Ok(true)),
            (b"\x88\x47\0\x10\0\xff\0\x20\x01\xff\x01\0", Ok(false)),
            (b"\x88\x47\0\x10\0\xff", Err(Reason::Truncated)),
        ] {
            let (mut room, size) = ([0; 64], ADDRESSES + after_addresses.len());
            room[ADDRESSES..size].copy_from_slice(after_addresses);
            assert_eq!(is_oam(&mut Buffer::new(&mut room, size)), expected, "{after_addresses:02x?}");
        }
    }
}
