//! The veth pair that joins the node's own Linux stack to its bridge, for in-band management.

use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, LinkInfo, LinkMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use switchback_linux::ethtool::prepare_xdp_peer;
use switchback_linux::{InterfaceExt, Netlink};
use switchback_tables::Interface;

use crate::Error;
use crate::error::Context;

/// Makes the pair of `port`, which is the bridge's, and `own`, which is the stack's. A pair from an earlier run
/// is kept, so that its addresses, routes and sessions outlive a restart.
pub fn connect_stack(port: &str, own: &str, address: Option<(Ipv4Addr, u8)>) -> Result<(), Error> {
    let mut netlink = Netlink::open().doing("open a netlink socket")?;
    match (Interface::find(port).is_ok(), Interface::find(own).is_ok()) {
        (true, true) => {}
        (false, false) => {
            let mut pair = named(port);
            let peer = LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(named(own))));
            pair.attributes.push(LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Veth), peer]));
            netlink
                .execute(RouteNetlinkMessage::NewLink(pair), NLM_F_CREATE | NLM_F_EXCL)
                .doing(format_args!("make the management interface {own}"))?;
        }
        (false, true) => return Err(Error::ManagementNameTaken(own.into())),
        (true, false) => return Err(Error::ManagementPortTaken(port.into())),
    }
    prepare_xdp_peer(own).doing(format_args!("set the offloads of {own}"))?;
    let index = Interface::find(own)?.index;
    for index in [Interface::find(port)?.index, index] {
        netlink.set_up(index, true).doing(format_args!("bring the management interface {own} up"))?;
    }
    let Some((address, prefix_length)) = address else { return Ok(()) };
    let mut message = AddressMessage::default();
    (message.header.family, message.header.index, message.header.prefix_len) =
        (AddressFamily::Inet, index, prefix_length);
    message.attributes.push(AddressAttribute::Local(IpAddr::V4(address)));
    netlink
        .execute(RouteNetlinkMessage::NewAddress(message), NLM_F_CREATE | NLM_F_REPLACE)
        .doing(format_args!("give {own} the address {address}"))
}

fn named(name: &str) -> LinkMessage {
    let mut link = LinkMessage::default();
    link.attributes.push(LinkAttribute::IfName(name.into()));
    link
}
