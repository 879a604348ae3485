//! The queue of a MEP's outputs.

use std::collections::VecDeque;

use switchback_wire::gach::Channel;

use super::{Output, Pattern};

pub(super) type Outbox = VecDeque<Output>;

/// Builds a G-ACh message.
pub(super) fn message(channel: Channel, emit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    channel.emit(&mut bytes);
    emit(&mut bytes);
    bytes
}

/// A pattern for `body` under `mask`, behind the header of `channel` if there is one.
pub(super) fn pattern(channel: Option<Channel>, body: &[u8], mask: &[u8]) -> Pattern {
    let (mut bytes, mut whole_mask) = match channel {
        // The header's second octet is reserved.
        Some(channel) => (message(channel, |_| {}), vec![0xff, 0, 0xff, 0xff]),
        None => Default::default(),
    };
    bytes.extend(body.iter().zip(mask).map(|(byte, mask)| byte & mask));
    whole_mask.extend(mask);
    Pattern { bytes, mask: whole_mask }
}

/// Records `wanted` as published, and says whether that is a change.
pub(super) fn changed<T: PartialEq>(published: &mut T, wanted: T) -> bool {
    std::mem::replace(published, wanted) != *published
}
