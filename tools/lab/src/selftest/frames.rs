//! The self-test's frames, and the labels under which the tester and the node exchange them.

use std::fmt;

use etherparse::PacketBuilder;
use switchback_core::ethernet::{CUSTOMER_TAG, HEADER, MPLS, SHORTEST, TAG};
use switchback_core::mpls::Lse;

pub const LSP_LABEL: u32 = 100;
/// The pseudowire label of each port's service.
pub const SERVICE_LABELS: [u32; 2] = [200, 201];

const SERVICE_TAG: u16 = 0x88a8;
const IPV4: u16 = 0x0800;
/// RFC 7213's address for MPLS-TP on a point-to-point link, and then the tester's.
const OUTER_ADDRESSES: [u8; 12] = [0x01, 0x00, 0x5e, 0x90, 0x00, 0x00, 2, 0, 0, 0, 0x5b, 0];
const ADDRESSES: [u8; 12] = [2, 0, 0, 0, 0x5b, 2, 2, 0, 0, 0, 0x5b, 1];
/// The outer header, two labels and the control word.
const OVERHEAD: usize = HEADER + 3 * Lse::SIZE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tags {
    None,
    Priority,
    Customer,
    Service,
    Both,
}

impl Tags {
    pub const ALL: [Self; 5] = [Self::None, Self::Priority, Self::Customer, Self::Service, Self::Both];

    /// Each tag's EtherType, and its priority and VLAN.
    fn words(self) -> &'static [u16] {
        match self {
            Self::None => &[],
            Self::Priority => &[CUSTOMER_TAG, 0xa000],
            Self::Customer => &[CUSTOMER_TAG, 0x6000 | 100],
            Self::Service => &[SERVICE_TAG, 200],
            Self::Both => &[SERVICE_TAG, 4094, CUSTOMER_TAG, 1],
        }
    }

    /// Every size that a port of this MTU must carry. NICs leave room for an 802.1Q tag, and for no other.
    pub fn sizes(self, mtu: u32) -> impl Iterator<Item = usize> {
        SHORTEST..=mtu as usize + HEADER + if self.words().first() == Some(&CUSTOMER_TAG) { TAG } else { 0 }
    }
}

/// A UDP datagram between two addresses of RFC 2544's range. Its number is its flow too, so that a NIC's hash deals
/// consecutive frames to all its queues.
#[derive(Clone, Copy, Debug)]
pub struct TestFrame {
    pub number: u32,
    /// Without the check sequence.
    pub size: usize,
    pub tags: Tags,
}

impl TestFrame {
    pub fn short(number: u32) -> Self {
        Self { number, size: SHORTEST, tags: Tags::None }
    }

    /// As it crosses the cable.
    pub fn bytes(self) -> Vec<u8> {
        let mut bytes = ADDRESSES.to_vec();
        bytes.extend(self.tags.words().iter().chain([&IPV4]).flat_map(|word| word.to_be_bytes()));
        let [.., high, low] = self.number.to_be_bytes();
        let packet = PacketBuilder::ipv4([198, 18, high, low], [198, 19, 0, 1], 64)
            .udp(self.number as u16 | 0x8000, 9);
        let mut payload = vec![0; self.size - bytes.len() - packet.size(0)];
        fastrand::Rng::with_seed(self.number.into()).fill(&mut payload);
        payload[..4].copy_from_slice(&self.number.to_be_bytes());
        packet.write(&mut bytes, &payload).expect("a frame is shorter than the longest datagram");
        bytes
    }
}

impl fmt::Display for TestFrame {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let tags = match self.tags {
            Tags::None => "no tag",
            Tags::Priority => "a priority tag",
            Tags::Customer => "an 802.1Q tag",
            Tags::Service => "an 802.1ad tag",
            Tags::Both => "two tags",
        };
        write!(f, "a frame of {} bytes with {tags}", self.size)
    }
}

/// What makes the node send `frame` out of the port numbered `port`.
pub fn wrap(frame: &[u8], port: usize) -> Vec<u8> {
    let labels = [Lse::new(LSP_LABEL, 0, false, 255).0, Lse::new(SERVICE_LABELS[port], 0, true, 255).0, 0];
    [&OUTER_ADDRESSES[..], &MPLS.to_be_bytes(), labels.map(u32::to_be_bytes).as_flattened(), frame].concat()
}

/// The test frame that the node has received on the port numbered `port`, if `labelled` is one.
pub fn unwrap(labelled: &[u8], port: usize) -> Option<&[u8]> {
    let label = Lse(u32::from_be_bytes(*labelled.get(HEADER + Lse::SIZE..)?.first_chunk()?)).label();
    labelled.get(OVERHEAD..).filter(|frame| label == SERVICE_LABELS[port] && frame.starts_with(&ADDRESSES))
}
