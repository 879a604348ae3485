//! The loader, the shared tables and the AF_XDP workers, behind a safe API.
//!
//! A node fills a [`Draft`] of its tables and hands it to [`Dataplane::start`]. From then on it flips words
//! in the shared [`Tables`], reads [`ControlSockets`], hears of carrier from a [`LinkWatch`], and sends OAM
//! through the [`Beacon`].

pub mod lab;
pub mod survey;

mod beacon;
mod continuity;
mod dataplane;
mod error;
mod isolation;
mod journal;
mod kernel;
mod link_watch;
mod mailbox;
mod manifest;
mod oam_queue;
mod pins;
mod ports;
mod programs;
mod records;
mod sender;
mod spreading;
mod stack;
mod tables;
mod tap;
mod xsk;

pub use beacon::{Beacon, Order, Punctuality, Repetition};
pub use continuity::{Repetitions, Standby, continuity_process, stand_by};
pub use dataplane::{Attachment, Dataplane, Setup};
pub use error::Error;
pub use journal::Journal;
pub use kernel::interface::Interface;
pub use kernel::thread::{Timer, monotonic_ns, pin_to_cpu, real_time};
pub use link_watch::{Carrier, LinkWatch};
pub use mailbox::Mailbox;
pub use oam_queue::oam_queue;
pub use pins::Pins;
pub use programs::{XdpMode, shed_start_up_memory};
pub use sender::Sender;
pub use spreading::Spreading;
pub use stack::connect_stack;
pub use tables::{Count, Draft, Exit, Holds, Outgoing, Owner, Sheet, Tables, View};
pub use tap::{Tap, Tapped};
pub use xsk::{ControlSockets, Overflows, SocketChanges};
