//! What test frames look like: their tag, labels and sizes, and the stamp that the meter reads.

use std::str::FromStr;

use anyhow::{Result, ensure};

/// Sizes count the check sequence, as RFC 2544's do, and the port adds it.
pub(super) const CHECK_SEQUENCE: usize = 4;
const TAG: [u8; 2] = [0x81, 0x00];
const MPLS: [u8; 2] = [0x88, 0x47];
/// RFC 7213's address for MPLS-TP on a point-to-point link.
const POINT_TO_POINT: [u8; 6] = [0x01, 0x00, 0x5e, 0x90, 0x00, 0x00];
/// The addresses of the customer's frame under the labels.
const INNER_ADDRESSES: [u8; 12] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
/// IEEE 802's first EtherType for local experiments, and then two letters.
const MARK: [u8; 4] = [0x88, 0xb5, b'S', b'L'];
const MOST_LABELS: usize = 16;
/// How far into a frame the meter looks for the mark.
const DEEPEST_MARK: usize = 160;

/// Consecutive labels or VLANs, such as `100-199`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    first: u32,
    last: u32,
}

impl Span {
    pub fn new(first: u32, last: u32) -> Self {
        Self { first: first.min(last), last: first.max(last) }
    }

    fn count(self) -> u32 {
        self.last - self.first + 1
    }

    fn of_flow(self, flow: u32) -> u32 {
        self.first + flow % self.count()
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => Ok(Self { first, last }),
            _ => Err("write a number, or a rising range such as 100-199".into()),
        }
    }
}

/// The sizes that frames take in turn, each with its check sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sizes(Vec<u16>);

impl Sizes {
    pub fn fixed(size: u16) -> Self {
        Self(vec![size])
    }

    /// The simple IMIX: seven of 64 bytes, four of 594 and one of 1,518.
    pub fn imix() -> Self {
        Self(vec![64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594])
    }
}

impl Default for Sizes {
    fn default() -> Self {
        Self::fixed(64)
    }
}

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("imix") {
            return Ok(Self::imix());
        }
        let size = |text: &str| text.trim().parse().ok().filter(|size| (64..=16_000).contains(size));
        let sizes: Option<_> = text.split(',').map(size).collect();
        sizes.map(Self).ok_or_else(|| "write imix, or sizes from 64 to 16000 such as 64 or 64,64,1518".into())
    }
}

/// The frames of a load. Each value of the longest range is a flow, and shorter ranges repeat beside it.
#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// The top label first. With none, the frames are a customer's.
    pub labels: Vec<Span>,
    pub traffic_class: u8,
    /// 255 if not given.
    pub ttl: Option<u8>,
    pub control_word: bool,
    pub vlan: Option<Span>,
    pub sizes: Sizes,
    /// Flows take their turns in a shuffled order.
    pub random: bool,
    /// If not given: RFC 7213's address for labelled frames, and else the meter's or the broadcast address.
    pub destination: Option<[u8; 6]>,
    /// The sending port's if not given.
    pub source: Option<[u8; 6]>,
    /// How many of the port's queues the flows are dealt to. 0 is 1.
    pub queues: u32,
}

impl Pattern {
    /// Refuses what no frame can be made of.
    pub fn check(&self) -> Result<()> {
        ensure!(self.labels.len() <= MOST_LABELS, "a stack has at most {MOST_LABELS} labels");
        ensure!(self.labels.iter().all(|span| span.last < 1 << 20), "a label is at most 1048575");
        ensure!(self.vlan.is_none_or(|span| span.last < 4095), "a VLAN is at most 4094");
        ensure!(self.traffic_class < 8, "a traffic class is at most 7");
        ensure!(!self.control_word || !self.labels.is_empty(), "a control word needs a label above it");
        let least = self.stamp_at() + Stamp::LEN + CHECK_SEQUENCE;
        ensure!(
            self.sizes.0.iter().all(|size| usize::from(*size) >= least),
            "these headers and the meter's stamp need frames of {least} bytes or more"
        );
        Ok(())
    }

    fn flows(&self) -> u32 {
        self.labels.iter().chain(&self.vlan).map(|span| span.count()).max().unwrap_or(1)
    }

    /// The MTU that the largest frame needs.
    pub(super) fn mtu(&self) -> usize {
        usize::from(*self.sizes.0.iter().max().unwrap_or(&0))
            .saturating_sub(self.labels_at() + CHECK_SEQUENCE)
    }

    fn labels_at(&self) -> usize {
        if self.vlan.is_some() { 18 } else { 14 }
    }

    fn stamp_at(&self) -> usize {
        match self.labels.len() {
            0 => self.labels_at() - 2,
            labels => {
                self.labels_at() + 4 * (labels + usize::from(self.control_word)) + INNER_ADDRESSES.len()
            }
        }
    }

    /// The first `count` frames, for those who send them by other means.
    pub fn frames(&self, source: [u8; 6], count: usize) -> Result<Vec<Vec<u8>>> {
        self.check()?;
        let mut frames = Frames::new(self, source, None, 0);
        let next = |_| {
            let frame = frames.current(0).1.to_vec();
            frames.advance();
            frame
        };
        Ok((0..count).map(next).collect())
    }
}

/// The payload that identifies a test frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    /// Tells this run's frames from those of another.
    pub run: u16,
    pub flow: u32,
    /// Counts within the flow, and wraps.
    pub number: u32,
    /// Nanoseconds of the sender's `CLOCK_MONOTONIC`.
    pub sent: u64,
}

