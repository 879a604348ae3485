//! The BPF file system, as far as aya leaves it out.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;

use nix::sys::statfs::{BPF_FS_MAGIC, statfs};

use crate::syscall::{checked, get_option, owned};

pub fn is_on_bpffs(path: &Path) -> bool {
    statfs(path).is_ok_and(|found| found.filesystem_type() == BPF_FS_MAGIC)
}

/// A BPF file system that is mounted nowhere. It lasts for as long as some process has a file of it open.
pub fn private() -> io::Result<OwnedFd> {
    const CLOSE_ON_EXEC: libc::c_uint = 1;
    const CREATE: libc::c_uint = 6;
    let none = std::ptr::null::<libc::c_char>();
    // SAFETY: the kernel reads one string, and `fsopen` and `fsmount` return new descriptors.
    unsafe {
        let context = owned(libc::syscall(libc::SYS_fsopen, c"bpf".as_ptr(), CLOSE_ON_EXEC))?;
        checked(libc::syscall(libc::SYS_fsconfig, context.as_raw_fd(), CREATE, none, none, 0) as libc::c_int)?;
        owned(libc::syscall(libc::SYS_fsmount, context.as_raw_fd(), CLOSE_ON_EXEC, 0))
    }
}

/// A number that no other network namespace has had since the machine started.
pub fn namespace_cookie() -> io::Result<u64> {
    let socket = std::os::unix::net::UnixDatagram::unbound()?;
    // SAFETY: the cookie is an integer.
    unsafe { get_option(socket, libc::SOL_SOCKET, libc::SO_NETNS_COOKIE) }
}
