//! Whether an interface can send what XDP redirects to it, from the `netdev` netlink family (`linux/netdev.h`).
//!
//! The kernel drops such frames after the program has finished, so no counter of ours sees them.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

use super::interface::{Device, Interface};

/// A netlink header and a generic one.
const HEADERS: usize = 20;
const CONTROL_FAMILY: u16 = libc::GENL_ID_CTRL as u16;
const GET_FAMILY: u8 = libc::CTRL_CMD_GETFAMILY as u8;
const FAMILY_ID: u16 = libc::CTRL_ATTR_FAMILY_ID as u16;
const FAMILY_NAME: u16 = libc::CTRL_ATTR_FAMILY_NAME as u16;
const GET_DEVICE: u8 = 1;
const IFINDEX: u16 = 1;
const XDP_FEATURES: u16 = 3;
const NDO_XMIT: u64 = 4;

impl Interface {
    /// Ask once XDP is attached. A kernel before 6.3 can't tell, and gives false.
    pub fn refuses_redirects(&self) -> bool {
        xdp_features(self.index).is_some_and(|features| features & NDO_XMIT == 0)
    }

    pub fn is_veth(&self) -> bool {
        Device::open(&self.name).and_then(|device| device.driver()).is_ok_and(|driver| driver == "veth")
    }
}

fn xdp_features(index: u32) -> Option<u64> {
    let generic = SockProtocol::NetlinkGeneric;
    let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, generic).ok()?;
    let family = u16::from_ne_bytes(ask(
        &socket,
        CONTROL_FAMILY,
        GET_FAMILY,
        (FAMILY_NAME, b"netdev\0\0"),
        FAMILY_ID,
    )?);
    ask(&socket, family, GET_DEVICE, (IFINDEX, &index.to_ne_bytes()), XDP_FEATURES).map(u64::from_ne_bytes)
}

/// Sends a command with one attribute, whose length is a multiple of 4, and returns one of the answer's.
fn ask<const N: usize>(
    socket: &OwnedFd,
    family: u16,
    command: u8,
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> Option<[u8; N]> {
    let attribute = 4 + value.len();
    let request = [
        &((HEADERS + attribute) as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
        &(attribute as u16).to_ne_bytes(),
        &kind.to_ne_bytes(),
        value,
    ];
    send(socket.as_raw_fd(), &request.concat(), MsgFlags::empty()).ok()?;
    let mut buffer = [0; 4096];
    let length = recv(socket.as_raw_fd(), &mut buffer, MsgFlags::empty()).ok()?;
    let word = |bytes: &[u8], at: usize| Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    // An error comes as a message of another type.
    let mut rest = buffer.get(HEADERS..length).filter(|_| word(&buffer, 4) == Some(family))?;
    while word(rest, 2)? != wanted {
        rest = rest.get(usize::from(word(rest, 0)?).max(4).next_multiple_of(4)..)?;
    }
    rest.get(4..)?.first_chunk().copied()
}
