//! What raw system calls share: their results, new descriptors and socket options.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

/// The result of a call that returns -1 and sets `errno`.
pub fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Sets a socket option that nix has no name for.
pub fn set_option<T: Copy>(
    socket: impl AsFd,
    level: libc::c_int,
    name: libc::c_int,
    value: &T,
) -> io::Result<()> {
    let (socket, size) = (socket.as_fd().as_raw_fd(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel reads at most `size` bytes, which `value` has.
    checked(unsafe { libc::setsockopt(socket, level, name, std::ptr::from_ref(value).cast(), size) })
        .map(drop)
}

/// Reads a socket option that nix has no name for.
///
/// # Safety
///
/// Any bytes must be a valid `T`.
pub unsafe fn get_option<T>(socket: impl AsFd, level: libc::c_int, name: libc::c_int) -> io::Result<T> {
    let mut value = std::mem::MaybeUninit::<T>::zeroed();
    let mut size = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel writes at most `size` bytes, and the caller vouches for their meaning.
    unsafe {
        checked(libc::getsockopt(
            socket.as_fd().as_raw_fd(),
            level,
            name,
            value.as_mut_ptr().cast(),
            &mut size,
        ))?;
        Ok(value.assume_init())
    }
}

/// Takes ownership of the descriptor that a call returned.
///
/// # Safety
///
/// `result` must be that of a call that returns a new descriptor.
pub unsafe fn owned(result: libc::c_long) -> io::Result<OwnedFd> {
    // SAFETY: a new descriptor has no other owner.
    checked(result as libc::c_int).map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) })
}
