//! The map layouts and the forwarding core that both engines run.
//!
//! The core is generic over a [`Frame`] and an [`Engine`], so the same source becomes the XDP
//! programs, the AF_XDP workers' inner loop and the simulator's forwarding. Everything is inlined:
//! in the kernel a call and its mitigated return cost as much as the rest of a label swap.

#![no_std]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

pub mod bridge;
pub mod control;
pub mod counter;
pub mod ethernet;
pub mod interface;
pub mod mpls;
pub mod record;
pub mod spread;
pub mod tap;

mod frame;
mod row;
mod tables;
mod verdict;

pub use frame::{Buffer, Field, Frame};
#[doc(hidden)]
pub use row::Cells as __Cells;
pub use row::{Id, Row, Shared};
pub use tables::{Engine, Has, Placed, Tables};
pub use verdict::{Reason, Verdict};
