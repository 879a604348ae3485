//! Traffic control filters: a relay's, and those that drop all that passes between an interface and the kernel's stack.
//!
//! XDP, AF_XDP and a packet socket that bypasses the qdisc all send beneath the drop filters. Unlike sysctls, they cover every
//! protocol, leave static addresses and routes alone, and need no writable `/proc/sys`.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use netlink_packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage::{
    DelQueueDiscipline, DelTrafficFilter, GetTrafficFilter, NewQueueDiscipline, NewTrafficFilter,
};
use netlink_packet_route::tc::{
    TcAttribute, TcBpfFlags, TcFilterBpf, TcFilterBpfOption, TcHandle, TcMessage, TcOption,
};

use crate::netlink::Netlink;

/// Tells these filters from an operator's.
const HANDLE: u32 = 0x5b5b;
const DIRECTIONS: [u16; 2] = [TcHandle::MIN_INGRESS, TcHandle::MIN_EGRESS];

/// A filter's direction and its priority.
type Place = (u16, u32);
const RELAY: Place = (TcHandle::MIN_INGRESS, 1);
/// It comes after a relay's, which must get the frames first.
const DROP_INGRESS: Place = (TcHandle::MIN_INGRESS, 2);
const DROP_EGRESS: Place = (TcHandle::MIN_EGRESS, 1);

// From linux/pkt_cls.h.
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TC_ACT_UNSPEC: u32 = u32::MAX;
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

fn filter(ifindex: u32, (direction, priority): Place) -> TcMessage {
    let parent = TcHandle { minor: direction, ..TcHandle::CLSACT };
    let mut filter = message(ifindex, parent, HANDLE.into(), TcFilterBpf::KIND);
    filter.header.info = priority << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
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

    /// Adds those of the two drop filters that are missing, and says whether any was.
    pub fn add_drop_filters(&mut self, ifindex: u32, passed_mark: u32) -> io::Result<bool> {
        let drop_all = [instruction(libc::BPF_RET, 0, TC_ACT_SHOT)];
        Ok(self.add_classic(ifindex, DROP_INGRESS, &drop_all)?
            | self.add_egress_drop_filter(ifindex, passed_mark)?)
    }

    /// Drops all that is sent without `passed_mark`. Says whether the filter was missing.
    pub fn add_egress_drop_filter(&mut self, ifindex: u32, passed_mark: u32) -> io::Result<bool> {
        let program = [
            instruction(
                libc::BPF_LD | libc::BPF_W | libc::BPF_ABS,
                0,
                (libc::SKF_AD_OFF + libc::SKF_AD_MARK) as u32,
            ),
            instruction(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, passed_mark),
            instruction(libc::BPF_RET, 0, TC_ACT_SHOT),
            instruction(libc::BPF_RET, 0, TC_ACT_UNSPEC),
        ];
        self.add_classic(ifindex, DROP_EGRESS, &program)
    }

    fn add_classic(&mut self, ifindex: u32, place: Place, program: &[Vec<u8>]) -> io::Result<bool> {
        let length = (program.len() as u16).to_ne_bytes();
        let options = [
            TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS_LEN, length.into())),
            TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS, program.concat())),
        ];
        made(self.add_filter(ifindex, place, options, NLM_F_EXCL))
    }

    fn add_filter(
        &mut self,
        ifindex: u32,
        place: Place,
        options: [TcFilterBpfOption; 2],
        flags: u16,
    ) -> io::Result<()> {
        let mut filter = filter(ifindex, place);
        let options = options.into_iter().chain([TcFilterBpfOption::Flags(TcBpfFlags::DirectAction)]);
        filter.attributes.push(TcAttribute::Options(options.map(TcOption::Bpf).collect()));
        self.execute(NewTrafficFilter(filter), NLM_F_CREATE | flags)
    }

    pub fn remove_drop_filters(&mut self, ifindex: u32) {
        for place in [DROP_INGRESS, DROP_EGRESS] {
            // It fails only if there is no such filter.
            let _ = self.execute(DelTrafficFilter(filter(ifindex, place)), 0);
        }
    }

    /// Makes `program` the first to see an interface's frames. It replaces an earlier one between two frames.
    pub fn set_relay_filter(&mut self, ifindex: u32, name: &str, program: BorrowedFd) -> io::Result<()> {
        let options =
            [TcFilterBpfOption::ProgFd(program.as_raw_fd() as u32), TcFilterBpfOption::ProgName(name.into())];
        self.add_filter(ifindex, RELAY, options, NLM_F_REPLACE)
    }

    /// Says whether there was one.
    pub fn remove_relay_filter(&mut self, ifindex: u32) -> bool {
        self.execute(DelTrafficFilter(filter(ifindex, RELAY)), 0).is_ok()
    }
}

/// One instruction of classic BPF. A jump skips `skipped` instructions if its condition holds.
fn instruction(opcode: u32, skipped: u8, constant: u32) -> Vec<u8> {
    [&(opcode as u16).to_ne_bytes()[..], &[skipped, 0], &constant.to_ne_bytes()].concat()
}
