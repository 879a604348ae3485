//! Down through a frame's headers, to the message that it may carry.

use std::net::IpAddr;

use serde::Serialize;
use switchback_core::ethernet::{self, CUSTOMER_TAG, MPLS, SERVICE_TAG, VLAN_ID};
use switchback_core::mpls::Lse;
use switchback_wire::Mac;
use switchback_wire::gach::Channel;

use crate::channels::{Channels, Format};

/// More than any real frame has.
const MOST_HEADERS: usize = 40;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const MPLS_MULTICAST: u16 = 0x8848;
const CFM: u16 = 0x8902;
/// The outer tag from before IEEE 802.1ad.
const OLD_SERVICE_TAG: u16 = 0x9100;
const BRIDGED: u16 = 0x6558;
const ERSPAN_II: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;
/// The G-ACh has the same numbers (RFC 4385 section 6).
const PPP_IPV4: u16 = 0x0021;
const PPP_IPV6: u16 = 0x0057;
const UDP: u8 = 17;
const GRE: u8 = 47;
/// How the addresses of CCM and of R-APS start.
const OAM_ADDRESSES: [[u8; 3]; 2] = [[0x01, 0x80, 0xc2], [0x01, 0x19, 0xa7]];

/// What the headers say of a message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Envelope {
    /// The innermost source address, of Ethernet or of IP.
    pub source: Option<String>,
    pub destination: Option<String>,
    /// Outermost first.
    pub vlans: Vec<u16>,
    /// Outermost first, less the GAL.
    pub labels: Vec<u32>,
}

/// What some bytes start with.
#[derive(Clone, Copy)]
pub(crate) enum Header {
    Ethernet,
    Ppp,
    Cooked,
    CookedV2,
    /// So many bytes that tell nothing, and then the next.
    Skip(usize, &'static Header),
    EtherType,
    Tag,
    Label,
    /// An associated channel header, and whether the GAL announced it.
    Channel(bool),
    Ip,
    Udp,
    Gre,
    Message(Format),
}

impl Header {
    /// By the numbers of tcpdump's list of link types.
    pub fn of_link(link_type: u16) -> Option<Self> {
        Some(match link_type {
            // BSD's loopback.
            0 | 108 => Self::Skip(4, &Self::Ip),
            1 => Self::Ethernet,
            9 | 50 => Self::Ppp,
            101 | 228 | 229 => Self::Ip,
            // Cisco's HDLC.
            104 => Self::Skip(2, &Self::EtherType),
            113 => Self::Cooked,
            219 => Self::Label,
            276 => Self::CookedV2,
            _ => return None,
        })
    }

    fn of_ether_type(ether_type: u16) -> Option<Self> {
        Some(match ether_type {
            CUSTOMER_TAG | SERVICE_TAG | OLD_SERVICE_TAG => Self::Tag,
            MPLS | MPLS_MULTICAST => Self::Label,
            IPV4 | IPV6 => Self::Ip,
            CFM => Self::Message(Format::Y1731),
            BRIDGED => Self::Ethernet,
            _ => return None,
        })
    }

    fn of_port(port: u16) -> Option<Self> {
        match port {
            // Single hop, multihop, and on a member of an aggregate.
            3784 | 4784 | 6784 => Some(Self::Message(Format::Bfd)),
            3503 => Some(Self::Message(Format::Echo)),
            6635 => Some(Self::Label),
            _ => None,
        }
    }

    /// Nothing says what a label carries, so this goes by the first bytes (RFC 4385 section 2).
    fn under_labels(bytes: &[u8]) -> Option<Self> {
        Some(match bytes {
            _ if OAM_ADDRESSES.iter().any(|start| bytes.starts_with(start)) => Self::Ethernet,
            [0x00..=0x0f, ..] => Self::Skip(4, &Self::Ethernet),
            [0x10, 0, ..] => Self::Channel(false),
            [0x45..=0x4f | 0x60..=0x6f, ..] => Self::Ip,
            _ => return None,
        })
    }
}

struct Walk<'a> {
    bytes: &'a [u8],
    envelope: Envelope,
}

/// The message of a frame that starts with `header`, if it has one.
pub(crate) fn find<'a>(
    mut header: Header,
    bytes: &'a [u8],
    channels: &Channels,
) -> Option<(Envelope, Format, &'a [u8])> {
    let mut walk = Walk { bytes, envelope: Envelope::default() };
    for _ in 0..MOST_HEADERS {
        header = match header {
            Header::Message(format) => return Some((walk.envelope, format, walk.bytes)),
            _ => walk.past(header, channels)?,
        };
    }
    None
}

