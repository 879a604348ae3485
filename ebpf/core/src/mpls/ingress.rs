//! Which link or service a frame belongs to, by its interface and its VLAN.

use super::{Link, Service};
use crate::interface::{Ingress, Role, Vlan};
use crate::{Engine, Id, Reason};

impl Ingress {
    /// A network port's link, for frames without a VLAN.
    #[inline(always)]
    pub(super) fn link(&self) -> Id<Link> {
        Id::new(self.link.get())
    }

    pub fn set_link(&self, link: Id<Link>) {
        self.link.set(link.index());
    }

    /// A customer port's service, for frames that no row of [`Vlan`] claims.
    #[inline(always)]
    pub(super) fn service(&self) -> Id<Service> {
        Id::new(self.service.get())
    }

    pub fn set_service(&self, service: Id<Service>) {
        self.service.set(service.index());
    }

    /// The link or the service that claims a frame's outer `tag` in this `role`, or 0.
    #[inline(always)]
    pub(super) fn claim(&self, engine: &impl Engine, role: Role, tag: u32) -> Result<u32, Reason> {
        if !self.has_vlans.get() {
            return Ok(0);
        }
        let word = engine.row(Vlan::slot(self.interface(), tag as u16))?.word.get();
        Ok(if (word >> 32) as u32 == Vlan::kind(role, (tag >> 16) as u16) { word as u32 } else { 0 })
    }
}
