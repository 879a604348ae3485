//! Closing AF_XDP sockets without holding a restart up.
//!
//! Each close waits for an RCU grace period, about 10 ms, and a process that dies or executes another closes its sockets
//! one by one. With 512 queues the next daemon couldn't start for five seconds. So the continuity process holds every
//! socket too. The daemon's closes are then not the last, and cost nothing, and the continuity process makes the last
//! ones side by side.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::socket::{
    AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType, recvmsg, sendmsg,
    socketpair,
};

/// `SCM_MAX_FD`: the most descriptors in one message.
const BATCH: usize = 253;
const MOST_THREADS: usize = 64;
/// A message's one byte says whether its list replaces the last one, or continues it.
const REPLACES: u8 = 0;
const CONTINUES: u8 = 1;

/// Drops the items side by side, so that they share the kernel's grace periods.
pub fn drop_in_parallel<T: Send>(mut items: Vec<T>) {
    let share = items.len().div_ceil(MOST_THREADS);
    std::thread::scope(|scope| {
        while items.len() > share {
            let part = items.split_off(items.len() - share);
            // If no thread can be started, the part is dropped here.
            let _ = std::thread::Builder::new().spawn_scoped(scope, move || drop(part));
        }
        drop(items);
    });
}

/// The daemon's end.
pub struct SocketKeeper(OwnedFd);

impl SocketKeeper {
    /// Also gives the other end, which the next process that is started inherits.
    pub fn open() -> io::Result<(Self, OwnedFd)> {
        let (ours, theirs) =
            socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC)?;
        fcntl(&theirs, FcntlArg::F_SETFD(FdFlag::empty()))?;
        Ok((Self(ours), theirs))
    }

    /// Has the other process hold just these. It never blocks.
    pub fn hold(&self, sockets: &[BorrowedFd]) -> io::Result<()> {
        let send = |kind: u8, rights: &[ControlMessage]| {
            let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
            sendmsg::<()>(self.0.as_raw_fd(), &[IoSlice::new(&[kind])], rights, flags, None).map(drop)
        };
        send(REPLACES, &[])?;
        for batch in sockets.chunks(BATCH) {
            let numbers: Vec<_> = batch.iter().map(AsRawFd::as_raw_fd).collect();
            send(CONTINUES, &[ControlMessage::ScmRights(&numbers)])?;
        }
        Ok(())
    }
}

/// The other process's side. It ends when the daemon's end is closed, by when the daemon has let go of every socket.
pub fn keep_sockets(connection: RawFd) {
    let (mut held, mut space) = (Vec::new(), nix::cmsg_space!([RawFd; BATCH]));
    loop {
        let (mut kind, mut received) = ([0], Vec::new());
        let mut buffers = [IoSliceMut::new(&mut kind)];
        match recvmsg::<()>(connection, &mut buffers, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC) {
            Ok(message) if message.bytes != 0 => {
                for control in message.cmsgs().into_iter().flatten() {
                    if let ControlMessageOwned::ScmRights(numbers) = control {
                        // SAFETY: the kernel has just made these descriptors, so nothing else owns them.
                        received.extend(
                            numbers.into_iter().map(|number| unsafe { OwnedFd::from_raw_fd(number) }),
                        );
                    }
                }
            }
            Err(Errno::EINTR) => continue,
            _ => return drop_in_parallel(held),
        }
        if kind == [REPLACES] {
            drop_in_parallel(std::mem::take(&mut held));
        }
        held.extend(received);
    }
}
