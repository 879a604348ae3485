//! Operations, administration and maintenance.

mod config;
mod interface;
mod status;

pub use config::{BfdConfig, BfdMode, CcmConfig, Config, Continuity, Degrade, Meg, Transport};
pub use interface::{
    Command, Condition, Discard, FrameCounts, Input, Jitter, Output, Pattern, Refusal, Repetition, Server,
    Slot,
};
pub use status::{BfdStatus, Defect, DelayStatus, LossStatus, PwFaults, State, Status};
