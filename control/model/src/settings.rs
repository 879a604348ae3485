//! The keys at the top of a node file, which concern the node as a whole.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;

use crate::{Engine, XdpMode};

/// Where the daemon listens, and its clients look, unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/switchback/control.sock";
/// The environment variable that overrides the control socket's path, for the daemon and its clients.
pub const SOCKET_VARIABLE: &str = "SWITCHBACK_SOCKET";
const STATE_ROOT: &str = "/var/lib/switchback";

/// Each field has the name of its key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Settings {
    pub name: String,
    /// RFC 6370 section 3. Zero stands for none.
    pub global_id: u32,
    /// RFC 6370 section 4. Zero, which is reserved, if the file gives none.
    pub node_id: Ipv4Addr,
    /// Whether timers may lie outside the standards' ranges.
    pub lab_timers: bool,
    /// As the file has it; see [`Self::socket_path`].
    pub control_socket: PathBuf,
    /// As the file has it; see [`Self::state_path`].
    pub state_directory: Option<PathBuf>,
    pub engine: Engine,
    pub xdp_mode: XdpMode,
    /// Whether a port that is taken into use is brought up, and has its MTU raised.
    pub manage_ports: bool,
    pub zero_copy: bool,
    /// The CPUs that AF_XDP workers are pinned to, in turn. Empty leaves them to the scheduler.
    pub worker_cpus: Vec<usize>,
    /// The CPUs that labelled data is spread over. Empty forwards each frame where it arrives.
    pub spread_cpus: Vec<usize>,
    /// How many frames of each queue can wait for an AF_XDP worker. It is a power of two.
    pub receive_ring: u32,
    /// How many LSPs and services can be added while the node runs.
    pub spare: u32,
    /// The most time that a stall of this node adds to detecting loss of continuity. Zero is off.
    pub stall_discount: Duration,
    /// How long continuity frames go on after the daemon has died. Zero is off.
    pub restart_grace: Duration,
    /// Whether to act on the kernel's link notices.
    pub netlink: bool,
    /// How often to ask each interface for its carrier.
    pub carrier_poll: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: String::new(),
            global_id: 0,
            node_id: Ipv4Addr::UNSPECIFIED,
            lab_timers: false,
            control_socket: DEFAULT_SOCKET.into(),
            state_directory: None,
            engine: Engine::default(),
            xdp_mode: XdpMode::default(),
            manage_ports: true,
            zero_copy: false,
            worker_cpus: Vec::new(),
            spread_cpus: Vec::new(),
            receive_ring: 2048,
            spare: 4096,
            stall_discount: Duration::from_millis(100),
            restart_grace: Duration::from_secs(10),
            netlink: true,
            carrier_poll: Some(Duration::from_millis(5)),
        }
    }
}

impl Settings {
    /// The keys that a running node follows. A change to any other needs a restart.
    const LIVE_KEYS: [&str; 5] = ["global_id", "node_id", "lab_timers", "stall_discount", "restart_grace"];

    /// The keys that differ in `next`, and that a node reads only as it starts.
    pub fn needing_restart(&self, next: &Self) -> Vec<String> {
        let [old, new] = [self, next].map(|settings| serde_json::json!(settings));
        let keys = old.as_object().into_iter().flat_map(|keys| keys.keys());
        keys.filter(|key| old[key] != new[key] && !Self::LIVE_KEYS.contains(&key.as_str())).cloned().collect()
    }

    /// The control socket to listen on: the environment's, or else the file's.
    pub fn socket_path(&self) -> PathBuf {
        socket_from_environment().unwrap_or_else(|| self.control_socket.clone())
    }

    /// Where the node keeps what outlives it. A node whose socket comes from the environment may be one
    /// of many with its name, as in labs, so by default its state lies beside that socket.
    pub fn state_path(&self) -> PathBuf {
        let beside_socket = || Some(socket_from_environment()?.with_added_extension("state"));
        let default = || PathBuf::from(STATE_ROOT).join(&self.name);
        self.state_directory.clone().or_else(beside_socket).unwrap_or_else(default)
    }
}

fn socket_from_environment() -> Option<PathBuf> {
    std::env::var_os(SOCKET_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}
