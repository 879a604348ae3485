//! MPLS-TP forwarding: label switching, pseudowires, and the bridges and selectors of protection.
//!
//! A label finds a [`IlmSlot`]. That is either a whole swap, or the handle of an [`IlmEntry`], which pops,
//! ends a [`Service`] or swaps into a [`Route`]. A route's word picks a [`Path`]: the labels to push and
//! the [`Link`] to leave by.

pub mod shortcut;

mod history;
mod hitless;
mod ilm;
mod nhlfe;
mod policer;
mod pseudowire;
mod stack;
mod switch;

pub use history::{NUMBERS, SILENCE, WINDOW};
pub use hitless::{Copies, Leg, Sequence, Ticket};
pub use ilm::{Action, Binding, Context, Gate, IlmEntry, IlmSlot};
pub use nhlfe::{
    Link, MAX_PUSHED, Path, Push, Route, finish_copy, finish_copy_for, is_unfinished, originate,
};
pub use policer::{Policer, TokenBucket};
pub use pseudowire::{Service, encapsulate};
pub use stack::Lse;
pub use switch::{data_label, switch};
