//! The keys at the top of a node file, which concern the node as a whole.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::limits::{MAX_LABELS, MAX_SPREAD_CPUS, RECEIVE_RING};
use crate::reader::{Name, OrOff, Table};
use crate::timers::bounded;

/// Where the daemon listens, and its clients look, unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/switchback/control.sock";
/// The environment variable that overrides the control socket's path, for the daemon and its clients.
pub const SOCKET_VARIABLE: &str = "SWITCHBACK_SOCKET";
const STATE_ROOT: &str = "/var/lib/switchback";
/// The length of `sun_path`, less its terminator.
const MAX_SOCKET_PATH: usize = 107;

#[derive(Clone, Debug, PartialEq, Eq)]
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

/// Where frames are forwarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Engine {
    #[default]
    Xdp,
    AfXdp,
}

impl Engine {
    pub const ALL: [Self; 2] = [Self::Xdp, Self::AfXdp];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Xdp => "xdp",
            Self::AfXdp => "af_xdp",
        }
    }
}

impl std::fmt::Display for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

impl std::str::FromStr for Engine {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        crate::reader::choose(word, &Self::ALL.map(|engine| (engine.name(), engine)))
    }
}

/// How the XDP program is attached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum XdpMode {
    /// Native where the driver can, else generic.
    #[default]
    Auto,
    Native,
    Generic,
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

    pub(crate) fn read(top: &Table) -> Self {
        let name = top.get(top.required("name", "\"a\"")).map_or_else(String::new, |Name(name)| name);
        let mut settings = Self { name, ..Self::default() };
        top.set("global_id", &mut settings.global_id);
        top.set("node_id", &mut settings.node_id);
        top.set("lab_timers", &mut settings.lab_timers);
        let socket = top.get_with("control_socket", socket_path);
        settings.control_socket = socket.unwrap_or(settings.control_socket);
        settings.state_directory = top.get("state_directory");
        settings.read_tuning(top);
        settings
    }

    /// Reads the keys that say how the node runs, which a lab file has too.
    pub fn read_tuning(&mut self, table: &Table) {
        self.engine = table.get_with("engine", |word: String| word.parse()).unwrap_or(self.engine);
        let modes = [("auto", XdpMode::Auto), ("native", XdpMode::Native), ("generic", XdpMode::Generic)];
        self.xdp_mode = table.choice("xdp_mode", &modes).unwrap_or(self.xdp_mode);
        if let Some(cpus) = table.get::<Vec<u16>>("worker_cpus") {
            self.worker_cpus = cpus.into_iter().map(usize::from).collect();
        }
        if let Some(cpus) = table.get_with("spread_cpus", spread_cpus) {
            self.spread_cpus = cpus;
        }
        self.receive_ring = table.number("receive_ring", RECEIVE_RING).unwrap_or(self.receive_ring);
        if !self.receive_ring.is_power_of_two() {
            let larger = self.receive_ring.next_power_of_two();
            table.error("receive_ring", format!("must be a power of two; use {} or {larger}", larger / 2));
        }
        self.spare = table.number("spare", 1..=MAX_LABELS as u32).unwrap_or(self.spare);
        let second = Duration::from_secs(1);
        let discount = table.get_with("stall_discount", |OrOff(cap)| {
            bounded(cap.unwrap_or_default(), Duration::ZERO..=second * 10)
        });
        self.stall_discount = discount.unwrap_or(self.stall_discount);
        let grace = table.get_with("restart_grace", |OrOff(grace)| {
            bounded(grace.unwrap_or_default(), Duration::ZERO..=second * 600)
        });
        self.restart_grace = grace.unwrap_or(self.restart_grace);
        table.set("netlink", &mut self.netlink);
        let poll = table.get_with("carrier_poll", |OrOff(interval)| {
            interval.map(|interval| bounded(interval, Duration::from_micros(500)..=second * 10)).transpose()
        });
        self.carrier_poll = poll.unwrap_or(self.carrier_poll);
    }
}

fn spread_cpus(cpus: Vec<u16>) -> Result<Vec<usize>, String> {
    if cpus.len() > MAX_SPREAD_CPUS {
        return Err(format!("names too many CPUs; give at most {MAX_SPREAD_CPUS}"));
    }
    match (0..cpus.len()).find(|at| cpus[..*at].contains(&cpus[*at])) {
        Some(at) => Err(format!("names CPU {} twice; remove one", cpus[at])),
        None => Ok(cpus.into_iter().map(usize::from).collect()),
    }
}

fn socket_from_environment() -> Option<PathBuf> {
    std::env::var_os(SOCKET_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

/// Reads the path of a Unix socket.
pub(crate) fn socket_path(path: String) -> Result<PathBuf, String> {
    match path.len() {
        1..=MAX_SOCKET_PATH if path.starts_with('/') => Ok(path.into()),
        _ => {
            Err(format!("can't be a socket's path; start it with `/` and keep it to {MAX_SOCKET_PATH} bytes"))
        }
    }
}
