//! Writing captures, of the lab's wires or of a node's port.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use switchback_core::record::SNAP_LEN;
use switchback_linux::monotonic_ns;

use crate::interrupt;
use crate::meter::now;

/// A frame that went one way.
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

/// A capture that is running.
pub trait Source: Sized {
    /// From and to, for each way that a frame can go.
    fn directions(&self) -> Vec<(String, String)>;

    /// Waits a moment, and gives the frames that have come. After the `last` call no more do.
    fn next_frames(&mut self, last: bool) -> Result<Vec<Frame>>;

    fn missed(&self) -> Result<u64>;

    /// Writes pcapng, with an interface named `from>to` for each direction, until `limit` frames are written,
    /// `duration` is over or the process is interrupted.
    fn write(mut self, out: impl Write, limit: u64, duration: Duration) -> Result<CaptureCount> {
        let (mut writer, directions) = (PcapNgWriter::new(out)?, self.directions());
        for (from, to) in &directions {
            let name = InterfaceDescriptionOption::IfName(format!("{from}>{to}").into());
            let options = vec![name, InterfaceDescriptionOption::IfTsResol(9)];
            let (linktype, snaplen) = (DataLink::ETHERNET, SNAP_LEN as u32);
            writer.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen, options })?;
        }
        let (mut written, end) = (0, now().saturating_add(duration));
        let mut over = false;
        while written < limit && !over {
            over = now() >= end || interrupt::raised();
            let room = usize::try_from(limit - written).unwrap_or(usize::MAX);
            for frame in self.next_frames(over)?.into_iter().take(room) {
                let direction =
                    directions.iter().position(|(from, to)| (from, to) == (&frame.from, &frame.to));
                writer.write_pcapng_block(EnhancedPacketBlock {
                    interface_id: direction.unwrap_or_default() as u32,
                    timestamp: frame.time,
                    original_len: frame.len,
                    data: frame.bytes.into(),
                    options: Vec::new(),
                })?;
                written += 1;
            }
            writer.get_mut().flush()?;
        }
        if !over {
            self.next_frames(true)?;
        }
        Ok(CaptureCount { written, missed: self.missed()? })
    }
}

/// The time of day at which the kernel's monotonic clock read zero.
pub fn boot_time() -> Duration {
    now().saturating_sub(Duration::from_nanos(monotonic_ns()))
}
