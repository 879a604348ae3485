//! A frame in ordinary memory, as a worker and the simulator hold it.

use crate::{Frame, Reason};

/// A frame at the start of a larger slice. It grows by moving its bytes, since an AF_XDP descriptor
/// of xsk-rs can't be pointed elsewhere.
pub struct Buffer<'a> {
    room: &'a mut [u8],
    size: usize,
}

impl<'a> Buffer<'a> {
    /// The most that the core adds to a frame.
    pub const GROWTH: usize = 64;

    #[inline(always)]
    pub fn new(room: &'a mut [u8], size: usize) -> Self {
        let size = size.min(room.len());
        Self { room, size }
    }

    #[inline(always)]
    pub fn contents(&self) -> &[u8] {
        &self.room[..self.size]
    }
}

impl Frame for Buffer<'_> {
    #[inline(always)]
    fn size(&self) -> u32 {
        self.size as u32
    }

    #[inline(always)]
    fn bytes<const N: usize>(&mut self, at: usize) -> Result<&mut [u8; N], Reason> {
        self.room[..self.size].get_mut(at..).and_then(<[u8]>::first_chunk_mut).ok_or(Reason::Truncated)
    }

    #[inline(always)]
    fn grow(&mut self, by: i32) -> Result<(), Reason> {
        let size = self.size.saturating_add_signed(by as isize);
        // The kernel's own rule, so that the engines agree.
        if size < crate::ethernet::HEADER || size > self.room.len() {
            return Err(Reason::NoRoom);
        }
        let (from, to) = if by < 0 { (self.size - size, 0) } else { (0, size - self.size) };
        self.room.copy_within(from..self.size, to);
        self.size = size;
        Ok(())
    }
}
