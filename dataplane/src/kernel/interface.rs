//! The facts about a network interface.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::Error;
use crate::error::Context;

/// An Ethernet interface, as it was when it was looked up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub address: [u8; 6],
    pub mtu: u32,
    /// Receive queues.
    pub queues: u32,
}

impl Interface {
    /// The largest MTU whose frames always fit one XDP buffer of a 4 KiB page.
    pub const SINGLE_BUFFER_MTU: u32 = 3400;

    /// Looks `name` up in the calling thread's network namespace. It must exist.
    pub fn find(name: &str) -> Result<Self, Error> {
        let missing = || Error(format!("there is no interface {name}; `ip link` lists those that exist"));
        Some(Self::look_up(name)?).filter(Self::exists).ok_or_else(missing)
    }

    /// As [`Self::find`], but one that isn't there is [`Self::absent`].
    pub fn look_up(name: &str) -> Result<Self, Error> {
        let device = Device::open(name).doing(format_args!("look up interface {name}"))?;
        match device.facts() {
            Ok(Some(interface)) => Ok(interface),
            Ok(None) => Err(Error(format!("interface {name} isn't Ethernet"))),
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(Self::absent(name)),
            Err(error) => Err(error).doing(format_args!("look up interface {name}")),
        }
    }

    /// Brings it up or takes it down, as `ip link set` does.
    pub fn set_up(&self, up: bool) -> Result<(), Error> {
        super::netlink::Interfaces::open()
            .and_then(|mut interfaces| interfaces.set_up(self.index, up))
            .doing(format_args!("set interface {} {}", self.name, if up { "up" } else { "down" }))
    }

    /// Whether it is up and has carrier now.
    pub fn has_carrier(&self) -> bool {
        self.exists() && Device::open(&self.name).is_ok_and(|device| device.carrier())
    }

    /// Stands in for an interface that doesn't exist. It has no carrier, and no frame is too large for it.
    pub fn absent(name: &str) -> Self {
        Self { name: name.into(), index: 0, address: [0; 6], mtu: u16::MAX.into(), queues: 0 }
    }

    pub fn exists(&self) -> bool {
        self.index != 0
    }

    /// Whether its frames may be of several buffers.
    pub fn is_jumbo(&self) -> bool {
        self.exists() && self.mtu > Self::SINGLE_BUFFER_MTU
    }
}

/// A way to ask the kernel about one interface, in the namespace in which it was opened.
pub struct Device {
    socket: OwnedFd,
    name: String,
}

impl Device {
    pub fn open(name: &str) -> io::Result<Self> {
        let socket = socket(AddressFamily::Unix, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
        Ok(Self { socket, name: name.into() })
    }

    /// Makes one request of `netdevice(7)`.
    ///
    /// # Safety
    ///
    /// `data` must be null, or point at all that the kernel reads and writes for this request.
    pub(super) unsafe fn request(&self, request: libc::c_ulong, data: *mut u32) -> io::Result<libc::ifreq> {
        if self.name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        // SAFETY: zeros are a valid `ifreq`.
        let mut ifreq: libc::ifreq = unsafe { std::mem::zeroed() };
        for (to, from) in ifreq.ifr_name.iter_mut().zip(self.name.bytes()) {
            *to = from as libc::c_char;
        }
        ifreq.ifr_ifru.ifru_data = data.cast();
        // SAFETY: the kernel writes within the `ifreq`, and the caller vouches for `data`.
        super::checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), request, &raw mut ifreq) })?;
        Ok(ifreq)
    }

    /// `None` if it isn't Ethernet.
    fn facts(&self) -> io::Result<Option<Interface>> {
        let none = std::ptr::null_mut();
        // SAFETY: none of these requests has data, and each fills the member of the union that is read.
        let (index, mtu, hardware) = unsafe {
            (
                self.request(libc::SIOCGIFINDEX, none)?.ifr_ifru.ifru_ifindex,
                self.request(libc::SIOCGIFMTU, none)?.ifr_ifru.ifru_mtu,
                self.request(libc::SIOCGIFHWADDR, none)?.ifr_ifru.ifru_hwaddr,
            )
        };
        Ok((hardware.sa_family == libc::ARPHRD_ETHER).then(|| Interface {
            name: self.name.clone(),
            index: index as u32,
            address: std::array::from_fn(|i| hardware.sa_data[i] as u8),
            mtu: mtu as u32,
            queues: self.queues(),
        }))
    }

    /// Whether it is up and has carrier. The driver is asked if it can tell, since the kernel's flag may be
    /// a second late.
    pub fn carrier(&self) -> bool {
        self.link_detected().unwrap_or_else(|_| self.has_flag(libc::IFF_RUNNING))
    }

    pub(crate) fn has_flag(&self, flag: libc::c_int) -> bool {
        // SAFETY: the request has no data, and fills the flags.
        let flags =
            unsafe { self.request(libc::SIOCGIFFLAGS, std::ptr::null_mut()).map(|r| r.ifr_ifru.ifru_flags) };
        flags.is_ok_and(|flags| i32::from(flags) & flag != 0)
    }
}
