//! Reads the protection and OAM messages of a capture, whoever made it.
//!
//! A [`Capture`] gives frames, and an [`Exchange`] turns them into [`Line`]s.

mod capture;
mod channels;
mod exchange;
mod layers;
mod message;

pub use capture::{BadCapture, Capture, Frame};
pub use channels::{Assignment, Channels};
pub use exchange::{Exchange, Kind, Line, Totals};
pub use layers::Envelope;
