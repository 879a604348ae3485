//! The control socket, which only the daemon's own user and root may use.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, BufReader};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use switchback_api::Handle;
use switchback_api::socket::{ConnectionRequest, Reply, answer, answer_requests};

use crate::management::Management;
use crate::{DaemonError, capture, spawn};

const MOST_CLIENTS: usize = 64;
/// How long a client may stay silent, or leave an answer unread.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);

/// The listening socket. Dropping it removes its files.
pub struct ControlSocket {
    listener: UnixListener,
    files: [PathBuf; 2],
    _lock: File,
}

impl ControlSocket {
    pub fn bind(path: &Path) -> Result<Self, DaemonError> {
        let failed = |error| DaemonError::Listen(path.into(), error);
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed)?;
        }
        // The lock, not the socket's file, says whether a node is alive: the file outlives a crash.
        let lock_path = path.with_added_extension("lock");
        let lock =
            OpenOptions::new().append(true).create(true).mode(0o600).open(&lock_path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(failed(error)),
            Err(TryLockError::WouldBlock) => return Err(DaemonError::SocketTaken(path.into())),
        }
        if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
            fs::remove_file(path).map_err(failed)?;
        }
        let listener = UnixListener::bind(path).map_err(failed)?;
        fs::set_permissions(path, Permissions::from_mode(0o600)).map_err(failed)?;
        Ok(Self { listener, files: [path.into(), lock_path], _lock: lock })
    }

    /// Answers clients, each on a thread of its own, for as long as the node lives.
    pub fn serve(&self, node: Handle, management: Weak<Management>) -> io::Result<()> {
        let listener = self.listener.try_clone()?;
        let accept = move || {
            // Each client's thread holds a clone of this, so its reference count says how many there are.
            let node = Arc::new(node);
            loop {
                let Ok((stream, _)) = listener.accept() else {
                    // Out of descriptors, most likely.
                    std::thread::sleep(Duration::from_millis(100));
                    continue;
                };
                if Arc::strong_count(&node) > MOST_CLIENTS {
                    let _ = answer(
                        &stream,
                        &Reply::Refused(format!("the node has {MOST_CLIENTS} clients already")),
                    );
                    continue;
                }
                let (node, management) = (node.clone(), management.clone());
                // A client that fails, or can't be given a thread, only loses its connection.
                let _ = spawn("client", move || serve_client(&stream, &node, &management));
            }
        };
        spawn("socket", accept).map(drop)
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        for file in &self.files {
            let _ = fs::remove_file(file);
        }
    }
}

fn serve_client(stream: &UnixStream, node: &Handle, management: &Weak<Management>) -> io::Result<()> {
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    stream.set_write_timeout(Some(CLIENT_TIMEOUT))?;
    // The file's mode keeps others out too, but it is set a moment after the socket listens.
    let peer = getsockopt(stream, PeerCredentials)?;
    if ![0, nix::unistd::geteuid().as_raw()].contains(&peer.uid()) {
        return answer(stream, &Reply::Refused("the control socket is closed to other users".into()));
    }
    let who = format!("uid {} (pid {})", peer.uid(), peer.pid());
    let mut requests = BufReader::new(stream);
    while let Some(request) = answer_requests(node, &who, &mut requests, stream)? {
        match request {
            ConnectionRequest::Capture { port, only_oam } => {
                return capture::serve(stream, management, &who, &port, only_oam);
            }
            ConnectionRequest::Upgrade { program } => match node.upgrade(&who, &program, stream.try_clone()?)
            {
                Ok(()) => break,
                Err(error) => answer(stream, &error.into())?,
            },
        }
    }
    Ok(())
}
