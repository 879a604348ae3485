//! The keys at the top of a node file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_LABELS, RECEIVE_RING};
use crate::value::{Flag, FullPath, List, Number, SocketPath, TimeOrOff, U16, U32, choice};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NodeSettings {
    /// The node's Global_ID (RFC 6370), usually the operator's AS number. Default: `0`.
    pub global_id: Option<U32>,
    /// Allows timers outside the standards' ranges and steps, from 1 ms to 1 h. Default: `false`.
    pub lab_timers: Option<Flag>,
    /// The socket on which commands reach the node. `SWITCHBACK_SOCKET` overrides it. Default:
    /// `"/run/switchback/control.sock"`.
    pub control_socket: Option<SocketPath>,
    /// Where the node stores what must survive a reboot. Default: `/var/lib/switchback/` and the node's name.
    pub state_directory: Option<FullPath>,
    /// `"xdp"` forwards in the kernel, and `"af_xdp"` in user-space workers. Default: `"xdp"`.
    pub engine: Option<Engine>,
    /// How the XDP program is attached. `"auto"` is native, and relays each port that needs it. The others apply to
    /// every port, and relay none. Default: `"auto"`.
    pub xdp_mode: Option<XdpMode>,
    /// Brings each port up when the node takes it, and raises a network port's MTU as needed. Default: `true`.
    pub manage_ports: Option<Flag>,
    /// Has the AF_XDP engine use zero-copy mode where the driver has it. A restart or an upgrade then interrupts
    /// traffic. Default: `false`.
    pub zero_copy: Option<Flag>,
    /// The CPUs to pin AF_XDP workers to, such as `[2, 3]`. Default: none.
    pub worker_cpus: Option<List<U16>>,
    /// Up to 16 CPUs to spread labelled traffic over, for a NIC that puts it all on one queue. Default: none.
    pub spread_cpus: Option<List<U16>>,
    /// How many frames of each queue can wait for an AF_XDP worker. A power of two. Default: `2048`.
    pub receive_ring: Option<Number<u32, { *RECEIVE_RING.start() as i64 }, { *RECEIVE_RING.end() as i64 }>>,
    /// How many LSPs and services can be added while the node runs. A policer counts as one more, and an interface
    /// with VLANs as 256. Default: `4096`.
    pub spare: Option<Number<u32, 1, { MAX_LABELS as i64 }>>,
    /// The most time that a stall of this machine adds to detecting loss of continuity. Default: `"100ms"`.
    pub stall_discount: Option<TimeOrOff<0, 10_000_000>>,
    /// How long continuity checks are still sent after the daemon has died, so that neighbours don't switch during
    /// a restart. Default: `"10s"`.
    pub restart_grace: Option<TimeOrOff<0, 600_000_000>>,
    /// Whether to act on the kernel's link notifications. Default: `true`.
    pub netlink: Option<Flag>,
    /// How often to poll each interface for carrier. A NIC's notification can be a second late. Default: `"5ms"`.
    pub carrier_poll: Option<TimeOrOff<500, 10_000_000>>,
}

choice! {
    /// Where frames are forwarded.
    #[derive(Default)]
    pub enum Engine {
        #[default]
        Xdp = "xdp",
        AfXdp = "af_xdp",
    }
}

choice! {
    /// How the XDP program is attached.
    #[derive(Default)]
    pub enum XdpMode {
        /// Native, with a relay for each port that needs one.
        #[default]
        Auto = "auto",
        Native = "native",
        Generic = "generic",
    }
}
