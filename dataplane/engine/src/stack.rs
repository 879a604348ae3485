//! The veth pair that joins the node's own Linux stack to its bridge, for in-band management.

use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelAddress, GetAddress, NewAddress};
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressProtocol};
use switchback_linux::ethtool::prepare_xdp_peer;
use switchback_linux::{InterfaceExt, Link, Netlink};
use switchback_tables::Interface;

use crate::Error;
use crate::error::Context;

/// Tells the address that the node has given the interface from an operator's.
const OURS: AddressAttribute = AddressAttribute::Protocol(AddressProtocol::Other(0x5b));

/// An address and the length of its prefix.
type Subnet = (Ipv4Addr, u8);

/// Makes or mends the pair of `port`, which is the bridge's, and `own`, which is the stack's. A pair from an earlier run
/// is kept, so that its addresses, routes and sessions outlive a restart.
/// `former` is the address that the last configuration had.
pub fn connect_stack(
    port: &str,
    own: &str,
    address: Option<Subnet>,
    former: Option<Subnet>,
) -> Result<(), Error> {
    let mut netlink = Netlink::open().doing("open a netlink socket")?;
    match (Interface::find(port).is_ok(), Interface::find(own).is_ok()) {
        (true, true) => {}
        (false, false) => {
            netlink.add_veth([port, own], 1).doing(format_args!("make the management interface {own}"))?
        }
        (false, true) => return Err(Error::ManagementNameTaken(own.into())),
        (true, false) => return Err(Error::ManagementPortTaken(port.into())),
    }
    prepare_xdp_peer(own).doing(format_args!("set the offloads of {own}"))?;
    let index = Interface::find(own)?.index;
    for index in [Interface::find(port)?.index, index] {
        if !Link::of(index).is_ok_and(|link| link.is_up) {
            netlink.set_up(index, true).doing(format_args!("bring the management interface {own} up"))?;
        }
    }
    set_address(&mut netlink, index, address, former).doing(format_args!("set the address of {own}"))
}

/// Removes the pair, if there is one.
pub fn disconnect_stack(port: &str) {
    // It fails only if there is none.
    let _ = Netlink::open().and_then(|mut netlink| netlink.delete(port));
}

fn set_address(
    netlink: &mut Netlink,
    index: u32,
    wanted: Option<Subnet>,
    former: Option<Subnet>,
) -> std::io::Result<()> {
    let mut message = AddressMessage::default();
    message.header.family = AddressFamily::Inet;
    let is = |found: &AddressMessage, subnet: Option<Subnet>| {
        subnet.is_some_and(|(address, length)| {
            found.header.prefix_len == length
                && found.attributes.contains(&AddressAttribute::Local(IpAddr::V4(address)))
        })
    };
    let mut is_set = false;
    for found in Netlink::dump(GetAddress(message.clone()))? {
        match found {
            NewAddress(found) if found.header.index != index => {}
            NewAddress(found) if is(&found, wanted) => is_set = true,
            NewAddress(found) if found.attributes.contains(&OURS) || is(&found, former) => {
                netlink.execute(DelAddress(found), 0)?;
                // Deleting a primary address takes the others of its subnet along.
                return set_address(netlink, index, wanted, former);
            }
            _ => {}
        }
    }
    let Some((address, length)) = wanted.filter(|_| !is_set) else { return Ok(()) };
    (message.header.index, message.header.prefix_len) = (index, length);
    message.attributes = vec![AddressAttribute::Local(IpAddr::V4(address)), OURS];
    netlink.execute(NewAddress(message), NLM_F_CREATE | NLM_F_REPLACE)
}
