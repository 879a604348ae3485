//! A port that sends or receives test load by AF_XDP.

use std::os::fd::AsRawFd;
use std::time::Duration;

use aya::maps::XskMap;
use aya::programs::XdpMode;
use aya::{Ebpf, EbpfLoader};
use nix::poll::{PollFd, PollFlags, ppoll};
use switchback_engine::bpf::{map, program};
use switchback_engine::xsk::{BATCH, Queue, UmemPool};
use switchback_linux::syscall::get_option;
use switchback_linux::{Context, Device, InterfaceExt, Transmitter, os_error};
use switchback_tables::Interface;
use xsk_rs::FrameDesc;

use crate::{Error, RECEIVE_RING};

/// Turns offloads on again when dropped.
struct Offloads {
    device: Device,
    turned_off: Vec<String>,
}

impl Drop for Offloads {
    fn drop(&mut self) {
        // It fails if the interface is gone, when there is nothing to restore.
        let _ = self.device.set_features(true, |name| self.turned_off.iter().any(|off| off == name));
    }
}

/// An interface with a socket on every queue. Dropping it leaves the interface as it was found.
pub struct LoadPort {
    pub interface: Interface,
    object: Ebpf,
    /// One for each queue, since the kernel's memory grows with the square of the queues that share a pool.
    pools: Vec<UmemPool>,
    device: Device,
    promiscuous: Transmitter,
    _offloads: Offloads,
}

impl LoadPort {
    /// Opens an interface of the calling thread's namespace. Afterwards any thread may use it.
    pub fn open(interface: &Interface) -> Result<Self, Error> {
        let name = &interface.name;
        let device = || Device::open(name).doing(format_args!("open interface {name}"));
        let bytes = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/load"));
        let mut object = EbpfLoader::new().btf(None).load(bytes).doing("load the meter's program")?;
        let turned_off = device()?.turn_off_hiding();
        let turned_off = turned_off.doing(format_args!("turn off VLAN and receive offloads on {name}"))?;
        let offloads = Offloads { device: device()?, turned_off };

        // Most drivers need a program for zero-copy, even to send.
        let meter = program(&mut object, "meter")?;
        let refusal = meter.attach_to_if_index(interface.index, XdpMode::Driver).err();
        if let Some(refusal) = &refusal {
            if matches!(os_error(refusal), Some(libc::EBUSY | libc::EEXIST)) {
                return Err(Error::InterfaceInUse(name.clone()));
            }
            meter
                .attach_to_if_index(interface.index, XdpMode::Skb)
                .doing(format_args!("attach XDP to interface {name}"))?;
        }
        // virtio-net adds queues for a program.
        let interface = &Interface::find(name)?;
        let open = |queue| UmemPool::open(&[(interface, queue)], Some(RECEIVE_RING), refusal.is_none());
        Ok(Self {
            pools: (0..interface.queues).map(open).collect::<Result<_, _>>()?,
            interface: interface.clone(),
            object,
            device: device()?,
            promiscuous: Transmitter::open().doing("open a packet socket")?,
            _offloads: offloads,
        })
    }

    /// From now on labelled frames and test frames come to [`Self::receive`], whatever their address.
    pub fn listen(&mut self) -> Result<(), Error> {
        let mut sockets = map::<XskMap<_>>(&mut self.object, "sockets")?;
        for queue in self.pools.iter().flat_map(|pool| &pool.queues) {
            sockets.set(queue.number, queue.socket().as_raw_fd(), 0).doing("register an AF_XDP socket")?;
        }
        let Interface { name, index, .. } = &self.interface;
        Ok(self.promiscuous.promiscuous(*index).doing(format_args!("make {name} promiscuous"))?)
    }

    fn queues(&self) -> impl Iterator<Item = &Queue> {
        self.pools.iter().flat_map(|pool| &pool.queues)
    }

    pub fn has_carrier(&self) -> bool {
        self.device.carrier()
    }

    /// Holds a frame for [`Self::flush`], and says whether the queue had room.
    pub fn send(&mut self, queue: usize, frame: &[u8]) -> bool {
        self.pools[queue].send_copy(0, frame)
    }

    /// Sends what is held. Returns how many frames the driver refused.
    pub fn flush(&mut self) -> u64 {
        self.pools.iter_mut().map(UmemPool::flush).sum()
    }

    /// Whether frames are still with the driver.
    pub fn is_sending(&self) -> bool {
        self.queues().any(Queue::is_sending)
    }

    /// Gives `take` a batch from each queue, and says how many buffers that was. The kernel gets them back at the
    /// next [`Self::flush`].
    pub fn receive(&mut self, mut take: impl FnMut(&[u8])) -> usize {
        let (mut batch, mut total) = ([FrameDesc::default(); BATCH], 0);
        for UmemPool { umem, queues, free, .. } in &mut self.pools {
            let queue = &mut queues[0];
            let received = queue.receive(&mut batch);
            for descriptor in &batch[..received] {
                // SAFETY: the buffer came from the receive ring, so it is this thread's.
                let data = unsafe { umem.data(descriptor) };
                if descriptor.has_more_frames() || !queue.partial.is_empty() {
                    queue.partial.extend_from_slice(data.contents());
                    if !descriptor.has_more_frames() {
                        take(&queue.partial);
                        queue.partial.clear();
                    }
                } else {
                    take(data.contents());
                }
            }
            free.extend(&batch[..received]);
            total += received;
        }
        total
    }

    /// Sleeps until a frame arrives, or for `timeout`.
    pub fn wait(&self, timeout: Duration) {
        let sockets = self.queues().map(|queue| PollFd::new(queue.socket(), PollFlags::POLLIN));
        // A signal only cuts the sleep short.
        let _ = ppoll(&mut sockets.collect::<Vec<_>>(), Some(timeout.into()), None);
    }

    /// How many frames have arrived while there was no room for them.
    pub fn overflows(&self) -> u64 {
        let statistics = self.queues().filter_map(|queue| {
            // SAFETY: the statistics are integers.
            unsafe { get_option::<libc::xdp_statistics>(queue.socket(), libc::SOL_XDP, libc::XDP_STATISTICS) }
                .ok()
        });
        statistics.map(|statistics| statistics.rx_dropped + statistics.rx_ring_full).sum()
    }
}
