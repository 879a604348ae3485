//! Sending whole frames from a packet socket.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::syscall::{checked, set_option};

/// The most frames in one system call.
const BATCH: usize = 32;

/// Sends frames on any interface without ever blocking. It receives nothing.
pub struct Transmitter(OwnedFd);

impl Transmitter {
    pub fn open() -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, None)?;
        // Queueing behind the host's own traffic would make OAM late.
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, &1)?;
        // Room for every group to send at once. Without the privilege, the default must do.
        let _ = set_option(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, &(16 << 20));
        Ok(Self(socket))
    }

    pub fn set_priority(&self, priority: libc::c_int) -> io::Result<()> {
        set_option(&self.0, libc::SOL_SOCKET, libc::SO_PRIORITY, &priority)
    }

    /// Makes an interface promiscuous for as long as this value lives, however the process ends.
    pub fn promiscuous(&self, ifindex: u32) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: ifindex as i32,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        set_option(&self.0, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &request)
    }

    /// Sends each frame on its ifindex, in order, and tells `sent` by position whether it went.
    pub fn send(&self, frames: &[(u32, &[u8])], mut sent: impl FnMut(usize, bool)) {
        let mut done = 0;
        while done < frames.len() {
            // A failure is the first frame's: the kernel stops there.
            let went = self.send_batch(&frames[done..]).unwrap_or(0);
            for position in done..done + went.max(1) {
                sent(position, went != 0);
            }
            done += went.max(1);
        }
    }

    fn send_batch(&self, frames: &[(u32, &[u8])]) -> io::Result<usize> {
        type Arrays = ([libc::sockaddr_ll; BATCH], [libc::iovec; BATCH], [libc::mmsghdr; BATCH]);
        // SAFETY: zeros are valid for these C structs.
        let (mut addresses, mut parts, mut messages): Arrays = unsafe { std::mem::zeroed() };
        let slots = addresses.iter_mut().zip(&mut parts).zip(&mut messages);
        for (((address, part), message), (ifindex, frame)) in slots.zip(frames) {
            address.sll_family = libc::AF_PACKET as u16;
            address.sll_ifindex = *ifindex as i32;
            *part = libc::iovec { iov_base: frame.as_ptr().cast_mut().cast(), iov_len: frame.len() };
            message.msg_hdr.msg_name = std::ptr::from_mut(address).cast();
            message.msg_hdr.msg_namelen = size_of::<libc::sockaddr_ll>() as u32;
            message.msg_hdr.msg_iov = part;
            message.msg_hdr.msg_iovlen = 1;
        }
        let count = frames.len().min(BATCH) as u32;
        // SAFETY: the first `count` messages point at memory that outlives the call, which only reads it.
        Ok(checked(unsafe { libc::sendmmsg(self.0.as_raw_fd(), messages.as_mut_ptr(), count, 0) })? as usize)
    }
}
