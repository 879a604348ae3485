//! Which user of this machine is at the other end of a loopback connection, by sock_diag(7).

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use netlink_packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_sock_diag::SockDiagMessage;
use netlink_packet_sock_diag::constants::{
    AF_INET, AF_INET6, IPPROTO_TCP, TCP_ESTABLISHED, TCP_FIN_WAIT1, TCP_FIN_WAIT2,
};
use netlink_packet_sock_diag::inet::{ExtensionFlags, InetRequest, InetResponseHeader, SocketId, StateFlags};
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};
use tokio::net::TcpStream;

/// The loopback interface's index in every namespace. It finds a client that is bound to that interface too.
const LOOPBACK: u32 = 1;
const NO_COOKIE: [u8; 8] = [0xff; 8];

/// The user who made the client's socket. It is an error if the client has closed it, or isn't on this machine.
pub fn uid(connection: &TcpStream) -> io::Result<u32> {
    let found = look_up(connection.peer_addr()?, connection.local_addr()?)?;
    // The kernel falls back on a socket that listens at the client's address, and says that root has a closed one.
    let is_open = [TCP_ESTABLISHED, TCP_FIN_WAIT1, TCP_FIN_WAIT2].contains(&found.state) && found.inode != 0;
    // After a reset, another user's connection may have the same addresses.
    if is_open && connection.peer_addr().is_ok() {
        Ok(found.uid)
    } else {
        Err(io::ErrorKind::NotConnected.into())
    }
}

fn look_up(client: SocketAddr, server: SocketAddr) -> io::Result<InetResponseHeader> {
    // An IPv6 socket with mapped addresses is found among those of IPv4.
    let (source_address, destination_address) = (client.ip().to_canonical(), server.ip().to_canonical());
    let mut request = NetlinkMessage::from(SockDiagMessage::InetRequest(InetRequest {
        family: if source_address.is_ipv4() { AF_INET } else { AF_INET6 },
        protocol: IPPROTO_TCP,
        extensions: ExtensionFlags::empty(),
        states: StateFlags::all(),
        socket_id: SocketId {
            source_address,
            source_port: client.port(),
            destination_address,
            destination_port: server.port(),
            interface_id: LOOPBACK,
            cookie: NO_COOKIE,
        },
    }));
    request.header.flags = NLM_F_REQUEST;
    request.finalize();
    let mut bytes = [0; 4096];
    request.serialize(&mut bytes[..request.buffer_len()]);

    let kernel =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkSockDiag)?;
    send(kernel.as_raw_fd(), &bytes[..request.buffer_len()], MsgFlags::empty())?;
    // The kernel has answered by the time that `send` returns.
    let length = recv(kernel.as_raw_fd(), &mut bytes, MsgFlags::MSG_DONTWAIT)?;
    match NetlinkMessage::deserialize(&bytes[..length]).map_err(io::Error::other)?.payload {
        NetlinkPayload::InnerMessage(SockDiagMessage::InetResponse(response)) => Ok(response.header),
        NetlinkPayload::Error(error) => Err(error.to_io()),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::net::{self, Shutdown, TcpListener};

    use super::*;

    /// What `uid` says of a client at `to`, after `then` has had the client's socket.
    fn owner<T>(to: &str, then: impl FnOnce(net::TcpStream, &mut net::TcpStream) -> T) -> Option<u32> {
        let listener = TcpListener::bind(("127.0.0.1", 0)).unwrap();
        let client = net::TcpStream::connect((to, listener.local_addr().unwrap().port())).unwrap();
        let mut server = listener.accept().unwrap().0;
        let _kept = then(client, &mut server);
        server.set_nonblocking(true).unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        runtime.block_on(async { uid(&TcpStream::from_std(server).unwrap()).ok() })
    }

    #[test]
    fn a_client_is_known_while_its_socket_is_open_and_is_nobody_afterwards() {
        let own = Some(nix::unistd::geteuid().as_raw());
        for to in ["127.0.0.1", "::ffff:127.0.0.1"] {
            assert_eq!(owner(to, |client, _| client), own, "{to}");
            let half_closed =
                |client: net::TcpStream, _: &mut _| client.shutdown(Shutdown::Write).map(|()| client);
            assert_eq!(owner(to, half_closed), own, "{to}");
            let closed = |client, server: &mut net::TcpStream| {
                drop(client);
                assert_eq!(server.read(&mut [0]).unwrap(), 0);
            };
            assert_eq!(owner(to, closed), None, "{to}");
        }
    }
}
