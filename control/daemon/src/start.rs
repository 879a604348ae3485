//! Which configuration a daemon starts from, and the first steps of the start, which that can make fail.
//!
//! | The start | Runs |
//! |---|---|
//! | An upgrade | The file. If that fails, the old binary makes a warm restart |
//! | A warm restart | The copy that was last applied, since nobody has asked for what the file says meanwhile. The file if the copy fails |
//! | A cold start | The file, or the copy if the file fails |

use std::path::Path;

use switchback_api::ApiError;
use switchback_api::handle::{Applied, Startup, link_for};
use switchback_engine::ControlSockets;
use switchback_model::configuration::Configuration;
use switchback_model::reader::{BadFile, Source};
use switchback_node::Checkpoint;

use crate::forwarding::{Forwarding, Generation};
use crate::socket::ControlSocket;
use crate::{StartError, inheritance, supervisor};

/// Set for a warm restart that is to choose its configuration as a cold start does.
pub const RELOAD_VARIABLE: &str = "SWITCHBACK_RELOAD";

/// A node that has its store, its socket and its ports, and is yet to run.
pub struct Start {
    pub startup: Startup,
    pub socket: ControlSocket,
    /// What the last daemon has left, in a warm restart.
    pub memory: Option<Checkpoint>,
    pub forwarding: Forwarding,
    pub sockets: ControlSockets,
    pub generation: Generation,
    pub pins_warning: Option<String>,
    /// Why the configuration isn't the file's, if it isn't.
    pub not_applied: Option<String>,
}

impl Start {
    /// `file` is what could be read at `path`.
    pub fn choose(path: &Path, file: Result<Source, BadFile>) -> Result<Self, StartError> {
        let applied = if supervisor::has_predecessor() { None } else { Applied::find(path) };
        let Some(applied) = applied else { return Self::attempt(path, file, false) };
        if file.as_ref().is_ok_and(|file| file.text() == applied.text) {
            return Self::attempt(path, file, true);
        }
        let is_warm = inheritance::is_left_running(&applied.node, &applied.socket);
        if is_warm && std::env::var_os(RELOAD_VARIABLE).is_none() {
            return match Self::attempt(path, Ok(applied.into_source()), true) {
                Ok(start) => Ok(start.instead_of(match file.and_then(Configuration::new) {
                    Ok(_) => format!("{} has changed, and was not reloaded", path.display()),
                    Err(bad) => bad.to_string(),
                })),
                // As when another release has written the copy, or the machine has changed under it.
                Err(first) => {
                    tracing::warn!("the configuration that was last applied can't be used: {first}");
                    Self::attempt(path, file, false).map_err(|error| {
                        tracing::error!("nor can the file: {error}");
                        first
                    })
                }
            };
        }
        Self::attempt(path, file, false).or_else(|error| {
            tracing::error!("{error}");
            Ok(Self::attempt(path, Ok(applied.into_source()), true)?.instead_of(error.to_string()))
        })
    }

    fn instead_of(self, why: String) -> Self {
        Self { not_applied: Some(why), ..self }
    }

    /// A configuration that `has_run` here is not refused for what the interfaces have become since.
    fn attempt(path: &Path, source: Result<Source, BadFile>, has_run: bool) -> Result<Self, StartError> {
        let mut startup = Startup::load(path.into(), source.map_err(ApiError::Bad)?)?;
        startup.link = Some(link_for(path));
        let model = startup.configuration.model().clone();
        let socket = ControlSocket::bind(&model.settings.socket_path()).map_err(StartError::Refused)?;
        let (pins, pins_warning) = inheritance::find_pins(&model.settings)?;
        let memory = pins.as_deref().and_then(inheritance::recall);
        let (forwarding, sockets, generation) = Forwarding::start(model, pins, has_run || memory.is_some())?;
        Ok(Self { startup, socket, memory, forwarding, sockets, generation, pins_warning, not_applied: None })
    }
}
