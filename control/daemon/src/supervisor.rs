//! Reporting to whoever started the daemon: systemd (sd_notify(3)), or the daemon that it replaces.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::time::Duration;

/// Set for a daemon whose standard input is a socket to the one that it replaces.
pub const PREDECESSOR: &str = "SWITCHBACK_PREDECESSOR";
/// Set for a warm restart that is to choose its configuration as a cold start does.
pub const RELOAD_VARIABLE: &str = "SWITCHBACK_RELOAD";
/// The line that the predecessor waits for. Anything else is why the start failed.
pub const RUNNING: &str = "running";
/// How long a predecessor may take to hang up once it has been told.
const HANG_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// Does nothing unless systemd listens. If its queue is full, this waits up to a second.
pub fn notify(state: &str) {
    send(state, true);
}

/// The same without waiting, for use while no control thread runs.
pub fn notify_if_room(state: &str) {
    send(state, false);
}

fn send(state: &str, waits: bool) {
    let Some(path) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let send = || {
        let address = match path.as_encoded_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
            _ => SocketAddr::from_pathname(&path)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(Duration::from_secs(1)))?;
        socket.set_nonblocking(!waits)?;
        socket.send_to_addr(state.as_bytes(), &address)
    };
    if let Err(error) = send() {
        tracing::warn!("can't notify systemd: {error}");
    }
}

/// How often to tell the watchdog that all is well, if there is one. `WATCHDOG_PID` isn't heeded, since an upgrade
/// changes the process.
pub fn watchdog_interval() -> Option<Duration> {
    let microseconds = std::env::var("WATCHDOG_USEC").ok()?.parse().ok().filter(|timeout| *timeout != 0)?;
    Some(Duration::from_micros(microseconds) / 4)
}

/// Whether an upgrade has started this daemon.
pub fn has_predecessor() -> bool {
    std::env::var_os(PREDECESSOR).is_some()
}

pub fn tell_predecessor(line: &str) {
    if has_predecessor() {
        // It no longer listens once it has been told that this daemon runs.
        let _ = socket_on_stdin().and_then(|mut socket| writeln!(socket, "{}", line.replace('\n', "; ")));
    }
}

/// Says that this daemon runs, and waits for the predecessor to hang up. One that has timed out kills this process first.
pub fn confirm_to_predecessor() {
    tell_predecessor(RUNNING);
    let wait = |mut socket: UnixStream| {
        socket.set_read_timeout(Some(HANG_UP_TIMEOUT))?;
        socket.read_to_end(&mut Vec::new())
    };
    if let Err(error) = socket_on_stdin().and_then(wait) {
        tracing::warn!("the last daemon hasn't confirmed the upgrade: {error}");
    }
}

pub fn socket_on_stdin() -> io::Result<UnixStream> {
    io::stdin().as_fd().try_clone_to_owned().map(UnixStream::from)
}
