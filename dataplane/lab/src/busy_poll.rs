//! Busy polling by a queue's NAPI thread, through the `netdev` netlink family (`linux/netdev.h`).

const SET_NAPI: u8 = 14;
const NAPI_ID: u16 = 2;
const NAPI_THREADED: u16 = 8;
const THREAD_SLEEPS: u32 = 1;
const THREAD_BUSY: u32 = 2;

/// Has the thread of the NAPI instance `id` poll all the time, or sleep when idle, and says whether the kernel
/// agreed. It can since Linux 6.19.
pub fn poll_without_sleep(id: u32, on: bool) -> bool {
    let mode = if on { THREAD_BUSY } else { THREAD_SLEEPS };
    switchback_linux::netdev::set(
        SET_NAPI,
        &[(NAPI_ID, &id.to_ne_bytes()), (NAPI_THREADED, &mode.to_ne_bytes())],
    )
}
