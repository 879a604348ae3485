//! What is known of a frame before its bytes are read: the interface that it came on.

use crate::{Engine, Frame, Id, Reason, Shared, Verdict, bridge, ethernet, mpls, row};

/// The most interfaces in one node.
pub const MAX_INTERFACES: usize = 64;
/// The most receive queues of one interface.
pub const MAX_QUEUES: u32 = 256;
/// The most distinct sets of ports that XDP copies frames to.
pub const MAX_PORT_SETS: usize = 1024;

/// An interface's position in the node's own list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u8);

impl InterfaceId {
    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize % MAX_INTERFACES
    }

    /// The key of one queue's socket in the two maps of AF_XDP sockets.
    #[inline(always)]
    pub const fn socket_key(self, queue: u32) -> u32 {
        self.0 as u32 * MAX_QUEUES + queue
    }
}

/// What an interface faces, and so which part of the core takes its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// Other MPLS nodes.
    Network = 1,
    /// A customer's equipment, whose frames enter pseudowires.
    Customer,
    /// Ethernet rings, and the customers that are bridged over them.
    Bridge,
}

impl Role {
    /// As [`Self::receive`] but faster, for the commonest frames. It leaves any other untouched.
    ///
    /// The verdict goes to `act` where it is made, so that it is never packed into a register and unpacked again.
    #[inline(always)]
    pub fn shortcut<T>(
        self,
        engine: &impl Engine,
        ingress: &Ingress,
        frame: &mut impl Frame,
        act: impl Fn(Verdict) -> T,
    ) -> Option<T> {
        match self {
            Self::Network => mpls::shortcut::switch(engine, ingress, frame, act),
            Self::Customer => Some(act(mpls::shortcut::encapsulate(engine, ingress, frame)?)),
            Self::Bridge => None,
        }
    }

    /// Counts a frame, and decides what becomes of it.
    #[inline(always)]
    pub fn receive(self, engine: &impl Engine, ingress: &Ingress, frame: &mut impl Frame) -> Verdict {
        engine.stats().received(ingress.interface()).count(frame.size());
        let outcome = match self {
            Self::Network => mpls::switch(engine, ingress, frame),
            Self::Customer => mpls::encapsulate(engine, ingress, frame),
            Self::Bridge => bridge::switch(engine, ingress, frame),
        };
        engine.stats().count_verdict(outcome, frame.size())
    }

    /// Whether the AF_XDP engine's workers take this frame. The XDP program keeps OAM, so that a busy
    /// worker can't delay it, and what belongs to the kernel.
    #[inline(always)]
    pub fn is_for_workers(self, engine: &impl Engine, ingress: &Ingress, frame: &mut impl Frame) -> bool {
        match self {
            Self::Network => matches!(mpls::data_label(engine, ingress, frame), Ok(Some(_))),
            Self::Customer => true,
            Self::Bridge => bridge::is_for_workers(engine, ingress, frame).unwrap_or(false),
        }
    }

    /// A marked copy of a frame that the control thread must see and that may also be forwarded. A frame has
    /// one verdict, so an engine asks this before [`Self::receive`]. It hands the copy over afterwards, or the
    /// message could open the port that was to stop it.
    #[inline(always)]
    pub fn copy_for_control(
        self,
        engine: &impl Engine,
        ingress: &Ingress,
        frame: &mut impl Frame,
    ) -> Option<[u8; bridge::COPY_LEN]> {
        if self == Self::Bridge { bridge::copy_for_control(engine, ingress, frame) } else { None }
    }
}

row! {
    /// One interface, found by the low bits of the kernel's index for it.
    pub struct Ingress {
        /// Its own address, as [`ethernet::address`] gives it.
        pub address: Shared<u64>,
        /// A network port's link for frames without a VLAN. It shares no cell with `service`, so that a frame that
        /// meets a change of role can't take one for the other.
        pub link: Shared<Id<mpls::Link>>,
        /// A customer's port's service for frames that no row of [`Vlan`] claims.
        pub service: Shared<Id<mpls::Service>>,
        pub interface: Shared<u8>,
        role: Shared<u8>,
        /// Its MTU allows frames of several buffers, whose size takes a helper call to learn.
        pub jumbo: Shared<bool>,
        /// Some row of [`Vlan`] is its own.
        pub has_vlans: Shared<bool>,
    }
}

impl Ingress {
    pub const SLOTS: u32 = 8192;

    #[inline(always)]
    pub const fn slot(ifindex: u32) -> Id<Self> {
        Id::new(ifindex % Self::SLOTS)
    }

    #[inline(always)]
    pub fn interface(&self) -> InterfaceId {
        InterfaceId(self.interface.get())
    }

    /// `None` while the tables don't name the interface.
    #[inline(always)]
    pub fn role(&self) -> Option<Role> {
        [Role::Network, Role::Customer, Role::Bridge].into_iter().find(|role| self.is(*role))
    }

    #[inline(always)]
    pub fn is(&self, role: Role) -> bool {
        self.role.get() == role as u8
    }

    pub fn set_role(&self, role: Role) {
        self.role.set(role as u8);
    }

    /// Takes the interface out of use. A frame that is under way still finds its number, and not another's.
    pub fn retire(&self) {
        self.role.set(0);
        self.link.set(Id::NONE);
        self.service.set(Id::NONE);
    }

    /// The link or the service that claims a frame's outer `tag` in this `role`, or 0.
    #[inline(always)]
    pub fn claim(&self, engine: &impl Engine, role: Role, tag: u32) -> Result<u32, Reason> {
        if !self.has_vlans.get() {
            return Ok(0);
        }
        let word = engine.row(Vlan::slot(self.interface(), tag as u16))?.word.get();
        Ok(if (word >> 32) as u32 == Vlan::kind(role, (tag >> 16) as u16) { word as u32 } else { 0 })
    }
}

row! {
    /// One VLAN of one interface. It is one word, so that no frame sees half a change.
    pub struct Vlan {
        word: Shared<u64>,
    }
}

impl Vlan {
    /// Gives the frames with this `tpid` to `owner`: a link or a service, by the interface's `role`.
    pub fn set(&self, role: Role, tpid: u16, owner: u32) {
        self.word.set(u64::from(Self::kind(role, tpid)) << 32 | u64::from(owner));
    }

    #[inline(always)]
    const fn kind(role: Role, tpid: u16) -> u32 {
        (role as u32) << 16 | tpid as u32
    }

    #[inline(always)]
    pub const fn slot(interface: InterfaceId, vlan: u16) -> Id<Self> {
        Id::new((interface.0 as u32) << 12 | vlan as u32 & ethernet::VLAN_ID)
    }
}
