//! Deleting the IPv6 addresses and routes that an interface has from router advertisements.

use std::io;
use std::net::{IpAddr, Ipv6Addr};

use netlink_packet_route::AddressFamily::Inet6;
use netlink_packet_route::RouteNetlinkMessage::{
    self, DelAddress, DelRoute, GetAddress, GetRoute, NewAddress, NewRoute,
};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage, AddressProtocol};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteProtocol};

use crate::netlink::Netlink;

pub fn flush(ifindex: u32) -> io::Result<()> {
    let from_router = AddressAttribute::Protocol(AddressProtocol::RouterAnnouncement);
    // Temporary addresses go with the address that they were made from.
    let (learned, kept): (Vec<_>, Vec<_>) =
        addresses(ifindex)?.into_iter().partition(|address| address.attributes.contains(&from_router));
    learned.into_iter().map(DelAddress).try_for_each(delete)?;

    let mut learned = routes(ifindex, RouteFlags::empty())?;
    learned.retain(|route| route.header.protocol == RouteProtocol::Ra);
    // An advertised prefix's route has the protocol `kernel`, and only this flag tells it from an address's own.
    let prefixes = routes(ifindex, RouteFlags::Prefix)?;
    let is_needed = |route: &RouteMessage| kept.iter().any(|address| is_subnet_of(route, address));
    learned.extend(prefixes.into_iter().filter(|route| !is_needed(route)));
    for mut route in learned {
        // The kernel refuses the flags that it reports.
        route.header.flags = RouteFlags::empty();
        delete(DelRoute(route))?;
    }
    Ok(())
}

fn delete(message: RouteNetlinkMessage) -> io::Result<()> {
    match Netlink::open()?.execute(message, 0) {
        // It has expired meanwhile.
        Err(error) if matches!(error.raw_os_error(), Some(libc::ESRCH | libc::EADDRNOTAVAIL)) => Ok(()),
        outcome => outcome,
    }
}

fn addresses(ifindex: u32) -> io::Result<Vec<AddressMessage>> {
    let mut request = AddressMessage::default();
    request.header.family = Inet6;
    let own = |message| match message {
        NewAddress(address) if address.header.index == ifindex => Some(address),
        _ => None,
    };
    Ok(Netlink::dump(GetAddress(request))?.into_iter().filter_map(own).collect())
}

fn routes(ifindex: u32, flags: RouteFlags) -> io::Result<Vec<RouteMessage>> {
    let mut request = RouteMessage::default();
    (request.header.address_family, request.header.flags) = (Inet6, flags);
    let own = |message| match message {
        // A kernel without IPv6 answers with the routes of every other family.
        NewRoute(route) if route.header.address_family == Inet6 => {
            route.attributes.contains(&RouteAttribute::Oif(ifindex)).then_some(route)
        }
        _ => None,
    };
    Ok(Netlink::dump(GetRoute(request))?.into_iter().filter_map(own).collect())
}

/// Whether a permanent address shares the route, as one does that was added after the advertisement.
fn is_subnet_of(route: &RouteMessage, address: &AddressMessage) -> bool {
    let length = address.header.prefix_len;
    let mask = !u128::MAX.checked_shr(length.into()).unwrap_or(0);
    let is_destination = |attribute: &AddressAttribute| {
        let AddressAttribute::Address(IpAddr::V6(own)) = attribute else { return false };
        let subnet = RouteAddress::Inet6(Ipv6Addr::from_bits(own.to_bits() & mask));
        route.attributes.contains(&RouteAttribute::Destination(subnet))
    };
    address.header.flags.contains(AddressHeaderFlags::Permanent)
        && route.header.destination_prefix_length == length
        && address.attributes.iter().any(is_destination)
}
