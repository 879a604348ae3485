//! The facts about a network interface that the tables are built from.

/// An Ethernet interface, as it was when it was looked up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub address: [u8; 6],
    pub mtu: u32,
    /// Receive queues.
    pub queues: u32,
}

impl Interface {
    /// The largest MTU whose frames always fit one XDP buffer of a 4 KiB page.
    pub const SINGLE_BUFFER_MTU: u32 = 3400;

    /// Stands in for an interface that doesn't exist. It has no carrier, and no frame is too large for it.
    pub fn absent(name: &str) -> Self {
        Self { name: name.into(), index: 0, address: [0; 6], mtu: u16::MAX.into(), queues: 0 }
    }

    pub fn exists(&self) -> bool {
        self.index != 0
    }

    /// Whether its frames may be of several buffers.
    pub fn is_jumbo(&self) -> bool {
        self.exists() && self.mtu > Self::SINGLE_BUFFER_MTU
    }
}
