//! A batched `AF_PACKET` receiver with the kernel's receive time stamps.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, MsgFlags, MultiHeaders, SockFlag, SockType, recvmmsg, setsockopt,
    socket, sockopt,
};
use nix::sys::time::TimeSpec;
use switchback_linux::syscall::{checked, set_option};

const BATCH: usize = 64;
/// How much of each frame [`Receiver::drain`] reads.
const HEAD_LEN: usize = 64;
/// Some seconds of the meter's traffic, so that a late reader loses nothing.
const RECEIVE_BUFFER: usize = 64 << 20;

/// Receives every frame that arrives on one port, without its outermost VLAN tag.
#[derive(Debug)]
pub struct Receiver(OwnedFd);

impl Receiver {
    /// Opens interface `index` in the calling thread's network namespace.
    pub fn open(index: u32) -> io::Result<Self> {
        let fd = socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
        setsockopt(&fd, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&fd, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
        set_option(&fd, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the pointer and the length describe `address`.
        checked(unsafe {
            libc::bind(fd.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
        })?;
        Ok(Self(fd))
    }

    /// Passes on the first 64 bytes of each waiting frame and its arrival, in `CLOCK_REALTIME`. Returns
    /// when none waits, or after `limit` frames or a few more.
    pub fn drain(&self, limit: usize, mut each: impl FnMut(&[u8], Duration)) -> io::Result<()> {
        let mut headers = MultiHeaders::<()>::preallocate(BATCH, Some(nix::cmsg_space!(TimeSpec)));
        let mut heads = [[0; HEAD_LEN]; BATCH];
        for _ in 0..limit.div_ceil(BATCH) {
            let mut slices = heads.each_mut().map(|head| [IoSliceMut::new(head)]);
            let flags = MsgFlags::MSG_DONTWAIT;
            let messages = match recvmmsg(self.0.as_raw_fd(), &mut headers, &mut slices, flags, None) {
                Ok(messages) => messages,
                Err(Errno::EAGAIN | Errno::ENETDOWN | Errno::EINTR) => break,
                Err(error) => return Err(error.into()),
            };
            let mut count = 0;
            for message in messages {
                count += 1;
                if let (Some(head), Some(ControlMessageOwned::ScmTimestampns(time))) =
                    (message.iovs().next(), message.cmsgs()?.next())
                {
                    each(head, time.into());
                }
            }
            if count < BATCH {
                break;
            }
        }
        Ok(())
    }
}
