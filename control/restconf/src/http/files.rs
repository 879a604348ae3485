//! The files that `[restconf]` names.

use switchback_model::Restconf;

use super::access::Authenticator;
use super::connections::acceptor;

/// Reads the passwords, the certificate and the key, as a server that starts does.
pub fn read(settings: &Restconf) -> Result<(), String> {
    Authenticator::new(settings)?;
    settings.tls.as_ref().map(acceptor).transpose().map(drop)
}
