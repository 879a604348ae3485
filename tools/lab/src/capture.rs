//! Copies of the frames on the wires. tcpdump cannot take them, since it does not see what XDP handles.

use std::borrow::Cow;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use switchback_dataplane::lab::{SNAP_LEN, WireTap, Wires};
use switchback_dataplane::monotonic_ns;

use crate::interrupt;
use crate::lab::Lab;
use crate::meter::now;
use crate::record::Record;

const POLL: Duration = Duration::from_millis(10);

/// A frame as the far end of its link received it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Since the Unix epoch.
    pub time: Duration,
    pub from: String,
    pub to: String,
    pub bytes: Vec<u8>,
    /// Its length on the wire, of which `bytes` may be only the start.
    pub len: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CaptureCount {
    pub written: u64,
    /// Frames that came faster than they were read.
    pub missed: u64,
}

/// One direction of a link.
struct Direction {
    ingress: u32,
    from: String,
    to: String,
}

/// A capture that is running. A lab can have one at a time.
pub struct Capture {
    directory: PathBuf,
    directions: Vec<Direction>,
    tap: WireTap,
    /// When the kernel's monotonic clock read zero.
    boot: Duration,
    lock: File,
}

impl Lab {
    /// Starts copying the frames that cross `links`, or every link if none is named.
    pub fn capture(&self, links: &[(&str, &str)]) -> Result<Capture> {
        let lock = File::create(self.directory().join("capture.lock"))?;
        lock.try_lock().ok().context("another capture is running in this lab; one can cover every link")?;
        Record::edit(self.directory(), |record| {
            let named: Vec<_> =
                links.iter().map(|(a, b)| Ok(record.find_link(a, b)?.0)).collect::<Result<_>>()?;
            let chosen =
                record.links.iter().enumerate().filter(|(link, _)| named.is_empty() || named.contains(link));
            let directions: Vec<_> = chosen
                .flat_map(|(_, link)| [(&link.ends[0], &link.ends[1]), (&link.ends[1], &link.ends[0])])
                .map(|(from, to)| Direction {
                    ingress: from.index,
                    from: from.member.clone(),
                    to: to.member.clone(),
                })
                .collect();
            let maps = record.wire_maps()?;
            let mut wires = Wires::open(maps)?;
            // A capture that was killed leaves its taps on and its frames behind.
            wires.tap_only(&[])?;
            let mut tap = WireTap::open(maps)?;
            while tap.next_frame().is_some() {}
            wires.tap_only(&directions.iter().map(|direction| direction.ingress).collect::<Vec<_>>())?;
            let boot = now().saturating_sub(Duration::from_nanos(monotonic_ns()));
            Ok(Capture { directory: self.directory().into(), directions, tap, boot, lock })
        })
    }
}

impl Capture {
    /// The next frame if one is waiting, with the number of its direction.
    fn next_frame(&mut self) -> Option<(usize, Frame)> {
        loop {
            let (header, bytes) = self.tap.next_frame()?;
            if let Some(number) = self.directions.iter().position(|known| known.ingress == header.ingress) {
                let Direction { from, to, .. } = &self.directions[number];
                let time = self.boot + Duration::from_nanos(header.time);
                return Some((
                    number,
                    Frame { time, from: from.clone(), to: to.clone(), bytes, len: header.len },
                ));
            }
        }
    }

    /// The frames that have crossed since the last call. About 8 MiB of them can wait.
    pub fn frames(&mut self) -> Vec<Frame> {
        std::iter::from_fn(|| self.next_frame()).map(|(_, frame)| frame).collect()
    }

    /// Writes pcapng, with an interface named `a>b` for each direction, until `limit` frames are written,
    /// `duration` is over or the process is interrupted.
    pub fn write(mut self, out: impl Write, limit: u64, duration: Duration) -> Result<CaptureCount> {
        let mut writer = PcapNgWriter::new(out)?;
        for Direction { from, to, .. } in &self.directions {
            let name = InterfaceDescriptionOption::IfName(format!("{from}>{to}").into());
            let options = vec![name, InterfaceDescriptionOption::IfTsResol(9)];
            let (linktype, snaplen) = (DataLink::ETHERNET, SNAP_LEN as u32);
            writer.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen, options })?;
        }
        let (mut written, end) = (0, now().saturating_add(duration));
        let mut over = false;
        while written < limit && !over {
            let cut_off = now().min(end);
            over = cut_off == end || interrupt::raised();
            while let Some((direction, frame)) = self.next_frame().filter(|_| written < limit) {
                writer.write_pcapng_block(EnhancedPacketBlock {
                    interface_id: direction as u32,
                    timestamp: frame.time,
                    original_len: frame.len,
                    data: Cow::Owned(frame.bytes),
                    options: Vec::new(),
                })?;
                written += 1;
                if frame.time > cut_off {
                    break;
                }
            }
            writer.get_mut().flush()?;
            std::thread::sleep(POLL);
        }
        let missed = Wires::open(Record::load(&self.directory)?.wire_maps()?)?.missed()?;
        Ok(CaptureCount { written, missed })
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        // This fails only if the lab has gone, and its taps with it.
        let _ = Record::edit(&self.directory, |record| Ok(Wires::open(record.wire_maps()?)?.tap_only(&[])?));
        let _ = self.lock.unlock();
    }
}
