//! YANG over RESTCONF (RFC 8040 and RFC 8527), in the JSON of RFC 7951.
//!
//! `schema` says which nodes there are, and `tree` reads, edits and writes data that obeys it. `mapping` ties that
//! data to a node's configuration and snapshot, `datastore` makes transactions of it, and `http` is the protocol.

mod datastore;
mod error;
mod http;
mod json;
mod library;
pub mod limits;
mod mapping;
mod schema;
#[cfg(test)]
mod tests;
mod tree;

use std::net::TcpListener;

pub use http::Server;
use switchback_api::Handle;
use switchback_model::{Model, Restconf};

/// Reads the files that `[restconf]` names, as [`start`] does.
pub fn check(model: &Model) -> Result<(), String> {
    model.restconf.as_ref().map_or(Ok(()), http::files::read).map_err(|why| format!("restconf: {why}"))
}

/// Starts the server, if the node's file has `[restconf]`.
pub fn start(node: &Handle) -> Result<(), String> {
    let Some(settings) = node.configuration().model().restconf.clone() else { return Ok(()) };
    serve(node, &settings).map_err(|why| format!("restconf: {why}"))
}

fn serve(node: &Handle, settings: &Restconf) -> Result<(), String> {
    let server = Server::new(node.clone(), settings)?;
    let cannot =
        |error| format!("cannot listen on {}: {error}; change `listen` in `[restconf]`", settings.listen);
    let listener = TcpListener::bind(settings.listen).map_err(cannot)?;
    server.spawn(listener).map_err(cannot)?;
    tracing::info!("RESTCONF is at {}://{}/restconf", settings.scheme(), settings.listen);
    Ok(())
}