impl Stamp {
    const LEN: usize = 22;

    fn write(self, place: &mut [u8]) {
        place[..4].copy_from_slice(&MARK);
        place[4..6].copy_from_slice(&self.run.to_be_bytes());
        place[6..10].copy_from_slice(&self.flow.to_be_bytes());
        place[10..14].copy_from_slice(&self.number.to_be_bytes());
        place[14..Self::LEN].copy_from_slice(&self.sent.to_be_bytes());
    }

    /// Finds it under whatever labels, tags and headers the network has added or removed.
    pub fn find(frame: &[u8]) -> Option<Self> {
        let at = (12..frame.len().min(DEEPEST_MARK)).step_by(2).find(|at| frame[*at..].starts_with(&MARK))?;
        let (run, rest) = frame[at + MARK.len()..].split_first_chunk()?;
        let (flow, rest) = rest.split_first_chunk()?;
        let (number, rest) = rest.split_first_chunk()?;
        Some(Self {
            run: u16::from_be_bytes(*run),
            flow: u32::from_be_bytes(*flow),
            number: u32::from_be_bytes(*number),
            sent: u64::from_be_bytes(*rest.first_chunk()?),
        })
    }
}

/// The frames of a checked pattern, one after another.
pub(super) struct Frames<'a> {
    pattern: &'a Pattern,
    run: u16,
    buffer: Vec<u8>,
    /// The flows, in the order of their turns.
    order: Vec<u32>,
    turn: usize,
    round: u32,
}

impl<'a> Frames<'a> {
    pub fn new(pattern: &'a Pattern, port: [u8; 6], meter: Option<[u8; 6]>, run: u16) -> Self {
        let labelled = !pattern.labels.is_empty();
        let usual = if labelled { POINT_TO_POINT } else { meter.unwrap_or([0xff; 6]) };
        let mut buffer = [pattern.destination.unwrap_or(usual), pattern.source.unwrap_or(port)].concat();
        buffer.extend(pattern.vlan.iter().flat_map(|_| [TAG, [0; 2]]).flatten());
        if labelled {
            buffer.extend(MPLS);
            buffer.resize(pattern.stamp_at() - INNER_ADDRESSES.len(), 0);
            buffer.extend(INNER_ADDRESSES);
        }
        buffer.resize(pattern.labels_at() + pattern.mtu(), 0);
        let mut order: Vec<_> = (0..pattern.flows()).collect();
        if pattern.random {
            fastrand::Rng::with_seed(1).shuffle(&mut order);
        }
        Self { pattern, run, buffer, order, turn: 0, round: 0 }
    }

    /// The flow whose turn it is, and its frame.
    pub fn current(&mut self, now: u64) -> (u32, &[u8]) {
        let (pattern, flow) = (self.pattern, self.order[self.turn]);
        if let Some(vlan) = pattern.vlan {
            self.buffer[14..16].copy_from_slice(&(vlan.of_flow(flow) as u16).to_be_bytes());
        }
        let rest = u32::from(pattern.traffic_class) << 9 | u32::from(pattern.ttl.unwrap_or(u8::MAX));
        for (depth, span) in pattern.labels.iter().enumerate() {
            let bottom = u32::from(depth + 1 == pattern.labels.len()) << 8;
            let entry = span.of_flow(flow) << 12 | bottom | rest;
            self.buffer[pattern.labels_at() + 4 * depth..][..4].copy_from_slice(&entry.to_be_bytes());
        }
        Stamp { run: self.run, flow, number: self.round, sent: now }
            .write(&mut self.buffer[pattern.stamp_at()..]);
        // Every flow goes through every size, whatever their numbers have in common.
        let sizes = &pattern.sizes.0;
        let size = sizes[(self.turn + self.round as usize) % sizes.len()];
        (flow, &self.buffer[..usize::from(size) - CHECK_SEQUENCE])
    }

    pub fn advance(&mut self) {
        self.turn += 1;
        if self.turn == self.order.len() {
            (self.turn, self.round) = (0, self.round.wrapping_add(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_is_found_under_any_headers_and_never_in_a_cut_frame() {
        for labels in 0..=MOST_LABELS {
            let pattern = Pattern {
                labels: vec![Span::new(16, 18); labels],
                vlan: Some(Span::new(1, 3)),
                control_word: labels % 2 == 1,
                sizes: Sizes::fixed(128),
                ..Pattern::default()
            };
            let frame = &pattern.frames([2; 6], 6).unwrap()[5];
            assert_eq!(Stamp::find(frame), Some(Stamp { run: 0, flow: 2, number: 1, sent: 0 }));
            assert!((0..pattern.stamp_at() + Stamp::LEN).all(|len| Stamp::find(&frame[..len]).is_none()));
        }
    }

    #[test]
    fn every_flow_gets_the_whole_imix() {
        let pattern = Pattern { labels: vec![Span::new(16, 27)], sizes: Sizes::imix(), ..Pattern::default() };
        let mut bytes = [0; 12];
        for frame in pattern.frames([2; 6], 12 * 12).unwrap() {
            bytes[Stamp::find(&frame).unwrap().flow as usize] += frame.len() + CHECK_SEQUENCE;
        }
        assert_eq!(bytes, [7 * 64 + 4 * 594 + 1518; 12]);
    }
}
