//! A frame as an XDP program copies it to user space, for a capture, a worker or the lab's delay.

/// The most of one frame that a record holds.
pub const SNAP_LEN: usize = 10_240;

/// What precedes each frame in a ring buffer.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Header {
    /// `CLOCK_MONOTONIC`, in nanoseconds.
    pub time: u64,
    /// A capture's direction, or else the index of the interface that it came from.
    pub place: u32,
    /// The frame's length on the wire.
    pub len: u32,
}
