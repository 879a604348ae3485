//! The ethtool requests that a port needs: link, queues and offloads (`linux/ethtool.h`).

use std::io;

use crate::Device;

const GET_DRIVER: u32 = 0x03;
const GET_LINK: u32 = 0x0a;
const GET_STRINGS: u32 = 0x1b;
const GET_STRING_COUNTS: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const GET_CHANNELS: u32 = 0x3c;

/// The string set that names features, and the words in each name.
const FEATURE_NAMES: u32 = 4;
const NAME_WORDS: usize = 8;

/// One offload of a device.
#[derive(Clone, Debug)]
pub struct Feature {
    pub name: String,
    pub on: bool,
    pub changeable: bool,
}

impl Feature {
    /// Whether it hides frames or tags from XDP while it is on.
    pub fn hides(&self) -> bool {
        HIDING.contains(&self.name.as_str())
    }
}

impl Device {
    /// Every request is a struct of 32-bit words that starts with its number. Each caller here sizes `words`
    /// as `linux/ethtool.h` lays that struct out.
    fn ethtool(&self, head: &[u32], words: usize) -> io::Result<Vec<u32>> {
        let mut buffer = head.to_vec();
        buffer.resize(words, 0);
        // SAFETY: the buffer is as long as the request's struct.
        unsafe { self.request(libc::SIOCETHTOOL, buffer.as_mut_ptr()) }?;
        Ok(buffer)
    }

    pub fn driver(&self) -> io::Result<String> {
        Ok(text(&self.ethtool(&[GET_DRIVER], 49)?[1..=NAME_WORDS]))
    }

    pub(crate) fn link_detected(&self) -> io::Result<bool> {
        Ok(self.ethtool(&[GET_LINK], 2)?[1] != 0)
    }

    /// A driver that can't tell has one.
    pub(crate) fn queues(&self) -> u32 {
        self.ethtool(&[GET_CHANNELS], 9).map_or(1, |channels| (channels[5] + channels[8]).max(1))
    }

    /// Every feature that the kernel knows, in its order.
    pub fn features(&self) -> io::Result<Vec<Feature>> {
        let mask = (1u64 << FEATURE_NAMES).to_ne_bytes();
        let [first, second] = [0, 4].map(|at| u32::from_ne_bytes(std::array::from_fn(|i| mask[at + i])));
        let count = self.ethtool(&[GET_STRING_COUNTS, 0, first, second], 5)?[4] as usize;
        let names = self.ethtool(&[GET_STRINGS, FEATURE_NAMES, count as u32], 3 + count * NAME_WORDS)?;
        let blocks = count.div_ceil(32);
        let states = self.ethtool(&[GET_FEATURES, blocks as u32], 2 + 4 * blocks)?;
        let features = names[3..].chunks(NAME_WORDS).enumerate().map(|(index, name)| {
            let bit = |field: usize| states[2 + 4 * (index / 32) + field] >> (index % 32) & 1 == 1;
            Feature { name: text(name), changeable: bit(0), on: bit(2) }
        });
        Ok(features.collect())
    }

    /// Turns on or off each changeable feature that `wanted` picks by name, and returns those that changed.
    pub fn set_features(&self, on: bool, wanted: impl Fn(&str) -> bool) -> io::Result<Vec<String>> {
        let features = self.features()?;
        let blocks = features.len().div_ceil(32);
        let mut request = vec![0; 2 + 2 * blocks];
        request[..2].copy_from_slice(&[SET_FEATURES, blocks as u32]);
        let mut changed = Vec::new();
        for (index, feature) in features.into_iter().enumerate() {
            if feature.changeable && feature.on != on && wanted(&feature.name) {
                request[2 + 2 * (index / 32)] |= 1 << (index % 32);
                request[3 + 2 * (index / 32)] |= u32::from(on) << (index % 32);
                changed.push(feature.name);
            }
        }
        if !changed.is_empty() {
            self.ethtool(&request, request.len())?;
        }
        Ok(changed)
    }
}

fn text(words: &[u32]) -> String {
    words.iter().flat_map(|word| word.to_ne_bytes()).take_while(|byte| *byte != 0).map(char::from).collect()
}

/// Offloads that hide a tag from XDP, or a frame from it.
const HIDING: [&str; 6] = [
    "rx-vlan-hw-parse",
    "rx-vlan-stag-hw-parse",
    "rx-vlan-filter",
    "rx-vlan-stag-filter",
    "rx-lro",
    "rx-gro-hw",
];

impl Device {
    /// Turns off the hiding offloads that are on, and names them.
    pub fn turn_off_hiding(&self) -> io::Result<Vec<String>> {
        self.set_features(false, |name| HIDING.contains(&name))
    }
}

/// Prepares a veth whose peer runs XDP. It must finish its own checksums, segments and tags, since XDP forwards frames
/// as they are; and it accepts redirected frames only with GRO on.
pub fn prepare_xdp_peer(name: &str) -> io::Result<()> {
    let device = Device::open(name)?;
    device.set_features(false, |name| {
        name.starts_with("tx-checksum") || name.contains("vlan") || name == "rx-lro"
    })?;
    device.set_features(true, |name| name == "rx-gro").map(drop)
}
