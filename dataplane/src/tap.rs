//! Capturing a port: what its XDP programs see in a ring buffer, and what this process sends on it in a queue.

use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, PoisonError, RwLock};

use aya::maps::{HashMap, HashOfMaps, Map, MapData, RingBuf};
use aya_obj::generated::bpf_map_type::BPF_MAP_TYPE_RINGBUF;
use serde::{Deserialize, Serialize};
use switchback_core::Buffer;
use switchback_core::record::SNAP_LEN;
use switchback_core::tap::{OUTBOUND, is_oam};

use crate::error::Context;
use crate::mailbox::queue::Queue;
use crate::programs::{Programs, map};
use crate::records::Records;
use crate::{Error, monotonic_ns};

const RING_BYTES: u32 = 8 << 20;
/// How many frames from this process can wait, and how many of either kind are taken at once.
const QUEUED: usize = 16_384;
/// Enough of a frame to tell whether it is OAM.
const HEAD: usize = 64;

/// The words of the core's `Tap`: whether it takes only OAM, and how many frames it has missed.
type Taps<T> = HashMap<T, u32, [u64; 2]>;
type Rings<'a> = HashOfMaps<&'a mut MapData, u32, RingBuf<MapData>>;

/// Every socket of the process that sends looks here, so that none needs to be told of a capture.
static OUTLETS: RwLock<Vec<Arc<Outlet>>> = RwLock::new(Vec::new());
static ANY_OUTLET: AtomicBool = AtomicBool::new(false);

/// A frame that a port received or sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tapped {
    /// As [`monotonic_ns`] gives it.
    pub time: u64,
    pub outbound: bool,
    /// Its whole length, of which `bytes` may be only the start.
    pub len: u32,
    pub bytes: Vec<u8>,
}

/// Where the frames go that this process sends on a captured interface.
pub(crate) struct Outlet {
    ifindex: u32,
    only_oam: bool,
    frames: Queue<Tapped>,
    missed: AtomicU64,
}

impl Outlet {
    /// That of an interface, if it is being captured. It never blocks.
    #[inline]
    pub fn of(ifindex: u32) -> Option<Arc<Self>> {
        if !ANY_OUTLET.load(Relaxed) {
            return None;
        }
        OUTLETS.try_read().ok()?.iter().find(|outlet| outlet.ifindex == ifindex).cloned()
    }

    /// Copies a frame that is about to be sent.
    #[cold]
    pub fn copy(&self, frame: &[u8]) {
        let (mut head, size) = ([0; HEAD], frame.len().min(HEAD));
        head[..size].copy_from_slice(&frame[..size]);
        if self.only_oam && is_oam(&mut Buffer::new(&mut head, size)) != Ok(true) {
            return;
        }
        let (len, bytes) = (frame.len() as u32, frame[..frame.len().min(SNAP_LEN)].into());
        if self.frames.push(Tapped { time: monotonic_ns(), outbound: true, len, bytes }).is_err() {
            self.missed.fetch_add(1, Relaxed);
        }
    }
}

fn change_outlets(change: impl FnOnce(&mut Vec<Arc<Outlet>>)) {
    let mut outlets = OUTLETS.write().unwrap_or_else(PoisonError::into_inner);
    change(&mut outlets);
    ANY_OUTLET.store(!outlets.is_empty(), Relaxed);
}

/// The reader of one port's capture.
pub struct Tap {
    records: Records,
    taps: Taps<MapData>,
    outlet: Arc<Outlet>,
    missed_by_xdp: u64,
}

impl Tap {
    pub(crate) fn open(programs: &mut Programs, ifindex: u32, only_oam: bool) -> Result<Self, Error> {
        let what = "start a capture";
        let shape = aya_obj::Map::new_from_params(BPF_MAP_TYPE_RINGBUF as u32, 0, 0, RING_BYTES, 0);
        let ring =
            MapData::create(shape, "tap", None).and_then(|ring| Map::RingBuf(ring).try_into()).doing(what)?;
        let Some(Map::HashMap(taps)) = programs.object.map("taps") else {
            return Err(Error("the XDP programs have no map `taps`".into()));
        };
        let taps = MapData::from_fd(taps.fd().as_fd().try_clone_to_owned().doing(what)?);
        let mut taps: Taps<MapData> = taps.and_then(|taps| Map::HashMap(taps).try_into()).doing(what)?;
        taps.insert(ifindex, [only_oam.into(), 0], 0).doing(what)?;
        map::<Rings>(&mut programs.object, "tap_rings")?.insert(ifindex, &ring, 0).doing(what)?;
        let outlet = Arc::new(Outlet { ifindex, only_oam, frames: Queue::new(QUEUED), missed: 0.into() });
        change_outlets(|outlets| outlets.push(outlet.clone()));
        Ok(Self { records: Records(ring), taps, outlet, missed_by_xdp: 0 })
    }

    /// Has no more frames copied. Those that have been can still be read.
    pub(crate) fn close(&mut self, programs: &mut Programs) -> Result<(), Error> {
        let (ifindex, what) = (self.ifindex(), "stop a capture");
        change_outlets(|outlets| outlets.retain(|outlet| outlet.ifindex != ifindex));
        // This waits for the programs that are using the ring.
        map::<Rings>(&mut programs.object, "tap_rings")?.remove(&ifindex).doing(what)?;
        self.missed();
        self.taps.remove(&ifindex).doing(what)
    }

    pub fn ifindex(&self) -> u32 {
        self.outlet.ifindex
    }

    /// The next of the frames that are waiting, oldest first.
    pub fn frames(&mut self) -> Vec<Tapped> {
        let by_xdp = self.records.by_ref().take(QUEUED).map(|(header, bytes)| Tapped {
            time: header.time,
            outbound: header.place == OUTBOUND,
            len: header.len,
            bytes,
        });
        let mut frames: Vec<_> =
            by_xdp.chain(std::iter::from_fn(|| self.outlet.frames.pop()).take(QUEUED)).collect();
        frames.sort_by_key(|frame| frame.time);
        frames
    }

    /// How many frames have come faster than they were read.
    pub fn missed(&mut self) -> u64 {
        self.missed_by_xdp =
            self.taps.get(&self.ifindex(), 0).map_or(self.missed_by_xdp, |[_, missed]| missed);
        self.missed_by_xdp + self.outlet.missed.load(Relaxed)
    }
}
