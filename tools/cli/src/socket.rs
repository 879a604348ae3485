//! How a subcommand finds its node.

use std::path::{Path, PathBuf};

use switchback_api::socket::{Client, ClientError};
use switchback_model::{DEFAULT_SOCKET, SOCKET_VARIABLE};

#[derive(clap::Args)]
pub struct Socket {
    /// The node's control socket
    #[arg(long, value_name = "PATH", env = SOCKET_VARIABLE, default_value = DEFAULT_SOCKET)]
    socket: PathBuf,
}

impl Socket {
    pub fn path(&self) -> &Path {
        &self.socket
    }

    pub fn connect(&self) -> Result<Client, ClientError> {
        Client::connect(&self.socket)
    }
}
