//! The web page of a lab or of a node.
//!
//! A `watch` keeps what the nodes last said, and `picture` turns that into all that the page draws. The subject is
//! a `lab`, whose `operator` carries out clicks under the meter, or one `node`, which is only read. `server`
//! serves the files of `page/` and the picture, to those whom `gate` lets in.

mod gate;
mod lab;
mod node;
mod operator;
mod picture;
mod server;
mod watch;

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;

pub use crate::lab::LabView;
pub use crate::node::NodeView;
pub use crate::operator::Action;
pub use crate::picture::Picture;
pub use crate::server::Server;

/// What a page shows.
pub trait Subject: Send + Sync + 'static {
    fn picture(&self) -> Result<Picture>;
    /// Carries out a click. `None` if the subject can only be read.
    fn act(&self, action: Action) -> Option<Result<()>>;
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
