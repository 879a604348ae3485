//! Reads TOML files and says what is wrong with them: file, line, key and remedy.
//!
//! A section's reader asks a [`Table`] for each key that it knows. A bad value is recorded and
//! reads as absent, so that one run finds many mistakes, and a key that nobody asked for is an
//! error. A reader must therefore ask for all its keys before it gives up with `?`.

mod amendment;
mod document;
mod duration;
mod json;
mod names;
mod outline;
mod problem;
mod source;
mod table;
mod value;

pub use amendment::EntryId;
pub(crate) use amendment::naming_key;
pub use document::read;
pub use duration::Human;
pub use json::Keys;
pub(crate) use json::read_json;
pub use names::{Name, Names};
pub use problem::{BadFile, Problem};
pub use source::{Source, read_to_string};
pub use table::{Place, Table};
pub use value::{OneOrMore, OrOff, Subnet, Value, choose, quote, read_text};
