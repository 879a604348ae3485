//! The layouts that the lab's wire program shares with the lab.

/// Ethernet's shortest frame, without its checksum.
pub const MIN_FRAME: usize = 60;

/// What becomes of the frames that enter the wire at one interface.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fibre {
    /// The interface that they leave by, or 0 if none does.
    pub egress: u32,
    /// The share that is lost, in units of 2^-32.
    pub loss: u32,
    /// For how many nanoseconds the delay line holds them, or 0.
    pub delay: u32,
    /// Non-zero while the frames that get through are copied to the capture.
    pub tapped: u32,
    /// Copies for which the capture had no room.
    pub missed: u32,
}
