//! Traffic control filters that drop all that passes between an interface and the kernel's stack.
//!
//! XDP, AF_XDP and a packet socket that bypasses the qdisc all send beneath them. Unlike sysctls they cover every
//! protocol, leave static addresses and routes alone, and need no writable `/proc/sys`.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use netlink_packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_EXCL, NetlinkBuffer};
use netlink_packet_route::RouteNetlinkMessage::{
    DelQueueDiscipline, DelTrafficFilter, GetTrafficFilter, NewQueueDiscipline, NewTrafficFilter,
};
use netlink_packet_route::tc::{
    TcAttribute, TcBpfFlags, TcFilterBpf, TcFilterBpfOption, TcHandle, TcMessage, TcOption,
};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};

use crate::netlink::{BUFFER, Netlink, subscribe};

/// The filters' priority, which puts them first, and a handle that tells them from an operator's.
const PRIORITY: u32 = 1;
const HANDLE: u32 = 0x5b5b;
const DIRECTIONS: [u16; 2] = [TcHandle::MIN_INGRESS, TcHandle::MIN_EGRESS];

// From linux/pkt_cls.h.
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TC_ACT_SHOT: u32 = 2;

fn message(ifindex: u32, parent: TcHandle, handle: TcHandle, kind: &str) -> TcMessage {
    let mut message = TcMessage::default();
    (message.header.index, message.header.parent, message.header.handle) = (ifindex as i32, parent, handle);
    message.attributes.push(TcAttribute::Kind(kind.into()));
    message
}

fn clsact(ifindex: u32) -> TcMessage {
    message(ifindex, TcHandle::CLSACT, TcHandle { minor: 0, ..TcHandle::CLSACT }, "clsact")
}

fn filter(ifindex: u32, direction: u16) -> TcMessage {
    let parent = TcHandle { minor: direction, ..TcHandle::CLSACT };
    let mut filter = message(ifindex, parent, HANDLE.into(), TcFilterBpf::KIND);
    filter.header.info = PRIORITY << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
    filter
}

/// Whether the request created something, and didn't find it there already.
fn made(outcome: io::Result<()>) -> io::Result<bool> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

impl Netlink {
    /// Gives an interface the qdisc that holds filters, and says whether it had none.
    pub fn add_clsact(&mut self, ifindex: u32) -> io::Result<bool> {
        let is_new = made(self.execute(NewQueueDiscipline(clsact(ifindex)), NLM_F_CREATE | NLM_F_EXCL))?;
        if !is_new {
            // This fails for an `ingress` qdisc, which has the same place and would take both filters as its own.
            self.execute(NewQueueDiscipline(clsact(ifindex)), 0)?;
        }
        Ok(is_new)
    }

    /// Leaves a qdisc that has any filter, since its filters would go with it.
    pub fn remove_clsact_if_empty(&mut self, ifindex: u32) -> io::Result<()> {
        for direction in DIRECTIONS {
            let mut all = TcMessage::default();
            all.header.index = ifindex as i32;
            all.header.parent = TcHandle { minor: direction, ..TcHandle::CLSACT };
            if !Self::dump(GetTrafficFilter(all))?.is_empty() {
                return Ok(());
            }
        }
        self.execute(DelQueueDiscipline(clsact(ifindex)), 0)
    }

    /// Adds those of the two filters that are missing, and says whether any was.
    pub fn add_drop_filters(&mut self, ifindex: u32) -> io::Result<bool> {
        // One instruction of classic BPF: an opcode, two jumps and a constant.
        let program =
            [&(libc::BPF_RET as u16).to_ne_bytes()[..], &[0, 0], &TC_ACT_SHOT.to_ne_bytes()].concat();
        let options = [
            TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS_LEN, 1u16.to_ne_bytes().into())),
            TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS, program)),
            TcFilterBpfOption::Flags(TcBpfFlags::DirectAction),
        ];
        let mut is_new = false;
        for direction in DIRECTIONS {
            let mut filter = filter(ifindex, direction);
            filter.attributes.push(TcAttribute::Options(options.clone().map(TcOption::Bpf).into()));
            is_new |= made(self.execute(NewTrafficFilter(filter), NLM_F_CREATE | NLM_F_EXCL))?;
        }
        Ok(is_new)
    }

    pub fn remove_drop_filters(&mut self, ifindex: u32) {
        for direction in DIRECTIONS {
            // It fails only if there is no such filter.
            let _ = self.execute(DelTrafficFilter(filter(ifindex, direction)), 0);
        }
    }
}

/// Hears from the kernel when a filter, a qdisc or an interface is deleted.
pub struct TcWatch(OwnedFd);

impl TcWatch {
    pub fn open() -> io::Result<Self> {
        subscribe(libc::RTMGRP_TC | libc::RTMGRP_LINK).map(Self)
    }

    /// Whether any may have been deleted since the last call. It never blocks.
    pub fn saw_deletion(&self) -> bool {
        let (mut buffer, mut saw) = (vec![0; BUFFER], false);
        loop {
            let mut rest = match recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty()) {
                Ok(size) => &buffer[..size],
                Err(Errno::EAGAIN) => return saw,
                // Notices were lost.
                Err(_) => return true,
            };
            while let Ok(message) = NetlinkBuffer::new_checked(rest) {
                saw |= matches!(
                    message.message_type(),
                    libc::RTM_DELTFILTER | libc::RTM_DELQDISC | libc::RTM_DELLINK
                );
                rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}
