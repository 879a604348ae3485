//! Reading the frames that an XDP program has copied to a ring buffer.

use aya::maps::{MapData, RingBuf};
use switchback_core::record::Header;

/// Gives the frames that are waiting, and more on later calls.
pub struct Records(pub RingBuf<MapData>);

impl Iterator for Records {
    type Item = (Header, Vec<u8>);

    fn next(&mut self) -> Option<Self::Item> {
        split(&self.0.next()?).map(|(header, frame)| (header, frame.to_vec()))
    }
}

/// A record's header and its frame.
pub(crate) fn split(record: &[u8]) -> Option<(Header, &[u8])> {
    let (header, frame) = record.split_at_checked(size_of::<Header>())?;
    // SAFETY: `header` is as long as a `Header`, which is integers without padding.
    Some((unsafe { header.as_ptr().cast::<Header>().read_unaligned() }, frame))
}
