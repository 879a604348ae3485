//! The `netdev` netlink family (`linux/netdev.h`): what a driver's XDP can do.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

/// A netlink header and a generic one.
const HEADERS: usize = 20;
const CONTROL_FAMILY: u16 = libc::GENL_ID_CTRL as u16;
const GET_FAMILY: u8 = libc::CTRL_CMD_GETFAMILY as u8;
const FAMILY_ID: u16 = libc::CTRL_ATTR_FAMILY_ID as u16;
const FAMILY_NAME: u16 = libc::CTRL_ATTR_FAMILY_NAME as u16;
const GET_DEVICE: u8 = 1;
const IFINDEX: u16 = 1;
const XDP_FEATURES: u16 = 3;

/// What a driver says it can do with XDP. Many can send only once a program is attached.
#[derive(Clone, Copy, Debug)]
pub struct XdpFeatures {
    /// It runs a program, and can redirect what it receives.
    pub native: bool,
    pub sends: bool,
    pub zero_copy: bool,
    /// It receives frames of several buffers.
    pub jumbo: bool,
}

impl XdpFeatures {
    /// A kernel before 6.3 can't tell.
    pub fn of(index: u32) -> Option<Self> {
        let bits = xdp_features(index)?;
        let has = |bit: u32| bits >> bit & 1 == 1;
        Some(Self { native: has(0) && has(1), sends: has(2), zero_copy: has(3), jumbo: has(5) })
    }
}

/// Sends a `command` that changes something, and says whether the kernel agreed.
pub fn set(command: u8, attributes: &[(u16, &[u8])]) -> bool {
    let answer =
        open().and_then(|(socket, family)| ask(&socket, family, command, libc::NLM_F_ACK, attributes));
    // An acknowledgement is an error of 0, where a generic header would be.
    answer.is_some_and(|answer| answer.get(HEADERS - 4..HEADERS) == Some(&[0; 4]))
}

fn xdp_features(index: u32) -> Option<u64> {
    let (socket, family) = open()?;
    let answer = ask(&socket, family, GET_DEVICE, 0, &[(IFINDEX, &index.to_ne_bytes())])?;
    attribute(&answer, family, XDP_FEATURES).map(u64::from_ne_bytes)
}

/// A socket, and the family's number.
fn open() -> Option<(OwnedFd, u16)> {
    let generic = SockProtocol::NetlinkGeneric;
    let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, generic).ok()?;
    let answer = ask(&socket, CONTROL_FAMILY, GET_FAMILY, 0, &[(FAMILY_NAME, b"netdev\0\0")])?;
    Some((socket, u16::from_ne_bytes(attribute(&answer, CONTROL_FAMILY, FAMILY_ID)?)))
}

/// Sends a command with attributes whose lengths are multiples of 4, and returns the answer.
fn ask(
    socket: &OwnedFd,
    family: u16,
    command: u8,
    flags: i32,
    attributes: &[(u16, &[u8])],
) -> Option<Vec<u8>> {
    let encode = |(kind, value): &(u16, &[u8])| {
        [&(4 + value.len() as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat()
    };
    let attributes: Vec<u8> = attributes.iter().flat_map(encode).collect();
    let request = [
        &((HEADERS + attributes.len()) as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &((libc::NLM_F_REQUEST | flags) as u16).to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
        &attributes,
    ];
    send(socket.as_raw_fd(), &request.concat(), MsgFlags::empty()).ok()?;
    let mut buffer = [0; 4096];
    let length = recv(socket.as_raw_fd(), &mut buffer, MsgFlags::empty()).ok()?;
    Some(buffer[..length].to_vec())
}

fn attribute<const N: usize>(answer: &[u8], family: u16, wanted: u16) -> Option<[u8; N]> {
    let word = |bytes: &[u8], at: usize| Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    // An error comes as a message of another type.
    let mut rest = answer.get(HEADERS..).filter(|_| word(answer, 4) == Some(family))?;
    while word(rest, 2)? != wanted {
        rest = rest.get(usize::from(word(rest, 0)?).max(4).next_multiple_of(4)..)?;
    }
    rest.get(4..)?.first_chunk().copied()
}
