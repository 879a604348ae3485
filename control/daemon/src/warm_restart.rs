//! What the last daemon has left for this one: pins, and the machines in its checkpoints.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use switchback_engine::{self as engine, Pins, continuity_process};
use switchback_model::Settings;
use switchback_node::Checkpoint;

/// The file that names the continuity process of the node with this control socket.
pub fn pid_file(socket: &Path) -> PathBuf {
    socket.with_added_extension("continuity")
}

fn held_by_continuity_process(socket: &Path) -> Option<Pins> {
    Pins::held_at(format!("/proc/{}/fd/0", continuity_process(&pid_file(socket))?).as_ref())
}

/// The pins of the node with this name and control socket, without a claim to them.
pub fn view_pins(name: &str, socket: &Path) -> Option<Pins> {
    match Pins::path_for(name) {
        Some(path) => Pins::held_at(&path),
        None => held_by_continuity_process(socket),
    }
}

/// Whether a start of that node would be a warm restart.
pub fn is_left_running(name: &str, socket: &Path) -> bool {
    view_pins(name, socket).is_some_and(|pins| {
        !pins.load_checkpoint(Checkpoint::VERSION).is_ok_and(|records| records.is_empty())
    })
}

/// The node's pins, with a warning if they fall short.
pub fn find_pins(settings: &Settings) -> Result<(Option<Arc<Pins>>, Option<String>), engine::Error> {
    const REMEDY: &str = "run: mount -t bpf bpf /sys/fs/bpf";
    if let Some(path) = Pins::path_for(&settings.name) {
        return Ok((Some(Arc::new(Pins::claim(path)?)), None));
    }
    Ok(match held_by_continuity_process(&settings.socket_path()).map_or_else(Pins::private, Ok) {
        Ok(pins) => {
            tracing::info!(
                "no BPF file system is mounted, so after a crash forwarding lasts only for the grace period"
            );
            (Some(Arc::new(pins)), None)
        }
        Err(_) => (
            None,
            Some(format!("no BPF file system is mounted, so forwarding ends with the daemon; {REMEDY}")),
        ),
    })
}

/// `None` if no daemon has left anything.
pub fn load_checkpoint(pins: &Pins) -> Option<Checkpoint> {
    match pins.load_checkpoint(Checkpoint::VERSION) {
        Ok(records) => (!records.is_empty()).then(|| Checkpoint::read(&records)),
        Err(found) => {
            let ours = Checkpoint::VERSION;
            tracing::warn!(
                "the last daemon's state is of version {found}, not {ours}, so sessions and commands start anew"
            );
            Some(Checkpoint::default())
        }
    }
}
