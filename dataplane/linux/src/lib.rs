//! Safe wrappers of the Linux system calls that a node needs, apart from BPF's.

pub mod autoconf;
pub mod bpffs;
pub mod ethtool;
pub mod memory;
pub mod netdev;
pub mod syscall;

mod device;
mod error;
mod interface;
mod mailbox;
mod mapping;
mod netlink;
mod packet;
mod parent_death;
mod tc;
mod thread;

pub use device::Device;
pub use error::{Context, Error, os_error};
pub use interface::InterfaceExt;
pub use mailbox::{BoundedQueue, Mailbox, Notifier};
pub use mapping::{Mapping, map_region};
pub use netlink::{Netlink, subscribe};
pub use packet::Transmitter;
pub use parent_death::ParentDeathWatch;
pub use tc::TcWatch;
pub use thread::{Timer, monotonic_ns, pin_to_cpu, prefer_low_latency, real_time, run_at_top_rt_priority};
