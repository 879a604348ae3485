//! The BPF file system, as far as aya leaves it out.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use aya_obj::generated::{bpf_attr, bpf_cmd};
use nix::sys::statfs::{BPF_FS_MAGIC, statfs};

use super::checked;

pub fn is_on_bpffs(path: &Path) -> bool {
    statfs(path).is_ok_and(|found| found.filesystem_type() == BPF_FS_MAGIC)
}

/// # Safety
///
/// `result` must be that of a call that returns a new descriptor.
unsafe fn owned(result: libc::c_long) -> io::Result<OwnedFd> {
    // SAFETY: a new descriptor has no other owner.
    checked(result as libc::c_int).map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) })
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

/// Detaches a pinned link now. Only removing its pin leaves that to a kernel thread.
pub fn detach(link: &Path) -> io::Result<()> {
    let path = CString::new(link.as_os_str().as_bytes())?;
    // SAFETY: zeros are valid attributes, the path outlives the call, and `BPF_OBJ_GET` returns a new descriptor.
    unsafe {
        let bpf = |command: bpf_cmd, attributes: &bpf_attr| {
            libc::syscall(
                libc::SYS_bpf,
                command as u32,
                std::ptr::from_ref(attributes),
                size_of::<bpf_attr>(),
            )
        };
        let (mut get, mut detach): (bpf_attr, bpf_attr) = std::mem::zeroed();
        get.__bindgen_anon_4.pathname = path.as_ptr() as u64;
        let link = owned(bpf(bpf_cmd::BPF_OBJ_GET, &get))?;
        detach.link_detach.link_fd = link.as_raw_fd() as u32;
        checked(bpf(bpf_cmd::BPF_LINK_DETACH, &detach) as libc::c_int).map(drop)
    }
}

/// A number that no other network namespace has had since the machine started.
pub fn namespace_cookie() -> io::Result<u64> {
    let socket = std::os::unix::net::UnixDatagram::unbound()?;
    // SAFETY: the cookie is an integer.
    unsafe { super::get_option(socket, libc::SOL_SOCKET, libc::SO_NETNS_COOKIE) }
}
