//! Loading a node's XDP programs, attaching them, and filling the maps that they redirect through.

use std::os::fd::AsRawFd;

use aya::maps::{ArrayOfMaps, DevMap, Map, MapData, XskMap};
use aya::programs::{ProgramFd, Xdp, xdp::XdpLink};
use aya::{Ebpf, EbpfLoader};
use switchback_core::interface::{InterfaceId, MAX_INTERFACES, MAX_QUEUES, Role};

use crate::error::{Context, os_error};
use crate::tables::Sizes;
use crate::{Error, Interface};

/// Where the programs run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpMode {
    /// In the driver.
    Native,
    /// In the kernel's stack, for a driver without XDP: several times slower.
    Generic,
}

/// The program that takes a role's frames, and the one that finishes copies that leave by such an interface.
const fn programs_of(role: Role) -> (&'static str, &'static str) {
    match role {
        Role::Network => ("network", "network_egress"),
        Role::Customer => ("customer", "network_egress"),
        Role::Bridge => ("bridge", "bridge_egress"),
    }
}

/// The XDP program `name`, verified and loaded on first use.
pub fn program<'a>(object: &'a mut Ebpf, name: &str) -> Result<&'a mut Xdp, Error> {
    let program =
        object.program_mut(name).ok_or_else(|| Error(format!("there is no XDP program `{name}`")))?;
    let program: &mut Xdp = program.try_into().doing(format_args!("use the XDP program `{name}`"))?;
    if program.fd().is_err() {
        program.load().doing(format_args!("load the XDP program `{name}` (Linux 6.1 or later is needed)"))?;
    }
    Ok(program)
}

/// The map `name`, as the type that the caller needs.
pub fn map<'a, M>(object: &'a mut Ebpf, name: &str) -> Result<M, Error>
where
    M: TryFrom<&'a mut Map, Error = aya::maps::MapError>,
{
    let map = object.map_mut(name).ok_or_else(|| Error(format!("the XDP programs have no map `{name}`")))?;
    M::try_from(map).doing(format_args!("use the map `{name}`"))
}

/// The programs and their maps. Dropping it detaches them.
pub struct Programs {
    pub object: Ebpf,
    links: Vec<XdpLink>,
}

impl Programs {
    pub fn load(sizes: &Sizes, interfaces: usize, workers_forward: bool) -> Result<Self, Error> {
        let workers_forward = u8::from(workers_forward);
        let mut loader = EbpfLoader::new();
        // Nothing here is relocated against the kernel's types, and reading them takes longer than all the rest.
        loader.btf(None);
        loader.override_global("WORKERS_FORWARD", &workers_forward, true);
        loader.override_global("COUNTERS_PER_LANE", &sizes.counters_per_lane, true);
        let sockets = interfaces.max(1) as u32 * MAX_QUEUES;
        for (name, size) in sizes.by_name().chain([("data_sockets", sockets), ("control_sockets", sockets)]) {
            loader.map_max_entries(name, size);
        }
        let object = loader.load(aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/node")));
        Ok(Self { object: object.doing("create the BPF maps")?, links: Vec::new() })
    }

    pub fn add_sockets(
        &mut self,
        key: u32,
        data: &impl AsRawFd,
        control: &impl AsRawFd,
    ) -> Result<(), Error> {
        for (name, socket) in [("data_sockets", data.as_raw_fd()), ("control_sockets", control.as_raw_fd())] {
            map::<XskMap<_>>(&mut self.object, name)?
                .set(key, socket, 0)
                .doing("register an AF_XDP socket")?;
        }
        Ok(())
    }

    /// Attaches to every interface in the `wanted` mode, or with none natively if all of them can. A frame
    /// can't be redirected from a native port to one that isn't, so the mode is the whole node's.
    pub fn attach(
        &mut self,
        interfaces: &[(Interface, Role)],
        wanted: Option<XdpMode>,
    ) -> Result<XdpMode, Error> {
        let mode = wanted.unwrap_or(XdpMode::Native);
        let flag = match mode {
            XdpMode::Native => aya::programs::XdpMode::Driver,
            XdpMode::Generic => aya::programs::XdpMode::Skb,
        };
        for (interface, role) in interfaces {
            let (name, mtu) = (&interface.name, interface.mtu);
            let program = program(&mut self.object, programs_of(*role).0)?;
            let error = match program
                .attach_to_if_index(interface.index, flag)
                .and_then(|id| program.take_link(id))
            {
                Ok(link) => {
                    self.links.push(link);
                    continue;
                }
                Err(error) => error,
            };
            if matches!(os_error(&error), Some(libc::EBUSY | libc::EEXIST)) {
                return Err(Error(format!(
                    "interface {name} already has an XDP program; stop the node that uses it, or run: ip link set {name} xdp off"
                )));
            }
            let failure = Err(error).doing(format_args!("attach XDP to interface {name} at MTU {mtu}"));
            let (None, Err(error)) = (wanted, &failure) else {
                return failure;
            };
            tracing::warn!("{error}; falling back to generic XDP, which is several times slower");
            self.links.clear();
            return self.attach(interfaces, Some(XdpMode::Generic));
        }
        Ok(mode)
    }

    /// Lets the programs send to every interface, and copy to each of `port_sets`, which count from 1.
    pub fn open_exits(
        &mut self,
        interfaces: &[(Interface, Role)],
        port_sets: &[Vec<InterfaceId>],
    ) -> Result<(), Error> {
        // The kernel runs one egress program on a whole batch, so all of an interface's entries carry the same.
        let mut exits: Vec<(u32, Option<ProgramFd>)> = Vec::new();
        for (position, (interface, role)) in interfaces.iter().enumerate() {
            let mut egress = None;
            if port_sets.iter().flatten().any(|member| member.index() == position) {
                let program = program(&mut self.object, programs_of(*role).1)?;
                egress = Some(program.fd().doing("use a program")?.try_clone().doing("use a program")?);
            }
            exits.push((interface.index, egress));
        }

        let mut all = map::<DevMap<_>>(&mut self.object, "interfaces")?;
        for (position, (ifindex, egress)) in exits.iter().enumerate() {
            all.set(position as u32, *ifindex, egress.as_ref(), 0).doing("register an interface")?;
        }
        for (number, members) in (1..).zip(port_sets) {
            let mut set = new_devmap()?;
            for (position, member) in (0..).zip(members) {
                let (ifindex, egress) = &exits[member.index()];
                set.set(position, *ifindex, egress.as_ref(), 0).doing("fill a port set")?;
            }
            let mut sets = map::<ArrayOfMaps<_, DevMap<MapData>>>(&mut self.object, "port_sets")?;
            sets.set(number, &set, 0).doing("register a port set")?;
        }
        Ok(())
    }

    pub fn detach(&mut self) {
        self.links.clear();
    }
}

fn new_devmap() -> Result<DevMap<MapData>, Error> {
    use aya_obj::generated::{bpf_devmap_val, bpf_map_type::BPF_MAP_TYPE_DEVMAP};
    let value = size_of::<bpf_devmap_val>() as u32;
    let shape = aya_obj::Map::new_from_params(BPF_MAP_TYPE_DEVMAP as u32, 4, value, MAX_INTERFACES as u32, 0);
    MapData::create(shape, "port_set", None)
        .and_then(|map| Map::DevMap(map).try_into())
        .doing("create a port set")
}