impl Walk<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        Some(*taken)
    }

    fn u16(&mut self) -> Option<u16> {
        self.take().map(u16::from_be_bytes)
    }

    fn skip(&mut self, count: usize) -> Option<()> {
        self.bytes = self.bytes.get(count..)?;
        Some(())
    }

    fn addresses(&mut self, source: impl ToString, destination: impl ToString) {
        (self.envelope.source, self.envelope.destination) =
            (Some(source.to_string()), Some(destination.to_string()));
    }

    /// Reads one header, and says what follows.
    fn past(&mut self, header: Header, channels: &Channels) -> Option<Header> {
        match header {
            Header::Ethernet => {
                let (destination, source) = (Mac(self.take()?), Mac(self.take()?));
                self.addresses(source, destination);
                Some(Header::EtherType)
            }
            Header::EtherType => Header::of_ether_type(self.u16()?),
            Header::Tag => {
                let vlan = self.u16()? & VLAN_ID as u16;
                self.envelope.vlans.push(vlan);
                Some(Header::EtherType)
            }
            Header::Ppp => self.ppp(),
            Header::Cooked => {
                let [_, _, _, _, _, length, address @ .., _, _] = self.take::<{ ethernet::HEADER }>()?;
                self.envelope.source = (length == 6).then(|| Mac(address).to_string());
                Some(Header::EtherType)
            }
            Header::CookedV2 => {
                let (ether_type, [.., length], [address @ .., _, _]) =
                    (self.u16()?, self.take::<10>()?, self.take::<8>()?);
                self.envelope.source = (length == 6).then(|| Mac(address).to_string());
                Header::of_ether_type(ether_type)
            }
            Header::Skip(count, next) => self.skip(count).map(|()| *next),
            Header::Label => self.label(),
            Header::Channel(announced) => {
                let (channel, body) = Channel::parse(self.bytes).ok()?;
                self.bytes = body;
                match channels.format(channel) {
                    Format::Unknown(Channel(PPP_IPV4 | PPP_IPV6)) => Some(Header::Ip),
                    // Without a control word, a customer's address can look like this header.
                    Format::Unknown(_) if !announced => None,
                    format => Some(Header::Message(format)),
                }
            }
            Header::Ip => self.ip(),
            Header::Udp => {
                let (source, destination, length, _) = (self.u16()?, self.u16()?, self.u16()?, self.u16()?);
                self.bytes = self.bytes.get(..usize::from(length).checked_sub(8)?).unwrap_or(self.bytes);
                // Only an echo reply is known by the port that it comes from.
                let reply =
                    || Header::of_port(source).filter(|next| matches!(next, Header::Message(Format::Echo)));
                Header::of_port(destination).or_else(reply)
            }
            Header::Gre => self.gre(),
            Header::Message(_) => None,
        }
    }

    fn ppp(&mut self) -> Option<Header> {
        self.bytes = self.bytes.strip_prefix(&[0xff, 0x03]).unwrap_or(self.bytes);
        let is_compressed = self.bytes.first()? & 1 == 1;
        match if is_compressed { self.take::<1>()?[0].into() } else { self.u16()? } {
            PPP_IPV4 | PPP_IPV6 => Some(Header::Ip),
            0x0281 | 0x0283 => Some(Header::Label),
            _ => None,
        }
    }

    fn label(&mut self) -> Option<Header> {
        let entry = Lse(u32::from_be_bytes(self.take()?));
        let is_gal = entry.label() == Lse::GAL;
        self.envelope.labels.extend((!is_gal).then_some(entry.label()));
        match entry.is_bottom() {
            false => Some(Header::Label),
            true if is_gal => Some(Header::Channel(true)),
            true => Header::under_labels(self.bytes),
        }
    }

    fn ip(&mut self) -> Option<Header> {
        let (protocol, source, destination): (u8, IpAddr, IpAddr) = match self.bytes.first()? >> 4 {
            4 => {
                let [first, .., high, low, _, protocol, _, _] = self.take::<12>()?;
                let addresses = (self.take::<4>()?.into(), self.take::<4>()?.into());
                let is_first_fragment = u16::from_be_bytes([high, low]) & 0x1fff == 0;
                self.skip((usize::from(first & 0x0f) * 4).checked_sub(20).filter(|_| is_first_fragment)?)?;
                (protocol, addresses.0, addresses.1)
            }
            6 => {
                let [.., mut protocol, _] = self.take::<8>()?;
                let addresses = (self.take::<16>()?.into(), self.take::<16>()?.into());
                // An echo request has the router alert among its hop-by-hop options.
                if protocol == 0 {
                    let [next, length] = self.take()?;
                    self.skip(usize::from(length) * 8 + 6)?;
                    protocol = next;
                }
                (protocol, addresses.0, addresses.1)
            }
            _ => return None,
        };
        self.addresses(source, destination);
        match protocol {
            UDP => Some(Header::Udp),
            GRE => Some(Header::Gre),
            _ => None,
        }
    }

    /// Switches send what they mirror in GRE, as ERSPAN.
    fn gre(&mut self) -> Option<Header> {
        let ([flags, _], protocol) = (self.take()?, self.u16()?);
        // A checksum, a key and a sequence number, if their bits are set.
        self.skip(4 * (flags & 0xb0).count_ones() as usize)?;
        match protocol {
            // The first version has neither a sequence number nor a header.
            ERSPAN_II if flags & 0x10 == 0 => Some(Header::Ethernet),
            ERSPAN_II => Some(Header::Skip(8, &Header::Ethernet)),
            ERSPAN_III => {
                let [.., last] = self.take::<12>()?;
                Some(if last & 1 == 1 { Header::Skip(8, &Header::Ethernet) } else { Header::Ethernet })
            }
            _ => Header::of_ether_type(protocol),
        }
    }
}
