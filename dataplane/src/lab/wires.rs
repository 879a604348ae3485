//! The lab's wire program. Its interfaces keep it alive, so it needs neither a pin nor a process.

use std::io;
use std::os::fd::AsFd;

use aya::maps::{HashMap, Map, MapData, RingBuf};
use aya::programs::Xdp;
use aya::{EbpfLoader, Pod, include_bytes_aligned};
use switchback_core::wire::{CaptureHeader, Fibre};

use super::Interfaces;

const FIBRES: &str = "FIBRES";
const CAPTURE: &str = "CAPTURE";

/// The kernel's ids of one lab's maps.
pub type WireMaps = [u32; 2];

#[repr(transparent)]
#[derive(Clone, Copy, Default)]
struct Entry(Fibre);

// SAFETY: a `Fibre` is integers without padding.
unsafe impl Pod for Entry {}

/// The fibres of a lab's wires, by the interface that frames enter at.
pub struct Wires(HashMap<MapData, u32, Entry>);

fn find_map(id: u32, name: &str) -> io::Result<Map> {
    let is_named = |map: &MapData| map.info().is_ok_and(|info| info.name_as_str() == Some(name));
    let map = MapData::from_id(id).ok().filter(is_named);
    Map::from_map_data(map.ok_or_else(|| io::Error::other("the lab's wires are gone"))?)
        .map_err(io::Error::other)
}

impl Wires {
    /// Loads the program onto interfaces. It drops their frames until they are joined.
    pub fn attach(interfaces: &mut Interfaces, indices: &[u32]) -> io::Result<WireMaps> {
        let object = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/wire"));
        let entries = indices.len().max(1) as u32;
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .map_max_entries(FIBRES, entries)
            .load(object)
            .map_err(io::Error::other)?;
        let program = ebpf.program_mut("wire").expect("the object holds it");
        let program: &mut Xdp = program.try_into().map_err(io::Error::other)?;
        program.load().map_err(io::Error::other)?;
        for &index in indices {
            interfaces.attach(index, program.fd().map_err(io::Error::other)?.as_fd())?;
        }
        let id = |name| match ebpf.map(name) {
            Some(Map::HashMap(map) | Map::RingBuf(map)) => Ok(map.info().map_err(io::Error::other)?.id()),
            _ => Err(io::Error::other(format!("the wire program has no map {name}"))),
        };
        Ok([id(FIBRES)?, id(CAPTURE)?])
    }

    pub fn open([fibres, _]: WireMaps) -> io::Result<Self> {
        Ok(Self(find_map(fibres, FIBRES)?.try_into().map_err(io::Error::other)?))
    }

    fn fibres(&self) -> io::Result<Vec<(u32, Entry)>> {
        self.0.iter().collect::<Result<_, _>>().map_err(io::Error::other)
    }

    /// Sends what enters at `ingress` out of `egress`, but for a share, from 0 to 1, that is lost.
    pub fn join(&mut self, ingress: u32, egress: u32, loss: f64) -> io::Result<()> {
        let Entry(old) = self.0.get(&ingress, 0).unwrap_or_default();
        let egress = if loss < 1.0 { egress } else { 0 };
        let fibre = Fibre { egress, loss: (loss * f64::from(u32::MAX)) as u32, ..old };
        self.0.insert(ingress, Entry(fibre), 0).map_err(io::Error::other)
    }

    /// Copies to the [`WireTap`] what enters at these interfaces, and nothing else.
    pub fn tap_only(&mut self, ingresses: &[u32]) -> io::Result<()> {
        self.fibres()?.into_iter().try_for_each(|(ingress, Entry(old))| {
            let fibre = Fibre { tapped: ingresses.contains(&ingress).into(), missed: 0, ..old };
            self.0.insert(ingress, Entry(fibre), 0).map_err(io::Error::other)
        })
    }

    /// How many copies found no room since [`Self::tap_only`].
    pub fn missed(&self) -> io::Result<u64> {
        Ok(self.fibres()?.iter().map(|(_, Entry(fibre))| u64::from(fibre.missed)).sum())
    }
}

/// The reader of the frames that the wires copy. There may be only one.
pub struct WireTap(RingBuf<MapData>);

impl WireTap {
    pub fn open([_, capture]: WireMaps) -> io::Result<Self> {
        Ok(Self(find_map(capture, CAPTURE)?.try_into().map_err(io::Error::other)?))
    }

    pub fn next_frame(&mut self) -> Option<(CaptureHeader, Vec<u8>)> {
        let record = self.0.next()?;
        let (header, frame) = record.split_at_checked(size_of::<CaptureHeader>())?;
        // SAFETY: `header` is as long as a `CaptureHeader`, which is integers without padding.
        Some((unsafe { header.as_ptr().cast::<CaptureHeader>().read_unaligned() }, frame.to_vec()))
    }
}
