//! Looking at the far end of a veth, which is usually in another network namespace. Nothing there is changed.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::nsid::{NsidAttribute, NsidMessage};
use nix::sched::{CloneFlags, setns};

use crate::netdev::XdpFeatures;
use crate::{Device, Link, Netlink};

/// How long a namespace that wasn't found isn't searched for again.
const SEARCH_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FarEnd {
    pub has_native_xdp: bool,
    pub has_generic_xdp: bool,
    /// It takes what XDP redirects to it, since it has XDP or GRO. `None` before Linux 6.3.
    pub takes_redirects: Option<bool>,
    /// `None` without CAP_SYS_ADMIN, or if its namespace can't be found.
    pub offloads: Option<FarOffloads>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FarOffloads {
    pub has_gro: bool,
    /// It sends whole frames: it leaves no checksum, segmentation or VLAN tag to the receiver.
    pub finishes_frames: bool,
}

/// Remembers the path of each namespace by its ID. A descriptor would keep a container's namespace alive.
#[derive(Default)]
pub struct FarEnds(HashMap<i32, Result<PathBuf, Instant>>);

impl FarEnds {
    /// The far end of the veth with this index. Its offloads are read only if `wants_offloads` says that they matter.
    pub fn of(&mut self, index: u32, wants_offloads: impl FnOnce(&FarEnd) -> bool) -> FarEnd {
        let Ok(near) = Link::of(index) else { return FarEnd::default() };
        let Ok(far) = Link::in_namespace(near.peer_index, near.peer_namespace) else {
            return FarEnd::default();
        };
        let mut end = FarEnd {
            has_native_xdp: far.xdp.is_some_and(|xdp| xdp.is_native),
            has_generic_xdp: far.xdp.is_some_and(|xdp| !xdp.is_native),
            takes_redirects: XdpFeatures::of(index).map(|features| features.sends),
            offloads: None,
        };
        if wants_offloads(&end) {
            end.offloads = self.offloads(&far.name, near.peer_namespace);
        }
        end
    }

    fn offloads(&mut self, name: &str, namespace: Option<i32>) -> Option<FarOffloads> {
        let device = match namespace {
            None => Device::open(name).ok()?,
            Some(id) => {
                let namespace = self.open(id)?;
                let inside =
                    || setns(namespace, CloneFlags::CLONE_NEWNET).ok().and_then(|()| Device::open(name).ok());
                std::thread::scope(|scope| scope.spawn(inside).join()).ok()??
            }
        };
        let features = device.features().ok()?;
        Some(FarOffloads {
            has_gro: features.iter().any(|feature| feature.on && feature.name == "rx-gro"),
            finishes_frames: !features.iter().any(|feature| feature.on && feature.defers()),
        })
    }

    fn open(&mut self, id: i32) -> Option<File> {
        match self.0.get(&id) {
            Some(Ok(path)) if let Some(namespace) = open_if(path, id) => return Some(namespace),
            Some(Err(searched)) if searched.elapsed() < SEARCH_INTERVAL => return None,
            _ => {}
        }
        let entries = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut paths = entries("/run/netns").chain(entries("/proc").map(|process| process.join("ns/net")));
        let (path, namespace) = paths.find_map(|path| open_if(&path, id).map(|file| (path, file))).unzip();
        self.0.insert(id, path.ok_or_else(Instant::now));
        namespace
    }
}

/// The namespace at `path`, if this one knows it by `id`.
fn open_if(path: &Path, id: i32) -> Option<File> {
    let namespace = File::open(path).ok()?;
    let mut request = NsidMessage::default();
    request.attributes.push(NsidAttribute::Fd(namespace.as_raw_fd() as u32));
    match Netlink::open().and_then(|netlink| netlink.get(RouteNetlinkMessage::GetNsId(request))).ok()?? {
        RouteNetlinkMessage::NewNsId(answer) => {
            answer.attributes.contains(&NsidAttribute::Id(id)).then_some(namespace)
        }
        _ => None,
    }
}
